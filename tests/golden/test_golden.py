"""The archives of every release stay readable. tests/golden/recipe*.py say how they were made."""

import hashlib
import json
import os
import struct
from pathlib import Path

import pytest

from formats.codec import block, inspection
from formats.codec.filters import FILTERS
from formats.codec.reference import decode_frame
from formats.container import catalog, catalog_coding, records
from formats.native import _kernels
from tests.crafting import extents
from tests.helpers import ROOT, hz
from tests.in_process import regular_files, run

GOLDEN = sorted((ROOT / "tests" / "golden").glob("*.hz"))
each_archive = pytest.mark.parametrize("path", GOLDEN, ids=lambda path: path.stem)


def expected_of(path):
    return json.loads(path.with_suffix(".json").read_text())


@each_archive
@pytest.mark.parametrize("kernel", ["python", *_kernels.variants()])
def test_every_decoder_restores_the_content(here, path, kernel):
    result = hz("unpack", path, "out", env={"HZ_KERNEL": kernel})
    assert result.code == (3 if path.stem == "entries" else 0), result.err
    found = {name: hashlib.sha256(data).hexdigest() for name, data in regular_files("out").items()}
    assert found == {e["path"]: e["sha256"] for e in expected_of(path) if "sha256" in e}


@each_archive
def test_the_entries_are_listed_as_they_went_in(path):
    listed = map(json.loads, run("list", "--json", str(path)).lines)
    for found, expected in zip(listed, expected_of(path), strict=True):
        expected.pop("sha256", None)
        expected["path"] = os.fsencode(expected["path"]).decode(errors="replace")
        assert expected.items() <= found.items()


def require_attribute(result, path, name, value):
    """Only a file system that refuses the test's own attribute excuses hz, which must say so."""
    try:
        os.setxattr(".", name, value)
    except OSError:
        assert "the destination refused the extended attributes" in result.err
    else:
        assert os.getxattr(path, name) == value


def test_flags_and_details_keep_their_meaning(here):
    path = str(ROOT / "tests" / "golden" / "entries.hz")
    result = run("unpack", path, "out")
    assert "d/changed: it changed" in result.err
    assert "d/failed: not in the archive" in result.err
    assert os.path.samefile("out/d/text", "out/m/hard")
    assert not os.path.samefile("out/long", "out/m/copy")
    assert (Path("out/m/soft").lstat().st_nlink, os.readlink("out/m/soft")) == (2, "d/text")
    require_attribute(result, "out/d", "user.note", b"a\0b")
    assert " 240,70000 " in run("list", "-v", path, "d.char").out


@pytest.mark.parametrize("level", [0, 3, 9])
def test_links_holes_and_attributes_of_a_real_tree_come_back(here, level):
    result = run("unpack", str(ROOT / "tests" / "golden" / f"tree-{level}.hz"), "out")
    assert os.path.samefile("out/d/large", "out/z/link")
    assert os.path.samefile("out/long", "out/z/long link")
    assert not os.path.samefile("out/d/large", "out/z/late copy")
    assert os.stat("out/sparse").st_blocks * 512 < 1 << 20
    require_attribute(result, "out/d", "user.of a folder", b"\0\xff")


def features_of_frame(frame, size):
    if size:
        yield from (
            ("filter", kind) for kind, _, _ in block.read_filters(block.Reader(frame), size)
        )
    for info in inspection.blocks(frame, size):
        yield "block", info.kind
        if info.kind == "match":
            yield "differences", info.differences
        for stream in info.streams:
            if stream.info.count:
                yield "stream", stream.info.kind
                yield "stream of", stream.role


def items(data, layout):
    """The type and the bytes of each section, or of each detail."""
    while data:
        *_, item_type, size = struct.unpack_from(layout, data)
        start = struct.calcsize(layout)
        yield min(item_type, records.OPTIONAL), data[start : start + size]
        data = data[start + size :]


def features_of_catalog(plain):
    sections = dict(items(plain, "<HI"))
    yield from (("section", section_type) for section_type in sections)
    yield from (("detail", kind) for kind, _ in items(sections.get(10, b""), "<IHI"))
    parsed = catalog_coding.parse_catalog(plain)
    yield from (("kind", kind) for kind in parsed.kinds)
    yield from (("flag", bit) for flags in parsed.flags for bit in range(16) if flags >> bit & 1)


def features_of_archive(data):
    yield "header flags", data[11]
    for start, body, end in extents(data):
        record_type = int.from_bytes(data[start + 4 : start + 6], "little")
        yield "record", min(record_type, records.OPTIONAL)
        if record_type == records.SEGMENT:
            content_size, _, catalog_size, _ = struct.unpack_from("<IQIQ", data, start + 42)
            yield from features_of_catalog(decode_frame(data[start + 66 : body], catalog_size))
            yield from features_of_frame(data[body:end], content_size)


def test_together_they_cover_the_format():
    optional = records.OPTIONAL
    wanted = {
        "header flags": [0, records.REPRODUCIBLE, records.WHOLE_FOLDER],
        "record": [records.SEGMENT, records.INDEX, records.TRAILER, optional],
        "section": [*range(catalog_coding.PATHS, catalog_coding.ORDER + 1), optional],
        "detail": [*range(catalog_coding.TARGET, catalog_coding.GROUP + 1), optional],
        "kind": range(len(catalog.KIND_NAMES)),
        "flag": range(catalog.KNOWN_FLAGS.bit_length()),
        "filter": range(len(FILTERS)),
        "block": ["plain", "match", "numbers", "columns", "sorted", "recoded"],
        "differences": [False, True],
        "stream": ["stored", "repeat", "huffman"],
        "stream of": block.MATCH_STREAMS,
    }
    found = {feature for path in GOLDEN for feature in features_of_archive(path.read_bytes())}
    assert found == {(noun, value) for noun, values in wanted.items() for value in values}
