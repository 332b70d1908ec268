"""Converting: a tar, a zip or an old archive feeds the packer, or the reader feeds a tar or zip."""

from __future__ import annotations

from contextlib import closing, contextmanager
from itertools import count, takewhile
from typing import TYPE_CHECKING

from archiver.base.names import shown
from archiver.base.options import DEFAULT_LEVEL, LEVELS, ConvertOptions
from archiver.base.protection import NO_PROTECTION, Protection
from archiver.converting.exporting import export
from archiver.packing.feeding import Feeder, Refused
from archiver.packing.pack import usable_level
from archiver.packing.packer import open_packer
from archiver.packing.repacking import repack
from archiver.reading.entries import is_in_any_order
from archiver.reading.reader import Reader
from archiver.sources.foreign.compression import STEP, decompressed
from archiver.sources.foreign.losses import Losses
from archiver.sources.foreign.members import safe_entries
from archiver.sources.foreign.recognising import (
    HZ,
    TAR,
    ZIP,
    Format,
    format_of_input,
    format_of_output,
)
from archiver.sources.foreign.tar_reading import NoTar, TarReader
from archiver.storage.input import Input
from archiver.storage.output import open_output
from archiver.storage.raw import RawInput
from formats.container.catalog import CHANGED, FAILED
from formats.container.records import Header
from formats.errors import DamagedArchive, HzError, UsageError

if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

    from archiver.base.reporting import Report
    from archiver.sources.entries import SourceEntry
    from archiver.storage.output import Output
    from archiver.storage.streams import Readable, Writable


def convert_archive(
    source: bytes | Readable, target: bytes | Writable, options: ConvertOptions, report: Report
) -> None:
    wanted = format_of_output(target)
    with closing(RawInput(source)) as raw, _needing_modules():
        found = format_of_input(raw)
        job = _Conversion(raw, target, options, report)
        if found == HZ:
            with _open_hz(raw, options) as reader:
                job.from_hz(reader, wanted or TAR)
        elif wanted in (HZ, None):
            job.to_hz(found)
        else:
            raise UsageError(
                f"neither {shown(raw.name)} nor the output is an hz archive",
                "Go by way of one: hz convert INPUT - | hz convert - OUTPUT",
            )


def _open_hz(raw: RawInput, options: ConvertOptions) -> Reader:
    try:
        return Reader(Input(raw, options.keys, seekable=True))
    except DamagedArchive as error:
        message = error.message.replace("is not an hz archive", "is no tar, zip or hz archive")
        raise DamagedArchive(message, error.hint) from None


