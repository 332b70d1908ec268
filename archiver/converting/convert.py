"""Converts any of tar, zip and hz into any other."""

from __future__ import annotations

import os
from contextlib import closing, contextmanager

from archiver.base.names import shown
from archiver.base.options import DEFAULT_LEVEL, LEVELS, ConvertOptions
from archiver.base.pipeline import DECODING_MEMORY, thread_count
from archiver.base.protection import NO_PROTECTION, Protection
from archiver.base.reporting import Report
from archiver.converting.exporting import export, format_of_output
from archiver.packing.builder import Refused, SegmentBuilder
from archiver.packing.pack import usable_level
from archiver.packing.packer import open_packer
from archiver.packing.repacking import repack
from archiver.reading.entries import is_in_any_order
from archiver.reading.reader import Reader
from archiver.sources.foreign.losses import Losses
from archiver.sources.foreign.recognising import HZ, TAR, Format, shell_word
from archiver.sources.foreign.source import ForeignArchive, open_foreign
from archiver.storage.archive_files import ArchiveFiles
from archiver.storage.input import Input
from archiver.storage.output import Output, open_output
from archiver.storage.raw import RawInput
from archiver.storage.replacing import files_of, replacing_if_any
from archiver.storage.spool import Spool
from archiver.storage.streams import status_of_stream
from formats.container import foreign
from formats.container.catalog import CHANGED, FAILED
from formats.container.records import ZIP_TIMES, Header
from formats.errors import DamagedArchive, HzError, UsageError
from formats.lean_typing import TYPE_CHECKING
from formats.protection import AGE_START

if TYPE_CHECKING:
    from collections.abc import Iterator
    from contextlib import AbstractContextManager

    from archiver.storage.streams import Readable, Writable


def convert_archive(
    source: bytes | Readable, target: bytes | Writable, options: ConvertOptions, report: Report
) -> None:
    wanted = format_of_output(target, report)
    if options.base is not None and wanted not in (HZ, None):
        raise UsageError("only an hz archive can have a base", "End the output's name in .hz.")
    # The output may be the input, so it is locked before anything is read.
    with replacing_if_any(target, options.force, report.warn), closing(RawInput(source)) as raw:
        job = _Conversion(source, raw, target, options, report)
        if archive := open_foreign(raw, job.losses, options.name_encoding):
            with closing(archive.entries):
                if options.base is not None:
                    with job.as_hz(archive) as reader:
                        job.hz_to_layer(reader, options.base, is_temporary=True)
                elif wanted in (HZ, None):
                    job.foreign_to_hz(archive)
                else:
                    job.foreign_to_foreign(archive, wanted)
        else:
            with _open_hz(raw, options) as reader:
                _guard_bases(reader, target, options)
                if options.base is not None:
                    job.hz_to_layer(reader, options.base)
                elif wanted == HZ:
                    job.hz_to_hz(reader)
                else:
                    job.hz_to_foreign(reader, wanted or TAR)
    job.losses.warn()


def _open_hz(raw: RawInput, options: ConvertOptions) -> Reader:
    """Opens what is no tar or zip. If it is no hz archive either, the error says what it is."""
    is_encrypted = raw.peek(0, len(AGE_START)) == AGE_START
    plain = Input(raw, options.keys, seekable=True)
    sample = plain.read(0, foreign.SAMPLE_SIZE)
    if foreign.may_be_hz(sample):
        return Reader(plain, options.keys)
    verdict = "is no tar, zip or hz archive"
    if other := foreign.identify(sample):
        what = f"{other[0]} that age has encrypted" if is_encrypted else other[0]
        hint = foreign.hint(shell_word(raw.name), other[1], is_encrypted=is_encrypted)
        raise DamagedArchive(f"{shown(raw.name)} {verdict}: it seems to be {what}", hint)
    if not sample:
        raise DamagedArchive(f"{shown(raw.name)} {verdict}: it is empty")
    raise plain.damaged(f"{verdict}, or its beginning is destroyed")


