import json
import os
import re
import subprocess
import sys
import tarfile
from collections import Counter
from io import BytesIO
from math import log2

import pytest
import zstandard

from tests.helpers import HZ, ROOT, environment, hz, hz_ok, noise, prose, snapshot, write_tree

FILES = {
    "book.txt": prose(300_000),
    "notes/a.TXT": prose(5000, 1),
    "notes/.profile": "x",
    "libnoise.so.1.2": noise(400_000),
}


@pytest.fixture
def tree(tmp_path):
    return write_tree(tmp_path / "tree", FILES)


def stats(*args, **options):
    return json.loads(hz_ok("stats", "--json", *args, **options).out)


def sizes(result):
    return {(method["name"], method["level"]): method["bytes"] for method in result["methods"]}


def packed_size(*args):
    return len(hz_ok("pack", *args, "-").data)


def test_the_input_is_counted_exactly(tree):
    content = b"".join(path.read_bytes() for path in tree.rglob("*") if path.is_file())
    shares = [count / len(content) for count in Counter(content).values()]
    result = stats(tree)
    assert (result["input_bytes"], result["files"]) == (len(content), 4)
    assert result["entropy_bits_per_byte"] == pytest.approx(-sum(p * log2(p) for p in shares))
    for method in result["methods"]:
        assert method["ratio"] == pytest.approx(len(content) / method["bytes"])
        assert method["pack_seconds"] > 0 and method["unpack_seconds"] > 0


@pytest.mark.parametrize(
    ("level", "zstd_levels", "long"),
    [(0, [1, 3], []), (1, [1, 3], [1]), (6, [1, 3, 9], [9]), (9, [1, 3, 19], [19])],
)
def test_each_level_meets_the_zstd_level_that_it_competes_with(tree, level, zstd_levels, long):
    found = sizes(stats(f"-{level}", tree / "notes"))
    expected = [("hz", n) for n in sorted({0, level})] + [("zstd", n) for n in zstd_levels]
    assert list(found) == expected + [("zstd-long", n) for n in long]
    assert found["hz", level] == packed_size(f"-{level}", tree / "notes")


@pytest.mark.slow
def test_hz_has_the_size_that_pack_writes_from_a_folder_or_from_an_archive(tree, tmp_path):
    page = prose(60_000)
    write_tree(tree, {f"many/{n:03}": page + bytes(n) for n in range(150)})
    write_tree(tree, {"large": page * 200, "z copy": FILES["book.txt"], "holes": "start"})
    os.truncate(tree / "holes", 1 << 26)
    (tree / "z link").hardlink_to(tree / "many/149")
    expected = {("hz", level): packed_size(f"-{level}", tree) for level in (0, 3)}
    from_folder = stats("-T1", tree)
    assert sizes(from_folder).items() >= expected.items()
    hz_ok("pack", "-5", tree, tmp_path / "a.hz")
    from_archive = stats("-3", tmp_path / "a.hz")
    assert sizes(from_archive) == sizes(from_folder)
    for key in ("input_bytes", "files", "entropy_bits_per_byte"):
        assert from_archive[key] == from_folder[key]


def test_zstd_gets_names_and_metadata_too(tmp_path):
    tree = write_tree(tmp_path / "t", {noise(20, n).hex(): prose(50, n) for n in range(100)})
    stream = BytesIO()
    with tarfile.open(fileobj=stream, mode="w", format=tarfile.GNU_FORMAT) as tar:
        tar.add(tree, "t")
    expected = len(zstandard.compress(stream.getvalue(), 3))
    assert sizes(stats(tree))["zstd", 3] == pytest.approx(expected, rel=0.05)


def test_types_share_out_the_input_and_the_archive(tree):
    types = {kind["type"]: kind for kind in stats(tree)["types"]}
    found = {name: (kind["files"], kind["input_bytes"]) for name, kind in types.items()}
    assert found == {".so": (1, 400_000), ".txt": (2, 305_000), "(none)": (1, 1)}
    assert types[".so"]["packed_bytes"] > 350_000 > 150_000 > types[".txt"]["packed_bytes"] > 0