class _Conversion:
    def __init__(
        self, raw: RawInput, target: bytes | Writable, options: ConvertOptions, report: Report
    ) -> None:
        self._raw = raw
        self._target = target
        self._options = options
        self._report = report
        self._losses = Losses(report)

    def to_hz(self, found: Format) -> None:
        raw, losses = self._raw, self._losses
        header = Header(self._level(DEFAULT_LEVEL), 0, self._options.frame_size or 0)
        with (
            self._output(self._protection(NO_PROTECTION)) as output,
            self._feeder(output, header, any_order=found != ZIP) as feeder,
            _explaining(raw.name, found),
        ):
            if found == ZIP:
                from archiver.sources.foreign.zip_reading import ZipReader

                raw.make_seekable()
                archive = ZipReader(raw, losses)
                self._report.total_bytes = archive.content_size
                self._feed(archive.members(), feeder)
            else:
                self._report.total_bytes = None if found.compression else raw.size
                stored = takewhile(bool, (raw.read(offset, STEP) for offset in count(0, STEP)))
                with closing(decompressed(stored, found.compression)) as blocks:
                    self._feed(TarReader(blocks, raw.name, losses).members(), feeder)

    def _feed(self, members: Iterable[SourceEntry], feeder: Feeder) -> None:
        for entry in safe_entries(members, self._losses):
            try:
                feeder.add_entry(entry)
            except Refused as refusal:
                self._losses.entry(refusal.path, refusal.reason)

    def from_hz(self, reader: Reader, wanted: Format) -> None:
        self._survey(reader)
        old = reader.protection()
        if wanted == HZ:
            level = self._level(min(reader.header.level, LEVELS[-1]))
            frame_size = self._options.frame_size or reader.header.chosen_frame_size
            header = Header(level, reader.header.flags, frame_size)
            with (
                self._output(self._protection(old), may_replace_input=True) as output,
                self._feeder(output, header, any_order=is_in_any_order(reader)) as feeder,
            ):
                repack(reader, feeder, threads=1)  # one decodes as fast as many pack
            return
        self._drop_protection(old, wanted)
        if self._options.level not in (None, *LEVELS):
            self._level(DEFAULT_LEVEL)  # refuses it in the words of `pack`
        with self._output(NO_PROTECTION, is_foreign=True) as output:
            export(reader, output, wanted, self._options, self._report, self._losses)

    def _survey(self, reader: Reader) -> None:
        """Finds a damaged catalog before anything is written, and names what was packed badly."""
        total = 0
        for segment in reader.segments():
            catalog = segment.catalog
            total += sum(map(catalog.sizes.__getitem__, catalog.entries()))
            for number, flags in enumerate(catalog.flags):
                if flags & (FAILED | CHANGED) and number not in catalog.superseded:
                    self._report.name_faults(catalog.paths[number], flags)
        self._report.total_bytes = total

    def _level(self, otherwise: int) -> int:
        level = self._options.level
        return usable_level(otherwise if level is None else level, self._report)

    def _protection(self, old: Protection) -> Protection:
        """What is not given stays."""
        options = self._options
        encryption = old if options.encryption is None else options.encryption
        if options.has_passphrase and options.encryption is None and not old.encrypted:
            self._report.warn(
                "the output is not encrypted: a passphrase only opens the input, which needs none. "
                "--encrypt or --new-passphrase-file encrypts"
            )
        return encryption._replace(
            recovery_percent=old.recovery_percent if options.recovery is None else options.recovery,
            volume_size=old.volume_size if options.volume_size is None else options.volume_size,
        )

    def _drop_protection(self, old: Protection, wanted: Format) -> None:
        options = self._options
        encryption = options.encryption
        if (encryption and encryption.encrypted) or options.recovery or options.volume_size:
            raise UsageError(
                f"a {wanted.container} cannot have encryption, recovery data or volumes",
                "Give the output a name that ends in .hz.",
            )
        if old.encrypted and encryption is None:
            raise UsageError(
                f"{shown(self._raw.name)} is encrypted, and the {wanted.container} would not be",
                "Say --no-encrypt if that is what you want.",
            )
        if old.recovery_percent and options.recovery is None:
            self._losses.of_archive("the recovery data")
        if old.volume_size and options.volume_size is None:
            self._losses.of_archive("the division into volumes")

    @contextmanager
    def _output(
        self, protection: Protection, *, is_foreign: bool = False, may_replace_input: bool = False
    ) -> Iterator[Output]:
        force, raw = self._options.force, self._raw
        with open_output(self._target, [], force, protection, is_foreign=is_foreign) as output:
            overwritten = (output.own, None if may_replace_input else output.replaced)
            if raw.identity and raw.identity in overwritten:
                message = f"{shown(raw.name)} is both the input and the output"
                raise HzError(message, "Give the output another name.")
            yield output
        self._report.archive_bytes = output.size
        self._losses.warn()

    @contextmanager
    def _feeder(self, output: Output, header: Header, *, any_order: bool) -> Iterator[Feeder]:
        with open_packer(output, header, self._options.threads, self._report) as packer:
            feeder = Feeder(header.frame_size, packer.pool, packer.push, any_order=any_order)
            yield feeder
            feeder.flush()


@contextmanager
def _explaining(name: bytes, found: Format) -> Iterator[None]:
    """The readers say what is wrong. This adds with which file, and what to do."""
    try:
        yield
    except NoTar as error:
        hint = "To store a single file, run `hz pack` on it."
        raise DamagedArchive(f"cannot convert {shown(name)}: {error.message}", hint) from None
    except DamagedArchive as error:
        rescue = "`zip -FF`" if found == ZIP else "`tar -x`"
        hint = f"Get a whole copy of it, or let {rescue} rescue what it can."
        raise DamagedArchive(f"{shown(name)} is damaged: {error.message}", hint) from None


@contextmanager
def _needing_modules() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        hint = "Install hz with another Python, or pipe the tar through the compressor's program."
        raise HzError(f"this Python was built without its module {error.name}", hint) from None