def _guard_bases(reader: Reader, target: bytes | Writable, options: ConvertOptions) -> None:
    """Keeps the input's bases from being replaced, or from being decrypted unasked."""
    if not reader.chain:
        return
    from archiver.packing.layer.base import refuse_output_in

    refuse_output_in(reader.chain.files - reader.input.identities, target)
    has_secrets = any(layer.records.input.file_key for layer in reader.chain.layers)
    if has_secrets and not reader.input.file_key and options.encryption is None:
        raise UsageError(
            f"{reader.name} is not encrypted, but one of its bases is",
            "Say --encrypt, --recipient or --no-encrypt for the output.",
        )


def _protection_of(reader: Reader) -> Protection:
    """A small layer is one volume, which does not show the size that the whole tree needs."""
    found = reader.protection()
    return found._replace(volume_size=reader.chain.volume_size()) if reader.chain else found


class _Conversion:
    def __init__(
        self,
        source: bytes | Readable,
        raw: RawInput,
        target: bytes | Writable,
        options: ConvertOptions,
        report: Report,
    ) -> None:
        self._source = source
        self._raw = raw
        self._target = target
        self._options = options
        self._report = report
        self.losses = Losses(report)

    def foreign_to_hz(self, archive: ForeignArchive) -> None:
        flags = ZIP_TIMES if archive.is_zip else 0
        header = Header(self._level(DEFAULT_LEVEL), flags, self._options.frame_size or 0)
        with self._output(self._protection(NO_PROTECTION)) as output:
            self._pack(archive, output, header, self._report)

    def foreign_to_foreign(self, archive: ForeignArchive, wanted: Format) -> None:
        if self._is_input_among(ArchiveFiles.at(self._target)):
            raise UsageError(*self._clash())
        with self._foreign_output(wanted) as output, self.as_hz(archive) as reader:
            export(reader, output, wanted, self._options, self._report, self.losses)

    @contextmanager
    def as_hz(self, archive: ForeignArchive) -> Iterator[Reader]:
        """Packs a tar or a zip into a temporary archive, for a second pass that needs to seek."""
        with closing(Spool()) as spool:
            # This pass shows its progress, but only the second counts and names the entries.
            first_pass = Report(self._report.on_progress)
            temporary = Output(spool.file, b"a temporary file (set TMPDIR to choose where)")
            header = Header(usable_level(1, first_pass), ZIP_TIMES if archive.is_zip else 0)
            self._pack(archive, temporary, header, first_pass)
            self._report.total_bytes = first_pass.content_bytes
            spool.file.seek(0)
            with Reader(spool.file) as reader:
                yield reader

    def hz_to_hz(self, reader: Reader) -> None:
        """The result stands alone, and has the identity of the input: its layers keep working."""
        self._check_catalogs(reader)
        level = self._level(min(reader.header.level, LEVELS[-1]))
        frame_size = self._options.frame_size or reader.header.chosen_frame_size
        header = Header(level, reader.header.flags, frame_size, identity=reader.records.identity())
        protection = self._protection(_protection_of(reader))
        with (
            self._output(protection, reader) as output,
            self._builder(output, header, self._report, is_in_any_order(reader)) as builder,
        ):
            repack(reader, builder, threads=thread_count(self._options.threads, DECODING_MEMORY))

    def hz_to_layer(self, reader: Reader, base_path: bytes, *, is_temporary: bool = False) -> None:
        from archiver.converting.on_base import ArchiveDifferences
        from archiver.packing.layer.base import open_base
        from archiver.packing.layer.builder import open_layer

        options, report = self._options, self._report
        self._check_catalogs(reader)
        keys = options.keys
        if reader.input.passphrase:
            keys = keys.knowing(reader.input.passphrase)
        with open_base(base_path, keys, self._target) as base:
            inherited, own = base.protection(), reader.protection()
            if own.encrypted and not inherited.encrypted:  # nothing is decrypted unasked
                inherited = inherited._replace(
                    encrypted=True, passphrase=own.passphrase, recipients=own.recipients
                )
            protection = self._protection(inherited)
            header = base.header(options.level, options.frame_size, report)
            identity = None if is_temporary else reader.records.identity()
            header = header._replace(flags=reader.header.flags, identity=identity)
            with self._output(protection, None if is_temporary else reader) as output:
                differences = ArchiveDifferences(reader.merged(), base.chain, report)
                header = base.with_key(header, output, protection)
                with open_layer(differences.plan, output, header, options.threads, report) as layer:
                    for entry in differences.entries():
                        layer.add_entry(entry)
                base.require_unchanged()

    def hz_to_foreign(self, reader: Reader, wanted: Format) -> None:
        self._check_catalogs(reader)
        old, options = reader.protection(), self._options
        if old.encrypted and options.encryption is None:
            raise UsageError(
                f"{reader.name} is encrypted, and the {wanted.container} would not be",
                "Say --no-encrypt if that is what you want.",
            )
        if old.recovery_percent and options.recovery is None:
            self.losses.of_archive("the recovery data")
        if old.volume_size and options.volume_size is None:
            self.losses.of_archive("the division into volumes")
        with self._foreign_output(wanted) as output:
            export(reader, output, wanted, options, self._report, self.losses)

    def _pack(
        self, archive: ForeignArchive, output: Output, header: Header, report: Report
    ) -> None:
        report.total_bytes = archive.total_size
        with self._builder(output, header, report, not archive.is_zip) as builder:
            for entry in archive.entries:
                try:
                    builder.add_entry(entry)
                except Refused as refusal:
                    self.losses.entry(refusal.path, refusal.reason)
            for _ in range(builder.links_without_attributes):
                self.losses.of_entry("extended attributes that hard links would repeat too often")

    def _check_catalogs(self, reader: Reader) -> None:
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
        """The protection that the options ask for, and the input's where they say nothing."""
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

    def _foreign_output(self, wanted: Format) -> AbstractContextManager[Output]:
        options = self._options
        encryption = options.encryption
        if (encryption and encryption.encrypted) or options.recovery or options.volume_size:
            raise UsageError(
                f"a {wanted.container} cannot have encryption, recovery data or volumes",
                "Give the output a name that ends in .hz.",
            )
        if options.level not in (None, *LEVELS):
            self._level(DEFAULT_LEVEL)  # refuses it in the words of `pack`
        return self._output(NO_PROTECTION, is_foreign=True)

    @contextmanager
    def _output(
        self, protection: Protection, same_tree: Reader | None = None, *, is_foreign: bool = False
    ) -> Iterator[Output]:
        """An output that has the `same_tree` as the input may take the input's place."""
        raw, keys = self._raw, self._options.keys.knowing(None)
        if same_tree:
            plain = same_tree.input
            keys = keys.knowing(plain.passphrase)._replace(file_key=plain.file_key)
        with open_output(
            self._target,
            [],
            self._options.force,
            protection,
            is_foreign=is_foreign,
            keys=keys,
            new_identity=same_tree.records.identity() if same_tree else None,
        ) as output:
            is_replaced = not same_tree and self._is_input_among(output.files)
            if is_replaced or (raw.identity and raw.identity == output.own):
                raise HzError(*self._clash())
            yield output
        self._report.archive_bytes = output.size

    def _clash(self) -> tuple[str, str]:
        message = f"{shown(self._raw.name)} is both the input and the output"
        return message, "Give the output another name."

    def _is_input_among(self, files: ArchiveFiles) -> bool:
        inputs = self._input_files().items()
        return any(files.includes(os.path.realpath(path), status) for path, status in inputs)

    def _input_files(self) -> dict[bytes, os.stat_result]:
        if isinstance(self._source, bytes):
            return files_of(self._source)
        status = status_of_stream(self._source)
        return {self._raw.name: status} if status else {}

    @contextmanager
    def _builder(
        self, output: Output, header: Header, report: Report, any_order: bool
    ) -> Iterator[SegmentBuilder]:
        with open_packer(output, header, self._options.threads, report) as packer:
            builder = SegmentBuilder(
                header.frame_size, packer.pool, packer.push, any_order=any_order
            )
            yield builder
            builder.flush()