def test_repeats_cost_their_type_nothing_and_zstd_may_find_them_too(tmp_path):
    first, text = noise(3_000_000), prose(200_000)
    files = {"a.one": first, "b.two": b"!" + first, "c.copy": first, "d.txt": text}
    result = stats(write_tree(tmp_path / "tree", files))
    packed = {kind["type"]: kind["packed_bytes"] for kind in result["types"]}
    assert packed[".two"] < 1000 and packed[".copy"] == 0
    assert packed[".one"] == pytest.approx(len(first), rel=0.01) and packed[".txt"] > 30_000
    assert result["repeated_bytes"] == pytest.approx(2 * len(first), abs=1000)
    codings = {coding["name"]: coding for coding in result["codings"]}
    assert sum(coding["input_bytes"] for coding in codings.values()) == result["input_bytes"]
    assert codings["repeats"]["saved_bytes"] == result["repeated_bytes"]
    assert codings["match"]["input_bytes"] == pytest.approx(len(text), rel=0.1)
    assert sizes(result)["zstd-long", 3] < 3_300_000 and sizes(result)["zstd", 3] > 9_000_000


@pytest.mark.parametrize("level", [0, 2])
def test_an_archive_is_compared_at_its_own_level_and_its_parts_add_up(tree, tmp_path, level):
    archive = tmp_path / "no suffix"
    hz_ok("pack", f"-{level}", tree, archive)
    for result in (stats(archive), stats("-", stdin=archive.read_bytes())):
        parts = result["archive_parts"]
        assert (result["level"], result["input_bytes"]) == (level, 705_001)
        assert sum(parts.values()) == sizes(result)["hz", level] == archive.stat().st_size
        assert 250_000 < parts["stored"] < 410_000
        assert bool(parts["matches"]) == bool(level)
        assert all(0 < parts[name] < 2000 for name in ("tables", "catalogs", "framing"))


@pytest.mark.parametrize("offset", [0, 100, 200_000, -1])
def test_a_damaged_archive_is_exit_4(tree, tmp_path, offset):
    data = bytearray(hz_ok("pack", tree, "-").data)
    data[offset] ^= 1
    (tmp_path / "a.hz").write_bytes(data)
    result = hz("stats", tmp_path / "a.hz")
    assert (result.code, result.out) == (4, "")
    assert "a.hz is damaged" in result.err


@pytest.mark.parametrize(("path", "files"), [("file", 1), ("folder", 0), ("empty.hz", 0)])
def test_empty_inputs_get_a_report(tmp_path, path, files):
    write_tree(tmp_path, {"file": "", "folder/": ""})
    hz_ok("pack", ".", "../empty.hz", cwd=tmp_path / "folder")
    result = stats(tmp_path / path)
    assert (result["input_bytes"], result["files"]) == (0, files)
    assert result["entropy_bits_per_byte"] == 0
    assert "too small to time" in " ".join(hz_ok("stats", tmp_path / path).out.split())


def test_an_unreadable_file_is_named_once_and_left_out_on_both_sides(tree):
    (tree / "libnoise.so.1.2").chmod(0)
    # Root reads everything, unless it gives that up.
    drop = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] if not os.geteuid() else []
    for command in (["stats", tree], ["pack", "-f", "--stats", tree, tree.parent / "a.hz"]):
        done = subprocess.run(
            [*drop, *HZ, *command, "--json"], capture_output=True, text=True, env=environment()
        )
        result = json.loads(done.stdout)
        assert (done.returncode, done.stderr.count("libnoise")) == (3, 1)
        assert (result["files"], len(result["problems"])) == (3, 1)
        assert max(sizes(result).values()) < 300_000


def test_wrong_requests_get_a_message(tree, tmp_path):
    missing = hz("stats", tmp_path / "absent")
    assert missing.code == 1 and "absent: no such file" in missing.err
    assert hz("stats", "-x", "*.txt", "-", stdin=hz_ok("pack", tree, "-").data).code == 2


