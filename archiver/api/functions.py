"""The public `pack`, `unpack`, `remove`, `convert` and `repair`. docs/api.md describes them."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping

from archiver.api.arguments import (
    AnyPath,
    all_as_bytes,
    as_bytes,
    as_frame_size,
    as_level,
    as_source,
    as_target,
    reporting,
    translated_errors,
)
from archiver.api.protection import (
    AnyKeys,
    AnyPaths,
    as_keys,
    as_protection,
    with_secret_passphrase,
)
from archiver.base.options import (
    DEFAULT_LEVEL,
    ConvertOptions,
    PackOptions,
    RepairOptions,
    UnpackOptions,
)
from archiver.base.reporting import Incomplete, Progress, Report, Summary
from archiver.changing.options import ChangeOptions, Changes
from archiver.packing.pack import pack_archive
from archiver.packing.preview import preview_pack
from archiver.sources.disk.paths import SourcePath, named_source, source_folder, streamed_source
from archiver.unpacking.unpack import unpack_archive
from formats.errors import UsageError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable

    from archiver.storage.streams import Readable, Writable


def pack(
    sources: AnyPath | Iterable[AnyPath],
    archive: AnyPath | Writable,
    *,
    level: int | None = None,
    threads: int | None = None,
    force: bool = False,
    exclude: str | Iterable[str] = (),
    gitignore: bool = False,
    dereference: bool = False,
    one_file_system: bool = False,
    recursive: bool = True,
    reproducible: bool = False,
    fast: bool = False,
    best: bool = False,
    directory: AnyPath | None = None,
    stdin_name: AnyPath | None = None,
    dry_run: bool = False,
    update: bool = False,
    delete: bool = False,
    recovery: int | None = None,
    encrypt: bool = False,
    no_encrypt: bool = False,
    passphrase: str | bytes | None = None,
    recipients: AnyKeys | None = None,
    identities: AnyKeys = (),
    volume_size: int | None = None,
    exclude_caches: bool = False,
    frame_size: int | None = None,
    base: AnyPath | None = None,
    reread: bool = False,
    base_dir: AnyPaths = (),
    progress: Callable[[Progress], object] | None = None,
) -> Summary:
    """Packs files and folders into a path or a binary file object, as `hz pack` does.

    Raises `Incomplete`, after the archive is written, if any entry could not be packed whole.
    """
    if delete and not update:
        raise UsageError("`delete` goes with `update`", "Give both, or neither.")
    if update and base is not None:
        raise UsageError("`base` writes a new archive, and `update` changes one", "Choose one.")
    has_old = update or base is not None
    if reread and not has_old:
        raise UsageError("`reread` goes with `base` or `update`", "Without them, all is read.")
    # A passphrase is also what opens the old archive.
    if no_encrypt and (encrypt or recipients is not None or not (has_old or passphrase is None)):
        raise UsageError("`no_encrypt` contradicts the arguments that encrypt", "Choose one.")
    level = as_level(level, fast, best)
    options = PackOptions(
        level=DEFAULT_LEVEL if level is None else level,
        threads=threads,
        force=force,
        exclude=all_as_bytes(exclude),
        gitignore=gitignore,
        dereference=dereference,
        one_file_system=one_file_system,
        recursive=recursive,
        reproducible=reproducible,
        directory=b"" if directory is None else source_folder(as_bytes(directory)),
        protection=as_protection(
            encrypt,
            passphrase,
            recipients,
            recovery or 0,
            0 if volume_size is None else volume_size,
            is_for_update=update,
        ),
        exclude_caches=exclude_caches,
        frame_size=as_frame_size(frame_size),
        reread=reread,
        keys=as_keys(passphrase, identities, base_dir),
    )
    with reporting(progress) as report, translated_errors():
        if isinstance(sources, Mapping) and any(value is not None for value in sources.values()):
            report.warn("sources is a mapping: its keys are packed, and its values are ignored")
        named = _sources(all_as_bytes(sources), stdin_name, options)
        change = ChangeOptions(
            threads=threads,
            dry_run=dry_run,
            keys=options.keys,
            delete=delete,
            level=level,
            recovery=recovery,
            volume_size=None if update else volume_size,
            encrypt=encrypt,
            has_new_keys=passphrase is not None or recipients is not None,
            no_encrypt=no_encrypt,
            encryption=lambda: with_secret_passphrase(options.protection),
        )
        if update:
            from archiver.changing.update import update_archive

            changes = update_archive(named, _changeable(archive), options, change, report)
            return _conclude_change(report, changes)
        if base is not None:
            from archiver.changing.on_base import pack_on_base

            paths = pack_on_base(named, as_bytes(base), as_target(archive), options, change, report)
        elif dry_run:
            paths = list(preview_pack(named, as_target(archive), options, report))
        else:
            pack_archive(named, as_target(archive), options, report)
    summary = report.conclude()
    if dry_run:
        summary.paths = list(map(os.fsdecode, paths))
    return summary


def _sources(
    typed: tuple[bytes, ...], stdin_name: AnyPath | None, options: PackOptions
) -> list[SourcePath]:
    """A library reads standard input only when it is asked to, so `-` needs a name for that."""
    if stdin_name is not None and (b"-" not in typed or not hasattr(sys.stdin, "buffer")):
        raise UsageError("`stdin_name` needs `-` among the sources, and a binary standard input")
    return [
        streamed_source(as_bytes(stdin_name), sys.stdin.buffer)
        if path == b"-" and stdin_name is not None
        else named_source(path, options.dereference, options.directory)
        for path in typed
    ]


def unpack(
    archive: AnyPath | Readable,
    dest: AnyPath = ".",
    *,
    threads: int | None = None,
    force: bool = False,
    skip_existing: bool = False,
    only: AnyPath | Iterable[AnyPath] = (),
    exclude: str | Iterable[str] = (),
    strip_components: int = 0,
    preserve_all: bool = False,
    max_size: int | None = None,
    salvage: bool = False,
    numeric_owner: bool = False,
    name_encoding: str | None = None,
    directory: AnyPath | None = None,
    dry_run: bool = False,
    passphrase: str | bytes | None = None,
    identities: AnyKeys = (),
    base_dir: AnyPaths = (),
    progress: Callable[[Progress], object] | None = None,
) -> Summary:
    """Restores a path or a binary file object into `dest`, as `hz unpack` does.

    Raises `Incomplete`, after the rest is restored, if any entry could not be. With `salvage`,
    raises `DamagedArchive` after all that is intact is restored, with the losses as its notes.
    """
    if directory is not None and as_bytes(dest) != b".":
        raise UsageError("`dest` and `directory` both name the destination", "Give one of them.")
    options = UnpackOptions(
        threads=threads,
        force=force,
        skip_existing=skip_existing,
        only=all_as_bytes(only),
        exclude=all_as_bytes(exclude),
        strip_components=strip_components,
        preserve_all=preserve_all,
        max_size=max_size,
        salvage=salvage,
        numeric_owner=numeric_owner,
        name_encoding=name_encoding,
        dry_run=dry_run,
        keys=as_keys(passphrase, identities, base_dir),
    )
    paths: list[bytes] = []
    with reporting(progress) as report, translated_errors():
        location = as_bytes(dest if directory is None else directory)
        unpack_archive(as_source(archive), location, options, report, paths.append)
    summary = report.conclude()
    if dry_run:
        summary.paths = list(map(os.fsdecode, paths))
    return summary


def remove(
    archive: AnyPath,
    patterns: AnyPath | Iterable[AnyPath],
    *,
    threads: int | None = None,
    dry_run: bool = False,
    passphrase: str | bytes | None = None,
    identities: AnyKeys = (),
    base_dir: AnyPaths = (),
    progress: Callable[[Progress], object] | None = None,
) -> Summary:
    """Removes entries from an archive, as `hz remove` does. No match is an error."""
    from archiver.changing.remove import remove_entries

    options = ChangeOptions(
        threads=threads, dry_run=dry_run, keys=as_keys(passphrase, identities, base_dir)
    )
    with reporting(progress) as report, translated_errors():
        changes = remove_entries(_changeable(archive), all_as_bytes(patterns), options, report)
    return _conclude_change(report, changes)


def _changeable(archive: AnyPath | Writable) -> bytes:
    target = as_target(archive)
    if not isinstance(target, bytes):
        raise UsageError("an archive in a file object cannot be changed", "Give its path.")
    return target


def _conclude_change(report: Report, changes: Changes) -> Summary:
    named = {key: list(map(os.fsdecode, paths)) for key, paths in changes._asdict().items()}
    try:
        summary = report.conclude()
    except Incomplete as error:
        vars(error.summary).update(named)
        raise
    vars(summary).update(named)
    return summary


def convert(
    input: AnyPath | Readable,
    output: AnyPath | Writable,
    *,
    level: int | None = None,
    fast: bool = False,
    best: bool = False,
    threads: int | None = None,
    force: bool = False,
    passphrase: str | bytes | None = None,
    identities: AnyKeys = (),
    encrypt: bool = False,
    no_encrypt: bool = False,
    new_passphrase: str | bytes | None = None,
    recipients: AnyKeys | None = None,
    recovery: int | None = None,
    volume_size: int | None = None,
    frame_size: int | None = None,
    name_encoding: str | None = None,
    base: AnyPath | None = None,
    base_dir: AnyPaths = (),
    progress: Callable[[Progress], object] | None = None,
) -> Summary:
    """Turns a tar, a zip or an hz archive into another of those, as `hz convert` does.

    Raises `Incomplete`, after the output is written, if any entry had to be left out.
    """
    from archiver.converting.convert import convert_archive

    if encrypt and new_passphrase is None and recipients is None:
        new_passphrase = passphrase
    encryption = as_protection(encrypt, new_passphrase, recipients, 0, 0)
    if encryption.encrypted and no_encrypt:
        raise UsageError("`no_encrypt` contradicts the arguments that encrypt", "Choose one.")
    options = ConvertOptions(
        level=as_level(level, fast, best),
        threads=threads,
        force=force,
        keys=as_keys(passphrase, identities, base_dir),
        has_passphrase=passphrase is not None,
        encryption=encryption if encryption.encrypted or no_encrypt else None,
        recovery=recovery,
        volume_size=volume_size,
        frame_size=as_frame_size(frame_size),
        name_encoding=name_encoding,
        base=None if base is None else as_bytes(base),
    )
    with reporting(progress) as report, translated_errors():
        convert_archive(as_source(input), as_target(output), options, report)
    return report.conclude()


def repair(
    archive: AnyPath | Readable,
    output: AnyPath | Writable | None = None,
    *,
    force: bool = False,
    strip: bool = False,
    passphrase: str | bytes | None = None,
    identities: AnyKeys = (),
    base_dir: AnyPaths = (),
    progress: Callable[[Progress], object] | None = None,
) -> Summary:
    """Rebuilds an archive from its recovery data, as `hz repair` does.

    Raises `DamagedArchive`, and writes nothing, if it is beyond repair.
    """
    from archiver.checking.repair import repair_archive

    options = RepairOptions(
        force=force, strip=strip, keys=as_keys(passphrase, identities, base_dir)
    )
    with reporting(progress) as report, translated_errors():
        target = None if output is None else as_target(output)
        outcome = repair_archive(as_source(archive), target, options, report)
    summary = report.conclude()
    summary.repaired, summary.rebuilt_bytes = outcome
    return summary
