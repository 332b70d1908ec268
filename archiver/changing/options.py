"""What is asked of a change, and what comes of it."""

from __future__ import annotations

from archiver.base.protection import NO_KEYS, NO_PROTECTION, Keys, Protection
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Callable


class ChangeOptions(NamedTuple):
    """What is None, or is not asked for, stays as the archive has it."""

    threads: int | None = None
    dry_run: bool = False
    keys: Keys = NO_KEYS
    delete: bool = False
    level: int | None = None
    recovery: int | None = None
    volume_size: int | None = None  # only for a new archive on a base
    encrypt: bool = False  # an archive that is encrypted already keeps its keys
    has_new_keys: bool = False
    no_encrypt: bool = False
    # Called only if its answer counts, since it may ask a person for a passphrase.
    encryption: Callable[[], Protection] = lambda: NO_PROTECTION

    def protection_after(self, old: Protection) -> Protection:
        percent = old.recovery_percent if self.recovery is None else self.recovery
        volume_size = old.volume_size if self.volume_size is None else self.volume_size
        if self.no_encrypt:
            old = NO_PROTECTION
        elif self.has_new_keys or (self.encrypt and not old.encrypted):
            old = _with_known_form(self.encryption(), old.passphrase)
        return old._replace(recovery_percent=percent, volume_size=volume_size)


def _with_known_form(new: Protection, opened_with: bytes | None) -> Protection:
    """Keeps the Unicode form of the passphrase that the archive has: age knows no other."""
    if new.passphrase and opened_with:
        from archiver.storage.encryption import unicode_forms

        if opened_with in unicode_forms(new.passphrase):
            return new._replace(passphrase=opened_with)
    return new


class Changes(NamedTuple):
    """The paths, in the order of an archive."""

    added: list[bytes]
    replaced: list[bytes]
    removed: list[bytes]
