"""What an archive holds, down to its frames."""

import os
import shutil
from pathlib import Path

import archiver
from archiver.reading.reader import Reader
from formats.container.catalog_coding import encode_catalog
from tests.helpers import snapshot

FRAME = 64 << 10


def pack(sources="src", archive="a.hz", **options):
    """Makes many segments from little data. An update keeps the frame size."""
    return archiver.pack(sources, archive, frame_size=FRAME, **options)


def update(sources="src", **options):
    options = options if os.path.exists("a.hz") and size() else {"frame_size": FRAME, **options}
    summary = archiver.pack(sources, "a.hz", update=True, **options)
    return summary.added, summary.replaced, summary.removed


def paths():
    with archiver.Archive("a.hz") as archive:
        return [entry.path for entry in archive]


def size(archive="a.hz"):
    return os.path.getsize(archive)


def fresh_size():
    return pack("src", "fresh.hz", force=True).archive_bytes


def coded_frames():
    with Reader(b"a.hz") as reader:
        return [reader.store.frames.coded(segment) for segment in reader.segments()]


def all_decoded():
    """Every catalog and every frame, whether an entry uses it or not."""
    parts = []
    with Reader(b"a.hz") as reader:
        for segment in reader.segments():
            with reader.store.frames.hold(segment.stored) as frame:
                parts += [encode_catalog(segment.catalog), bytes(frame.stored())]
    return b"".join(parts)


def hard_links(root):
    names = {}
    for path in sorted(Path(root).rglob("*")):
        names.setdefault(path.lstat().st_ino, []).append(str(path.relative_to(root)))
    return sorted(group for group in names.values() if len(group) > 1)


def assert_equals_folder(**keys):
    shutil.rmtree("out", ignore_errors=True)
    archiver.unpack("a.hz", "out", **keys)
    assert snapshot("out/src") == snapshot("src")
    assert hard_links("out/src") == hard_links("src")
