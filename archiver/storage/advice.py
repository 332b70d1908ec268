"""Turns damage into an error that names the archive, and says what to do."""

from __future__ import annotations

import os
from contextlib import contextmanager

from archiver.base.names import quoted, shown
from formats.errors import DamagedArchive, HzError, NeedsNewerHz
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterator

    from archiver.storage.raw import RawInput


def argument_for(name: bytes) -> str:
    """The input's name as it is typed in a command."""
    return "-" if name == b"standard input" else quoted(name)


def salvage_hint(name: bytes) -> str:
    if archive := _set_of_later_volume(name):
        return f"If it is one of several volumes, name {quoted(archive)}."
    return f"Run `hz unpack --salvage {argument_for(name)}` to restore what is intact."


def damage_error(raw: RawInput, how: str, is_cut_short: bool, has_recovery: bool) -> DamagedArchive:
    """The error for any damage, with the best advice that takes no search of the archive."""
    message, name, volumes = f"{shown(raw.name)} {how}", argument_for(raw.name), raw.volumes
    if volumes and volumes.missing and (is_cut_short or volumes.has_gap):
        from archiver.storage.volumes.reading import missing_hint

        message += f"; {shown(volumes.missing)} is missing"
        return DamagedArchive(message, missing_hint(raw.name))
    if archive := _set_of_later_volume(raw.name):
        message += f"; it may be a later volume of {shown(archive)}"
    elif has_recovery:
        command = "hz repair - OUTPUT" if name == "-" else f"hz repair {name}"
        return DamagedArchive(message, f"It has recovery data: run `{command}`.")
    return DamagedArchive(message, salvage_hint(raw.name))


def lone_volume_error(name: bytes) -> HzError:
    return HzError(
        f"{shown(name)} is a first volume, and hz cannot reach the others through a file object",
        "Volumes must be local files: copy them all into one folder, and give the first's path.",
    )


@contextmanager
def naming_newer_format(name: bytes) -> Iterator[None]:
    try:
        yield
    except NeedsNewerHz as error:
        message = f"{shown(name)} needs a newer hz: {error.message}"
        raise NeedsNewerHz(message, "Upgrade hz, and try again.") from None


def _set_of_later_volume(name: bytes) -> bytes | None:
    """The name that opens all the volumes, if `name` looks like the second or a later one."""
    from archiver.storage.volumes import find_volumes, split_volume_path, volume_path

    base, number = split_volume_path(name)
    others = find_volumes(base).keys() - {number} if number > 1 else set()
    if not others:
        return None
    return volume_path(base, 1) if 1 in others or os.path.lexists(base) else base
