"""The atheris target: every way to read an archive, on archives with valid checksums.

Only an HzError may come out, nothing may appear beside the destination, and a file and a pipe
must give the same result.
"""

import io
import os
import shutil
import stat
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris  # type: ignore[import-not-found, import-untyped, unused-ignore]

with atheris.instrument_imports(include=["archiver", "formats"]):
    import archiver.reading.salvage  # noqa: F401 (unpack would import it too late to be instrumented)
    from archiver.api.archive import Archive
    from archiver.base.options import UnpackOptions
    from archiver.base.reporting import Report
    from archiver.checking.check import check_archive
    from archiver.checking.comparing import Against, Difference
    from archiver.unpacking.unpack import unpack_archive
    from formats.container.catalog_coding import parse_catalog
    from formats.errors import DamagedArchive, HzError
    from scripts.fuzz.sealing import parts, seal

_MAX_SIZE = 1 << 20
# If hz had a hole, a draft could climb this far, and would still be in the scratch folder.
_MAX_CLIMB = 3

Tree = dict[str, tuple[int, bytes]]


class Pipe:
    def __init__(self, data: bytes) -> None:
        self.read = io.BytesIO(data).read


def run_one(draft: bytes, sandbox: Path) -> None:
    if not draft or not _stays_in_scratch(draft):
        return
    data = seal(draft)
    verdict = _test(io.BytesIO(data))
    assert verdict == _test(Pipe(data))
    _read_files(data, is_intact=verdict == 0)
    options = _options(draft[0])
    if verdict and not options.salvage:
        return  # the same reader refuses it; salvage goes on where that one stops
    outcomes = [_unpack(source, sandbox, options) for source in (io.BytesIO(data), Pipe(data))]
    (file_code, file_tree), (pipe_code, pipe_tree) = outcomes
    if verdict == 0:
        assert DamagedArchive.exit_code not in (file_code, pipe_code)
    if file_code == pipe_code == 0 and not options.only:
        assert file_tree == pipe_tree


def _options(bits: int) -> UnpackOptions:
    return UnpackOptions(
        threads=1,
        force=bits & 3 == 1,
        skip_existing=bits & 3 == 2,
        salvage=bool(bits & 4),
        strip_components=bits >> 3 & 1,
        exclude=(b"a*",) if bits & 16 else (),
        only=(b"z*",) if bits & 32 else (),
        max_size=_MAX_SIZE,
    )


def _stays_in_scratch(draft: bytes) -> bool:
    names = []
    for _, front, _ in parts(draft):
        with suppress(HzError):
            catalog = parse_catalog(front)
            names += catalog.paths + [d.target or b"" for d in catalog.details.values()]
    return draft.count(b"..") <= _MAX_CLIMB and not any(name[:1] == b"/" for name in names)


def _test(source: io.BytesIO | Pipe) -> int:
    try:
        check_archive(source, 1, Report())
    except HzError as error:
        return error.exit_code
    return 0


def _read_files(data: bytes, *, is_intact: bool) -> None:
    try:
        with Archive(io.BytesIO(data)) as archive:
            with suppress(HzError):  # by the index alone, before any pass has checked the order
                archive.open("z/large").read(_MAX_SIZE)
            for entry in archive:
                if entry.type == "file" and entry.size <= _MAX_SIZE:
                    assert len(archive.open(entry).read()) == entry.size
    except HzError:
        assert not is_intact


def _unpack(source: io.BytesIO | Pipe, sandbox: Path, options: UnpackOptions) -> tuple[int, Tree]:
    dest, report = sandbox / "dest", Report()
    try:
        unpack_archive(source, bytes(dest), options, report)
        code = 3 if report.problem_count else 0
    except HzError as error:
        code = error.exit_code
    assert os.listdir(sandbox) in ([], ["dest"])
    if not dest.exists():
        return code, {}
    if code == 0 and not isinstance(source, Pipe):
        differences: list[Difference] = []
        with suppress(HzError):
            source.seek(0)
            check_archive(source, 1, Report(), Against(bytes(dest), differences.append))
        if not (options.strip_components or options.only or options.exclude):
            assert not [d for d in differences if d.kind in ("missing", "extra")]
    tree = _take_tree(dest)
    assert not [path for path in tree if "/.hz-" in path and path.endswith(".tmp")]
    return code, tree


def _take_tree(root: Path) -> Tree:
    """Reads the tree, and removes it."""
    tree: Tree = {}
    for folder, folders, files, fd in os.fwalk(root):
        for name in folders + files:
            mode, content = os.lstat(name, dir_fd=fd).st_mode, b""
            if stat.S_ISDIR(mode) or stat.S_ISREG(mode):
                os.chmod(name, 0o700, dir_fd=fd)
            if stat.S_ISREG(mode):
                with open(os.open(name, os.O_RDONLY, dir_fd=fd), "rb") as file:
                    content = file.read()
            tree[f"{folder}/{name}"] = (mode, content)
    shutil.rmtree(root)
    return tree


def main() -> None:
    sys.setrecursionlimit(20_000)  # for the walks of deep trees
    sandbox = Path(tempfile.mkdtemp(), *["level"] * 2 * _MAX_CLIMB)
    sandbox.mkdir(parents=True)
    atheris.Setup(sys.argv, lambda draft: run_one(draft, sandbox))
    atheris.Fuzz()


if __name__ == "__main__":
    main()
