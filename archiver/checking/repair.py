"""`hz repair`: mend the data, verify it, and write it with its recovery data made anew."""

from __future__ import annotations

import os
import stat
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from itertools import accumulate, count

from archiver.base.names import quoted, shown, size_text
from archiver.base.protection import NO_KEYS, Keys, NoKey, Protection
from archiver.base.reporting import Report
from archiver.checking.check import check_archive
from archiver.fs.folders import identity
from archiver.reading.salvage import own_volume_count
from archiver.storage.advice import naming_newer_format, salvage_hint
from archiver.storage.output import ITSELF, Output, open_output, open_replacement
from archiver.storage.raw import RawInput, may_name_volumes, through_volume_link
from archiver.storage.recovery.mending import Mended, mend
from archiver.storage.recovery.passing import parts_of
from archiver.storage.replacing import OldArchive, remove_unchanged, replacing, replacing_if_any
from archiver.storage.streams import name_of
from archiver.storage.targets import SUFFIX, check_target
from formats.container import foreign
from formats.container.checksum import RunningChecksum
from formats.container.records import MAGIC
from formats.errors import DamagedArchive, HzError, UsageError
from formats.lean_typing import TYPE_CHECKING, NamedTuple
from formats.protection import AGE_START

if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator
    from contextlib import AbstractContextManager

    from archiver.base.options import RepairOptions
    from archiver.storage.raw import Layer
    from archiver.storage.streams import Readable, Writable

_STEP = 1 << 20
# So few bytes around an archive are damage: no container's header fits in them.
_STRAY_BYTES = 16


class Outcome(NamedTuple):
    repaired: bool  # False if it was intact
    rebuilt_bytes: int = 0  # of the data. Moved bytes and the recovery data itself do not count.


def repair_archive(
    source: bytes | Readable,
    target: bytes | Writable | None,
    options: RepairOptions,
    report: Report,
) -> Outcome:
    """Repairs `source` into `target`, or in place. Nothing is written before all has verified."""
    if isinstance(source, bytes):
        source = through_volume_link(source)
    lock: AbstractContextManager[OldArchive | None]
    if target is not None:
        lock = replacing_if_any(target, options.force, report.warn)
    elif isinstance(source, bytes) and _is_replaceable(source):
        lock = replacing(source, report.warn)
    else:
        name = source if isinstance(source, bytes) else name_of(source)
        raise UsageError(f"{shown(name)} is no file that can be replaced", "Name an OUTPUT too.")
    with lock as old:
        if target is not None:
            check_target(target, (), options.force)
        with _mending(source, options.keys, report) as (raw, mended):
            if not mended:
                _pass_on_if_intact(raw, target, options, report)
                return Outcome(repaired=False)
            if not mended.verify():
                raise _beyond_repair(raw, mended)
            report.archive_bytes = mended.layout.end
            if target is not None or options.strip or not mended.was_intact:
                if old and (
                    target is None or raw.identity in set(map(identity, old.files.values()))
                ):
                    _guard_other_content(raw, mended, old)
                with _open(raw, mended, target, old, options) as output:
                    _write(mended, output, options, report)
                report.archive_bytes = output.size
    if old and old.kept_as:
        kept = shown(old.kept_as)
        report.warn(f"{shown(old.path)} held other bytes too, so the old file is kept as {kept}")
    return Outcome(not mended.was_intact, mended.rebuilt_bytes)


def prospect(path: bytes, keys: Keys, report: Report) -> str | None:
    """The hint for a damaged file, from a trial of `hz repair`. None if that tells nothing."""
    if not (_is_replaceable(path) or stat.S_ISBLK(os.stat(path).st_mode)):
        return None  # a pipe cannot be read again
    with suppress(HzError), _mending(path, keys, report) as (raw, mended):
        if not mended or _is_another_format(raw, mended):
            return None
        if not mended.verify():
            return f"That is more than hz repair can mend. {salvage_hint(path)}"
        if mended.was_intact:
            return f"It was written that way, so hz repair cannot mend it. {salvage_hint(path)}"
        if raw.is_block_device or _only_holds_an_archive(raw, mended):
            return _copy_out_hint(path)
        return f"Its recovery data can mend it: run `hz repair {quoted(path)}`."
    return None


def _guard_other_content(raw: RawInput, mended: Mended, old: OldArchive) -> None:
    """Makes sure that a repair in place loses nothing that lies before or after the archive."""
    if _only_holds_an_archive(raw, mended):
        message = f"{shown(raw.name)} holds an archive among other data, so it is not replaced"
        raise UsageError(message, _copy_out_hint(raw.name))
    old.keeps_a_copy = _has_data(raw, mended.surroundings(), _STRAY_BYTES)


