"""`list`, `unpack`, `cat` and `grep` on a tar or a zip as it is."""

import gzip
import io
import json
import os
import random
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

from formats.recompression import deflate
from tests.in_process import SOURCES, read, regular_files, run

LONG = random.Random(1).randbytes(1 << 16) * 80
FILES = {"top/a.txt": b"one\nneedle\n", "top/empty": b"", "top/sub/long": LONG, "top/z": b"last\n"}


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def member(name, kind, **fields):
    info = tarfile.TarInfo(name)
    info.type = kind
    for field, value in fields.items():
        setattr(info, field, value)
    return info


def folder(name, mode=0o755):
    return member(name, tarfile.DIRTYPE, mode=mode, mtime=1000)


def link(name, target):
    return member(name, tarfile.LNKTYPE, linkname=target)


def tar_of(*members):
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w") as tar:
        for item in members:
            if isinstance(item, tarfile.TarInfo):
                tar.addfile(item)
            else:
                tar.addfile(
                    member(item[0], tarfile.REGTYPE, size=len(item[1])), io.BytesIO(item[1])
                )
    return out.getvalue()


def zip_of(*members):
    with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
        for name, data in members:
            archive.writestr(name, data)
    return out.getvalue()


def tgz_of(*members):
    return gzip.compress(tar_of(*members), 0)


each_format = pytest.mark.parametrize("make", [tar_of, tgz_of, zip_of])
each_source = pytest.mark.parametrize("source", SOURCES)


def output_of(*args, **keywords):
    result = read(*args, **keywords)
    assert result.code == 0, result.err
    return result.data


@each_format
@each_source
def test_all_four_commands_read_it(make, source):
    data = make(*FILES.items())
    result = json.loads(output_of("unpack", data, "out", "--json", source=source))
    assert regular_files("out") == FILES
    assert (result["entries"], result["content_bytes"]) == (4, sum(map(len, FILES.values())))
    assert output_of("list", data, source=source).decode().split() == list(FILES)
    wanted = ["top/z", "top/sub/long", "top/empty", "top/z"]
    assert output_of("cat", data, *wanted, source=source) == b"".join(map(FILES.get, wanted))
    found = run("grep", "-n", "needle", "-" if source == "pipe" else "a.hz", stdin=data)
    assert (found.code, found.data) == (0, b"top/a.txt:2:needle\n")


@pytest.mark.parametrize("flags", [["-v"], ["--json"], ["-v", "--depth", "1"], ["*/b"]])
def test_the_listing_is_that_of_the_converted_archive(flags):
    data = tgz_of(("d/b", b"1"), link("d/a", "d/b"), folder("d"), ("d/b", b"22"), ("c", b""))
    listed = output_of("list", data, *flags)
    assert run("convert", "a.hz", "b.hz").code == 0
    assert listed and listed == run("list", "b.hz", *flags).data


@each_source
@pytest.mark.parametrize("flags", [[], ["-f"], ["--skip-existing"], ["-x", "other"]])
def test_a_later_member_supersedes_an_earlier_one(source, flags):
    data = tar_of(
        *(folder("d", 0o700), ("d/a", b"old"), link("d/b", "d/a"), ("f", b"file"), folder("e")),
        *(("d/a", LONG), folder("d", 0o750), folder("f"), ("f/x", b"x"), ("e", b"e")),
    )
    output_of("unpack", data, "out", *flags, source=source)
    assert regular_files("out") == {"d/a": LONG, "d/b": b"old", "f/x": b"x", "e": b"e"}
    assert os.stat("out/d").st_mode & 0o777 == 0o750
    assert output_of("cat", data, "d/a", source=source) == LONG


@each_format
@each_source
def test_nothing_is_replaced_unasked(make, source):
    data = make(("a", b"new"), ("b", b"new"))
    os.mkdir("out")
    Path("out/b").write_bytes(b"mine")
    assert read("unpack", data, "out", source=source).code == 1
    assert Path("out/b").read_bytes() == b"mine"
    assert source == "pipe" or os.listdir("out") == ["b"]
    output_of("unpack", data, "out", "--skip-existing", source=source)
    assert regular_files("out") == {"a": b"new", "b": b"mine"}
    output_of("unpack", data, "out", "-f", source=source)
    assert regular_files("out") == {"a": b"new", "b": b"new"}


def test_a_repeated_member_does_not_replace_a_file_that_was_skipped():
    os.mkdir("out")
    Path("out/a").write_bytes(b"mine")
    output_of("unpack", tar_of(("a", b"1"), ("a", b"2")), "out", "--skip-existing", source="pipe")
    assert regular_files("out") == {"a": b"mine"}


def test_force_does_not_replace_the_tar_itself():
    data = tgz_of(("d/x", b"x"), ("a.hz", b"other"))
    assert read("unpack", data, "-f").code == 3
    assert Path("a.hz").read_bytes() == data


@each_source
def test_nothing_is_written_outside(source):
    os.mkdir("outside")
    way_out = member("way", tarfile.SYMTYPE, linkname="../outside")
    data = tar_of(way_out, ("way/x", b"x"), ("../outside/y", b"y"), ("fine", b"fine"))
    assert read("unpack", data, "out", source=source).code == 3
    assert (os.listdir("outside"), regular_files("out")) == ([], {"fine": b"fine"})


def test_hard_links_also_to_a_member_that_is_not_chosen():
    data = tgz_of(("a", b"needle\n"), ("long", LONG), link("d/b", "a"), link("d/c", "a"))
    output_of("unpack", data, "all", source="pipe")
    assert os.stat("all/a").st_nlink == 3
    output_of("unpack", data, "out", "--only", "d", "--strip-components", "1")
    assert regular_files("out") == {"b": b"needle\n", "c": b"needle\n"}
    assert os.path.samefile("out/b", "out/c")
    assert output_of("cat", data, "d/c") == b"needle\n"
    assert run("grep", "needle", "a.hz", "-x", "c").data == b"a:needle\nd/b:needle\n"
    assert read("unpack", data, "piped", "--only", "d", source="pipe").code == 3
    assert read("cat", data, "d/c", source="pipe").code == 1


