"""`hz info` sums an archive up from its catalogs."""

import json

import pytest

from tests.crafting import archive, copy, extents, file, link, repeating, segment, shared
from tests.helpers import ROOT
from tests.in_process import SOURCES, read, run

pytestmark = pytest.mark.usefixtures("here")

DATA = archive(
    segment(shared("a", b"0123456789")),
    repeating([file("b", b"new01234")], b"new", [(0, b"0123456789")], [(3, 5, 2, 5)]),
    segment(copy("c", 10, (0, 0)), link("d", 10, (0, 0))),
)


@pytest.mark.parametrize("source", SOURCES)
def test_it_counts_repeats_copies_and_links_as_references(source):
    assert json.loads(read("info", DATA, "--json", source=source).out) == {
        "format_version": 2,
        "level": 1,
        "entries": 4,
        "content_bytes": 38,
        "archive_bytes": len(DATA),
        "repeated_bytes": 25,
        "encrypted": False,
        "recovery_percent": 0,
        "volumes": 1,
        "bases": [],
    }
    assert "25 B stored as references, 65.8%" in read("info", DATA, source=source).out


def test_it_names_the_version_of_an_old_archive():
    assert "version 1, level 9" in run("info", str(ROOT / "tests/golden/text-9.hz")).out
    assert run("info", str(ROOT / "tests/golden/empty.hz")).code == 0


def test_it_decodes_no_content_but_notices_a_cut():
    damaged = bytearray(DATA)
    damaged[extents(DATA)[0].end - 1] ^= 1
    assert (read("info", bytes(damaged)).code, read("info", DATA[:-1]).code) == (0, 4)