def _only_holds_an_archive(raw: RawInput, mended: Mended) -> bool:
    """Whether the file may be a tar, a disk image or the like, with the archive inside."""
    if _is_another_format(raw, mended) or _begins_in_a_later_volume(raw, mended):
        return True
    before, after = around = mended.surroundings()
    name = raw.volumes.base if raw.volumes else raw.name
    if name.removesuffix(b".age").endswith(SUFFIX):
        return bool(raw.volumes) and _has_data(raw, around, _STRAY_BYTES)  # no copy can be kept
    is_only_padded = len(before) <= _STRAY_BYTES and not _has_data(raw, [after], 0)
    return len(before) + len(after) > _STRAY_BYTES and not is_only_padded


def _has_data(raw: RawInput, places: Iterable[range], allowed: int) -> bool:
    """Whether more than the allowed number of bytes there are not zero."""
    parts = (
        raw.read(start, min(_STEP, outside.stop - start))
        for outside in places
        for start in outside[::_STEP]
    )
    totals = accumulate(len(part) - part.count(0) for part in parts)
    return any(total > allowed for total in totals)


def _begins_in_a_later_volume(raw: RawInput, mended: Mended) -> bool:
    """Whether whole volumes come before all of it, so that they are not just out of order."""
    starts = [0, *raw.volumes.ends] if raw.volumes else []
    for start in starts:
        if raw.read(start, len(AGE_START)).startswith((MAGIC, AGE_START)):
            return 0 < start <= (raw.size or 0) - mended.layout.end
    return False


def _is_another_format(raw: RawInput, mended: Mended) -> bool:
    before, _ = mended.surroundings()
    return bool(before and foreign.identify(raw.read(0, foreign.SAMPLE_SIZE)))


def _copy_out_hint(path: bytes) -> str:
    names = (b"repaired%s.hz" % (b"-%d" % n if n > 1 else b"") for n in count(1))
    output = next(name for name in names if not os.path.lexists(name)).decode()
    return f"To copy the archive out of it, name an OUTPUT: `hz repair {quoted(path)} {output}`."


@contextmanager
def _mending(
    source: bytes | Readable, keys: Keys, report: Report, volume_count: int | None = None
) -> Iterator[tuple[RawInput, Mended | None]]:
    with ExitStack() as resources:
        raw = RawInput(source, damaged=True, volume_count=volume_count)
        resources.callback(raw.close)
        raw.make_seekable()
        with naming_newer_format(raw.name):
            mended = mend(raw, lambda: report.show(0, raw.name))
        if mended:
            resources.callback(mended.close)
        if mended and raw.volumes and not (volume_count or mended.was_intact):
            # No two encryptions have a cell in common, so a key is needed only if none is found.
            is_foreign = not mended.found_before(raw.volumes.ends[0])
            own = own_volume_count(source, keys if is_foreign else NO_KEYS, needs_key=is_foreign)
            if own and own < len(raw.volumes.ends):
                raw, mended = resources.enter_context(_mending(source, keys, report, own))
        yield raw, mended


def _is_replaceable(path: bytes) -> bool:
    is_file = os.path.isfile(path) and not path.startswith((b"/dev/stdin", b"/dev/fd/", b"/proc/"))
    return is_file or may_name_volumes(path)


@contextmanager
def _open(
    raw: RawInput,
    mended: Mended,
    target: bytes | Writable | None,
    old: OldArchive | None,
    options: RepairOptions,
) -> Iterator[Output]:
    size = mended.layout.end
    volume_size = 0
    if target is not None:
        is_in_place = old and raw.identity in set(map(identity, old.files.values()))
        keys, new_identity = options.keys.knowing(None), ITSELF if is_in_place else None
        place = open_output(target, (), options.force, keys=keys, new_identity=new_identity)
    elif old:
        if raw.volumes:
            volume_size = raw.volumes.written_size(size, mended.ends_in_closing_packet)
        place = open_replacement(old, Protection(volume_size=volume_size))
    with place as output:
        yield output
    if output.volumes:  # `--strip` makes the archive shorter
        remove_unchanged(output.volumes.surplus(size))


def _write(mended: Mended, output: Output, options: RepairOptions, report: Report) -> None:
    layout = mended.layout
    with (
        nullcontext() if options.strip else output.adding_recovery(layout.percent, layout.span_size)
    ):
        checksum = _copy(mended, layout.data_size, output, report)
        if checksum != layout.data_checksum:
            hint = "The device may be failing. Copy the archive, and repair the copy."
            raise HzError("the archive read differently the second time", hint)


def _copy(layer: Layer, size: int, output: Output, report: Report) -> int:
    """Copies the first `size` bytes, and returns their checksum."""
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
    """Tests an archive without recovery data, and copies it to `target` if it is intact."""
    checked = Report(report.on_progress)
    try:
        check_archive(raw.again(), None, checked, keys=options.keys)
    except DamagedArchive as error:
        message = f"{error.message}; no recovery data of its own was found"
        raise DamagedArchive(message, salvage_hint(raw.name)) from None
    except NoKey as error:
        message = f"{error.message}: no recovery data was found, so it can only be tested"
        raise NoKey(message, error.hint) from None
    report.warn(f"{shown(raw.name)} has no recovery data that can mend it")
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
    return DamagedArchive(f"{shown(raw.name)} is beyond repair: {loss}", salvage_hint(raw.name))