@each_source
def test_a_folder_whose_row_comes_late_gets_its_metadata(source):
    data = tar_of(("d/e/long", LONG), folder("d/e", 0o710), folder("d", 0o750))
    output_of("unpack", data, "out", *(["-x", "no"] if source == "file" else []), source=source)
    found = [(s.st_mode & 0o777, s.st_mtime) for s in map(os.stat, ["out/d", "out/d/e"])]
    assert found == [(0o750, 1000), (0o710, 1000)]


def test_a_sparse_file_keeps_its_holes():
    with open("sparse", "wb") as file:
        file.seek(8 << 20)
        file.write(b"data")
        file.truncate(9 << 20)
    subprocess.run(["tar", "-cSf", "s.tar", "sparse"], check=True)
    assert run("unpack", "s.tar", "out").code == 0
    assert Path("out/sparse").read_bytes() == Path("sparse").read_bytes()
    assert os.stat("out/sparse").st_blocks < 2048


@each_format
@each_source
def test_max_size_leaves_no_partial_file(make, source):
    result = read("unpack", make(("long", LONG)), "out", "--max-size", "3M", source=source)
    assert (result.code, regular_files("out")) == (1, {}) and "--max-size" in result.err


def test_a_zip_member_with_a_wrong_checksum_gets_no_name_and_costs_no_other():
    data = bytearray(zip_of(*FILES.items()))
    data[len(data) // 2] ^= 1
    assert read("unpack", data, "out").code == 4
    assert regular_files("out") == {"top/a.txt": FILES["top/a.txt"], "top/empty": b""}
    assert read("cat", data, "top/sub/long").code == 4
    assert output_of("cat", data, "top/z") == b"last\n"
    assert len(output_of("list", data).split()) == 4
    output_of("unpack", data, "part", "-x", "long")


def test_a_late_checksum_says_what_it_means_for_restored_files():
    data = bytearray(tgz_of(*FILES.items()))
    data[-6] ^= 1
    result = read("unpack", data, "out")
    assert result.code == 4 and "Do not trust the 2 entries" in result.err


@each_source
def test_a_dry_run_writes_nothing(source):
    planned = output_of("unpack", tgz_of(*FILES.items()), "out", "-n", source=source)
    assert planned.decode().split() == list(FILES) and not os.path.exists("out")


def test_name_encoding():
    data = zip_of(("XX", b"text\n")).replace(b"XX", "да".encode("cp866"))
    flag = ("--name-encoding", "cp866")
    assert output_of("list", data, *flag) == "да\n".encode()
    assert output_of("cat", data, "да", *flag) == b"text\n"
    assert run("grep", "-l", "text", "a.hz", *flag).data == "да\n".encode()
    output_of("unpack", data, "out", *flag)
    assert os.listdir("out") == ["да"]


def test_a_damaged_archive_that_holds_a_zip_is_damaged():
    Path("inner.zip").write_bytes(zip_of(("noise", random.Random(2).randbytes(9000))))
    assert run("pack", "inner.zip", "outer.hz").code == 0
    assert read("list", b"?" * 16 + Path("outer.hz").read_bytes()[16:]).code == 4


def test_an_hz_archive_loads_nothing_for_tar_or_zip():
    Path("a").write_bytes(b"a")
    assert run("pack", "a", "a.hz").code == 0
    script = (
        "import sys; from archiver import cli; assert not cli.main(['unpack', 'a.hz', 'out']); "
        "print([name for name in sys.modules if 'foreign' in name or 'packing.builder' in name])"
    )
    assert subprocess.check_output([sys.executable, "-c", script]) == b"[]\n"


def test_deflate64_is_read_with_the_kernels_and_named_without(monkeypatch):
    content = random.Random(3).randbytes(40_000) * 3  # further apart than deflate reaches
    Path("x").write_bytes(content)
    subprocess.run(["7z", "a", "-mm=Deflate64", "a.zip", "x"], check=True, capture_output=True)
    assert os.path.getsize("a.zip") < 50_000
    if deflate.NATIVE:
        assert run("cat", "a.zip", "x").data == content
    monkeypatch.setattr(deflate, "NATIVE", False)
    result = run("unpack", "a.zip", "out")
    assert (result.code, regular_files("out")) == (3, {})
    assert "Deflate64 needs the C kernels" in result.err


@pytest.mark.parametrize(
    "flags, fields", [(0, b""), (4, b"\2\0\0\0"), (8, b"name\0"), (29, b"\1\0xname\0note\0")]
)
def test_a_gzip_stream_is_checked_whatever_its_header(flags, fields):
    tar = tar_of(("a", b"text"))
    first = gzip.compress(tar[:600])
    first = first[:3] + bytes([flags]) + first[4:10] + fields + first[10:]
    rest = gzip.compress(tar[600:])
    assert output_of("cat", first + rest, "a") == b"text"
    for position in (len(first) - 8, len(first) - 1):
        wrong = bytearray(first + rest)
        wrong[position] ^= 1
        assert read("list", wrong).code == 4
    assert read("list", (first + rest)[:-3]).code == 4


def test_a_compressed_file_that_is_no_tar_leaves_no_destination():
    result = read("unpack", gzip.compress(b"text"), "out")
    assert (result.code, os.path.exists("out")) == (4, False)
    assert "gzip -d" in result.err
