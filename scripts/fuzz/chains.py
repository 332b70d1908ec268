"""The atheris target for bases: chains of layers with valid checksums, whole and in salvage.

Only an HzError may come out. Whatever the layers claim, the made-up segments must obey every rule
of an archive in path order, since all commands rely on those.
"""

import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris  # type: ignore[import-not-found, import-untyped, unused-ignore]

with atheris.instrument_imports(include=["archiver", "formats"]):
    # The first three would be imported too late to be instrumented.
    import archiver.reading.chain.bases
    import archiver.reading.chain.store  # noqa: F401
    import formats.container.references  # noqa: F401
    from archiver.reading.jobs import Job
    from archiver.reading.reader import Reader
    from archiver.reading.salvage import SalvageReader
    from formats.container.rules import check_catalog
    from formats.container.sequence import Sequence
    from formats.errors import HzError
    from scripts.fuzz.chain_seeds import archives_of


def run_one(data: bytes, folder: Path) -> None:
    archives = archives_of(data)
    for number, archive in enumerate(archives):
        (folder / str(number)).write_bytes(archive)
    if len(archives) > 1:
        top = bytes(folder / str(len(archives) - 1))
        whole, salvaged = _content(Reader, top), _content(SalvageReader, top)
        assert whole in (None, salvaged)


def _content(opener: type[Reader], path: bytes) -> list[tuple[list[bytes], bytes]] | None:
    with suppress(HzError), opener(path) as reader:
        segments, sequence = list(reader.segments()), Sequence()
        try:
            for segment in segments:
                starts = check_catalog(segment.catalog, segment.number, segment.content_size)
                resumed = segment.resumed
                sequence.add(segment)
                assert (starts, resumed) == (segment.starts, segment.resumed)
            sequence.end()
        except HzError as error:
            raise AssertionError("a made-up segment breaks a rule") from error
        jobs = reader.store.decode(map(Job, segments), 0)
        return [(job.segment.catalog.paths, bytes(job.content)) for job in jobs]
    return None


def main() -> None:
    folder = Path(tempfile.mkdtemp())
    atheris.Setup(sys.argv, lambda data: run_one(data, folder))
    atheris.Fuzz()


if __name__ == "__main__":
    main()
