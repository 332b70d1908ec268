"""`hz repair`: mend the data, verify it, and write it with its recovery data made anew."""

from __future__ import annotations

import os
import stat
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING, NamedTuple

from archiver.base.names import quoted, shown, size_text
from archiver.base.protection import NO_KEYS, Keys, NoKey, Protection
from archiver.base.reporting import Report
from archiver.checking.check import check_archive
from archiver.reading.salvage import own_volume_count
from archiver.storage.output import Output, check_target, open_output, open_replacement
from archiver.storage.raw import RawInput, may_name_volumes
from archiver.storage.recovery.mending import Mended, mend
from archiver.storage.recovery.passing import parts_of
from archiver.storage.replacing import remove_unchanged
from archiver.storage.streams import name_of
from formats.container.checksum import RunningChecksum
from formats.errors import DamagedArchive, HzError, NeedsNewerHz, UsageError

if TYPE_CHECKING:
    from collections.abc import Iterator
    from contextlib import AbstractContextManager

    from archiver.base.options import RepairOptions
    from archiver.storage.raw import Layer
    from archiver.storage.streams import Readable, Writable


class Outcome(NamedTuple):
    repaired: bool  # False if it was intact
    rebuilt_bytes: int = 0  # of the data. Moved bytes and the recovery data itself do not count.


def repair_archive(
    source: bytes | Readable,
    target: bytes | Writable | None,
    options: RepairOptions,
    report: Report,
) -> Outcome:
    """Without a target the source is replaced. Nothing is written before all has verified."""
    if target is not None:
        check_target(target, (), options.force)
    if target is None and not (isinstance(source, bytes) and _is_replaceable(source)):
        name = source if isinstance(source, bytes) else name_of(source)
        raise UsageError(f"{shown(name)} is no file that can be replaced", "Name an OUTPUT too.")
    with _mending(source, options.keys, report) as (raw, mended):
        if not mended:
            _pass_on_if_intact(raw, target, options, report)
            return Outcome(repaired=False)
        if not mended.verify():
            raise _beyond_repair(raw, mended)
        report.archive_bytes = mended.plan.end
        if target is not None or options.strip or not mended.was_intact:
            with _open(raw, mended, target, options) as output:
                _write(mended, output, options, report)
            if output.volumes:
                remove_unchanged(output.volumes.surplus(mended.plan.end))
            report.archive_bytes = output.size
        return Outcome(not mended.was_intact, mended.rebuilt_bytes)


def prospect(path: bytes, keys: Keys, report: Report) -> str | None:
    """For a damaged archive in a file: what `hz repair` would do. None if that is not known."""
    if not (_is_replaceable(path) or stat.S_ISBLK(os.stat(path).st_mode)):
        return None  # a pipe cannot be read again
    with suppress(HzError), _mending(path, keys, report) as (raw, mended):
        if mended and not mended.verify():
            return f"That is more than hz repair can mend. {_salvage_hint(raw)}"
        if mended and mended.was_intact:
            return f"It was written that way, so hz repair cannot mend it. {_salvage_hint(raw)}"
        if mended:
            return f"Its recovery data can mend it: run `hz repair {quoted(path)}`."
    return None


@contextmanager
def _mending(
    source: bytes | Readable, keys: Keys, report: Report, volume_count: int | None = None
) -> Iterator[tuple[RawInput, Mended | None]]:
    with ExitStack() as resources:
        raw = RawInput(source, damaged=True, volume_count=volume_count)
        resources.callback(raw.close)
        raw.make_seekable()
        try:
            mended = mend(raw, lambda: report.show(0, raw.name))
        except NeedsNewerHz as error:
            message = f"{shown(raw.name)} needs a newer hz: {error.message}"
            raise NeedsNewerHz(message, "Upgrade hz, and try again.") from None
        if mended:
            resources.callback(mended.close)
        if mended and raw.volumes and not (volume_count or mended.was_intact):
            # No two encryptions have a cell in common, so a key is needed only if none is found.
            is_foreign = not mended.found_before(raw.volumes.ends[0])
            count = own_volume_count(source, keys if is_foreign else NO_KEYS, needs_key=is_foreign)
            if count and count < len(raw.volumes.ends):
                raw, mended = resources.enter_context(_mending(source, keys, report, count))
        yield raw, mended


def _is_replaceable(path: bytes) -> bool:
    is_file = os.path.isfile(path) and not path.startswith((b"/dev/stdin", b"/dev/fd/", b"/proc/"))
    return is_file or may_name_volumes(path)


def _open(
    raw: RawInput, mended: Mended, target: bytes | Writable | None, options: RepairOptions
) -> AbstractContextManager[Output]:
    if target is not None:
        return open_output(target, (), options.force)
    if raw.volumes:
        volume_size = raw.volumes.written_size(mended.plan.end, mended.ends_in_closing_packet)
        return open_replacement(raw.volumes.base, Protection(volume_size=volume_size))
    return open_replacement(raw.name)


def _write(mended: Mended, output: Output, options: RepairOptions, report: Report) -> None:
    plan = mended.plan
    with nullcontext() if options.strip else output.adding_recovery(plan.percent, plan.span_size):
        checksum = _copy(mended, plan.data_size, output, report)
        if checksum != plan.data_checksum:
            hint = "The device may be failing. Copy the archive, and repair the copy."
            raise HzError("the archive read differently the second time", hint)


def _copy(layer: Layer, size: int, output: Output, report: Report) -> int:
    """Returns the checksum of what it has copied."""
    checksum, done = RunningChecksum(), 0
    report.total_bytes = size
    for part in parts_of(layer, size):
        checksum.update(part)
        output.write(part)
        done += len(part)
        report.show(done, output.name)
    return checksum.intdigest()


def _pass_on_if_intact(
    raw: RawInput, target: bytes | Writable | None, options: RepairOptions, report: Report
) -> None:
    """Without recovery data, only reading all of the archive tells."""
    checked = Report(report.on_progress)
    try:
        check_archive(raw.again(), None, checked, keys=options.keys)
    except DamagedArchive as error:
        message = f"{error.message}; no recovery data of its own was found"
        raise DamagedArchive(message, _salvage_hint(raw)) from None
    except NoKey as error:
        message = f"{error.message}: no recovery data was found, so it can only be tested"
        raise NoKey(message, error.hint) from None
    report.warn(f"{shown(raw.name)} has no recovery data")
    report.archive_bytes = checked.archive_bytes
    if target is not None:
        # Unlike `raw`, this one fails at a bad sector.
        with (
            closing(RawInput(raw.again())) as strict,
            open_output(target, (), options.force) as out,
        ):
            _copy(strict, checked.archive_bytes, out, report)


def _beyond_repair(raw: RawInput, mended: Mended) -> DamagedArchive:
    loss = "what its recovery data rebuilds does not verify"
    if mended.lost_bytes:
        loss = f"its recovery data cannot rebuild {size_text(mended.lost_bytes)} of it"
    if raw.volumes and raw.volumes.has_gap:
        loss += f", and {shown(raw.volumes.missing or b'')} is missing"
    return DamagedArchive(f"{shown(raw.name)} is beyond repair: {loss}", _salvage_hint(raw))


def _salvage_hint(raw: RawInput) -> str:
    name = "-" if raw.name == b"standard input" else quoted(raw.name)
    return f"Run `hz unpack --salvage {name}` to restore what is intact."
