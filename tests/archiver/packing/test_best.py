"""Level 10, by each of its names."""

import json
from pathlib import Path

import pytest

import archiver
from tests.formats.codec.transforms.chatter import chatter
from tests.helpers import write_tree
from tests.in_process import regular_files, run

pytestmark = pytest.mark.usefixtures("here")

FILES = {"a": chatter(60_000), "b": b"", "c": chatter(9000)[4000:]}


def test_best_is_level_10_and_beats_level_9_on_text():
    write_tree("src", FILES)
    for name, flag in (("best", "--best"), ("ten", "-l10"), ("nine", "-9")):
        assert run("pack", flag, "src", f"{name}.hz").code == 0
    archiver.pack("src", "api.hz", level=10)
    archiver.pack("src", "keyword.hz", best=True)
    assert Path("keyword.hz").read_bytes() == Path("api.hz").read_bytes()
    best, ten, api, nine = (Path(f"{n}.hz").read_bytes() for n in ("best", "ten", "api", "nine"))
    assert best == ten == api
    assert len(best) < 0.95 * len(nine)
    assert run("unpack", "best.hz", "out").code == 0
    assert regular_files("out/src") == FILES


def test_stats_compares_best_with_the_top_level_of_zstd():
    write_tree("src", FILES)
    stats = json.loads(run("stats", "--best", "--json", "src").out)
    assert (stats["level"], stats["zstd_level"]) == (10, 19)