def test_nothing_is_left_on_disk(tree, tmp_path):
    archive = hz_ok("pack", tree, "-").data
    before = snapshot(tmp_path)
    for path in (tree, "-"):
        hz_ok("stats", path, stdin=archive, cwd=tmp_path, env={"TMPDIR": str(tmp_path)})
    assert snapshot(tmp_path) == before


@pytest.mark.slow
def test_memory_does_not_follow_the_input_without_the_long_window(tmp_path):
    for number in range(10):
        (tmp_path / str(number)).write_bytes(bytes([number]) * (30 << 20))
    script = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", script, *HZ, "stats", "-0", "-T1", tmp_path]
    peak_kib = int(subprocess.check_output(command, env=environment()).split()[-1])
    for path in tmp_path.iterdir():
        path.unlink()
    assert peak_kib < 200 << 10


def test_pack_stats_is_one_document_with_the_same_choice_of_files(tree):
    archive = tree / "inside.hz"
    result = json.loads(hz_ok("pack", "--stats", "--json", "-2", "-x", "*.so.*", tree, archive).out)
    assert (result["files"], result["input_bytes"], result["content_bytes"]) == (
        3,
        305_001,
        305_001,
    )
    assert sizes(result)["hz", 2] == result["archive_bytes"] == archive.stat().st_size
    assert sizes(result)["zstd", 3] < 1.5 * result["archive_bytes"]


def test_pack_stats_keeps_out_of_an_archive_on_standard_output(tree):
    plain = hz_ok("pack", tree, "-").data
    as_text, as_json = (hz_ok("pack", "--stats", *flags, tree, "-") for flags in ([], ["--json"]))
    assert as_text.data == as_json.data == plain
    assert f"{len(plain):,}" in as_text.err
    assert sizes(json.loads(as_json.err))["hz", 3] == len(plain)


@pytest.mark.parametrize("columns", [30, 50, 80])
def test_the_report_fits_the_terminal_and_keeps_every_figure(tree, tmp_path, columns):
    write_tree(tree, {"more.txt": prose(400_000, 2), "a.[bold]\x1b": "x"})
    hz_ok("pack", tree, tmp_path / "a.hz")
    expected = stats(tmp_path / "a.hz")
    report = hz_ok("stats", tmp_path / "a.hz", env={"COLUMNS": str(columns)})
    assert max(map(len, report.lines)) <= columns
    for size in [*sizes(expected).values(), *expected["archive_parts"].values()]:
        assert f" {size:,}" in report.out
    assert len(re.findall(r"\d\.\d [kMG]B/s", report.out)) == 2 * len(expected["methods"])
    assert ".[bold]\\x1b" in report.out and "\x1b" not in report.out


def test_bars_are_plain_where_the_terminal_has_no_unicode(tree):
    report = hz_ok("stats", tree, env={"PYTHONIOENCODING": "ascii"}).out
    assert "####" in report and "\\u" not in report


def test_progress_shows_when_it_is_asked_for(tree):
    assert "Comparing: " in hz_ok("stats", "--progress", tree).err


def test_a_symlink_or_a_pipe_as_path_stands_for_what_is_behind_it(tmp_path):
    write_tree(tmp_path / "src", {"a": "12345"})
    (tmp_path / "link").symlink_to("src")
    archive = hz_ok("pack", "src", "-", cwd=tmp_path).data
    for path in ("link", "/dev/stdin"):
        result = hz_ok("stats", "--json", path, stdin=archive, cwd=tmp_path)
        assert json.loads(result.out)["input_bytes"] == 5


def test_the_examples_of_the_manual_run(tmp_path):
    write_tree(tmp_path, {"src/main.py": "print(1)"})
    hz_ok("pack", "src", "backup.hz", cwd=tmp_path)
    examples = re.findall(r"^hz (.*?) +#", (ROOT / "docs/stats.md").read_text(), re.MULTILINE)
    assert examples
    for example in examples:
        assert "zstd -3" in hz_ok(*example.split(), cwd=tmp_path).out
