import fcntl
import io
import os
import shutil
import signal
import tarfile
import zipfile
from pathlib import Path

import pytest

import archiver
from archiver.base.reporting import Report
from archiver.packing.builder import SegmentBuilder
from archiver.packing.packer import open_packer
from archiver.storage.output import open_output
from formats.container.catalog import Row
from formats.container.records import Header
from tests.archiver.converting.foreign import converted, files_in, member, refusal, run, tar_of
from tests.helpers import ROOT, hz, hz_ok, noise, snapshot, write_tree


@pytest.fixture(scope="module")
def packed(rich):
    archiver.pack("tree", rich.with_name("rich.hz"), directory=rich, level=1)
    return rich.with_name("rich.hz")


@pytest.fixture
def small():
    converted(tar_of(member("a", b"text")))
    return Path("out.hz").rename("in.hz")


@pytest.mark.parametrize(
    ("name", "test"),
    [
        ("a.tar", "cat"),
        ("a.tgz", "zcat"),
        ("a.tar.bz2", "bzcat"),
        ("a.TXZ", "xzcat"),
        ("a.tar.zst", "zstdcat"),
    ],
)
def test_tar_finds_no_difference(rich, packed, name, test):
    assert archiver.convert(packed, name, level=1).warnings == []
    assert run(f"{test} < {name} | tar -df - -C {rich} 2>&1") == b""


@pytest.mark.parametrize("program", ["tar", "bsdtar"])
def test_a_tar_unpacks_to_the_tree_that_was_packed(rich, packed, program):
    archiver.convert(packed, "a.tar")
    run(f"mkdir out && {program} -xpf a.tar -C out && 7z t a.tar")
    assert snapshot("out") == snapshot(rich)
    assert os.path.samefile("out/tree/hard link", "out/tree/a/large")


@pytest.mark.parametrize("program", ["tar", "bsdtar"])
def test_tar_restores_attributes_and_acls(program):
    write_tree(".", {"f": "text", "out/": ""})
    try:
        os.setxattr("f", "user.a", b"\0\xff\nvalue")
    except OSError:
        pytest.skip("the file system has no extended attributes")
    run("setfacl -m u:77:r,g:4321:rw f")
    archiver.pack("f", "f.hz")
    archiver.convert("f.hz", "f.tar")
    run(f"{program} --xattrs --acls -xpf f.tar -C out")
    for name in ("user.a", "system.posix_acl_access"):
        assert os.getxattr("out/f", name) == os.getxattr("f", name)


@pytest.mark.parametrize("command", ["unzip -q", "bsdtar -xpf", "7z x"])
def test_a_zip_unpacks_to_the_tree_that_was_packed(plain, command):
    archiver.pack("tree", "a.hz", directory=plain)
    archiver.convert("a.hz", "a.zip")
    run(f"mkdir out && cd out && {command} ../a.zip")
    found, expected = snapshot("out"), snapshot(plain)
    assert found.pop("tree/link")[::2] == expected.pop("tree/link")[::2]  # unzip sets no time
    assert found == expected


def test_what_a_zip_cannot_hold_is_said(rich, packed):
    with pytest.raises(archiver.Incomplete) as caught:
        archiver.convert(packed, "a.zip")
    assert [problem.path for problem in caught.value.entries] == ["tree/fifo"]
    (warning,) = caught.value.summary.warnings
    assert "hard links, which became copies (1 entry)" in warning
    archiver.convert("a.zip", "back.hz")
    archiver.unpack("back.hz", "back")
    found = snapshot(rich).items()
    expected = {path: (mode, time - time % 100, data) for path, (mode, time, data) in found}
    del expected["tree/fifo"]
    assert snapshot("back") == expected


def test_a_large_member_gets_zip64(small, monkeypatch):
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 3)
    archiver.convert(small, "a.zip")
    assert b"PK\6\6" in Path("a.zip").read_bytes()
    assert run("unzip -p a.zip") == b"text"


def test_hz_to_hz_keeps_the_tree_and_the_level_unless_it_is_given(rich, packed):
    archiver.convert(packed, "same.hz")
    archiver.convert(packed, "other.hz", level=0)
    archiver.unpack("other.hz", "out", preserve_all=True)
    assert snapshot("out") == snapshot(rich)
    assert '"level": 1' in hz_ok("info", "--json", "same.hz").out
    assert '"level": 0' in hz_ok("info", "--json", "other.hz").out


def test_a_damaged_archive_gives_no_output():
    converted(tar_of(member("a", noise(5000))))
    data = bytearray(Path("out.hz").read_bytes())
    data[2500] ^= 1
    for name in ("a.hz", "a.zip", "a.tar.zst"):
        with pytest.raises(archiver.DamagedArchive):
            archiver.convert(io.BytesIO(data), name)
    assert os.listdir() == ["out.hz"]


def test_pipes_go_both_ways(small):
    tar = hz_ok("convert", "-", "-", stdin=small.read_bytes()).data
    assert run("tar -xO a", input=tar) == b"text"
    result = hz_ok("convert", "--json", "-", "-", stdin=run("gzip", input=tar))
    assert files_in(io.BytesIO(result.data)) == {"a": b"text"}
    assert '"entries": 1' in result.err


def test_the_exit_code_tells_a_lost_entry_from_damage():
    data = tar_of(member("../a"), member("b"))
    lost, cut = (hz("convert", "-", "a.hz", "-f", stdin=part) for part in (data, data[:700]))
    assert (lost.code, cut.code) == (3, 4)
    assert "../a: left out" in lost.err
    assert "standard input is damaged" in cut.err
    assert files_in("a.hz") == {"b": b""}


def test_an_output_is_replaced_only_by_force_and_never_with_loss_of_the_input(small):
    Path("a.zip").write_text("old")
    with pytest.raises(archiver.HzError, match="already exists"):
        archiver.convert(small, "a.zip")
    archiver.convert(small, "a.zip", force=True)
    archiver.convert(small, small, force=True, level=9)
    shutil.copy("a.zip", "zip.hz")
    with pytest.raises(archiver.HzError, match="both the input and the output"):
        archiver.convert("zip.hz", "zip.hz", force=True)
    assert files_in(small) == {"a": run("unzip -p zip.hz")}


@pytest.mark.parametrize(
    ("source", "target", "options"),
    [
        ("in.hz", "a.7z", {}),
        ("in.tar", "a.zip", {"recovery": 5}),
        ("in.hz", "a.tar", {"recovery": 5}),
        ("in.hz", "a.tgz", {"level": 99}),
    ],
)
def test_what_cannot_be_written_is_wrong_usage(small, source, target, options):
    Path("in.tar").write_bytes(tar_of(member("a")))
    with pytest.raises(archiver.HzError) as caught:
        archiver.convert(source, target, **options)
    assert (caught.value.exit_code, os.path.exists(target)) == (2, False)


def test_a_missing_zstd_is_named(small, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(archiver.HzError, match="cannot run the zstd program"):
        archiver.convert(small, "a.tar.zst")
    assert os.listdir() == ["in.hz"]


def fake_zstd(monkeypatch, script):
    write_tree(".", {"bin/zstd": f"#!/bin/sh\n{script}\n"})
    os.chmod("bin/zstd", 0o755)
    monkeypatch.setenv("PATH", f"{Path('bin').resolve()}:{os.environ['PATH']}")


def test_a_zstd_that_fails_is_noticed_while_sigchld_is_ignored(small, monkeypatch):
    before = signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    try:
        archiver.convert(small, "whole.tar.zst")
        fake_zstd(monkeypatch, "cat >/dev/null; exit 1")
        with pytest.raises(archiver.HzError, match="zstd program failed: status 1"):
            archiver.convert(small, "a.tar.zst")
    finally:
        signal.signal(signal.SIGCHLD, before)
    assert not os.path.exists("a.tar.zst")
    assert run("bsdtar -xOf whole.tar.zst") == b"text"


@pytest.mark.parametrize("script", ["echo no library >&2; exit 127", "exit 1", "kill -9 $$"])
def test_a_zstd_that_cannot_run_is_no_damage(small, monkeypatch, script):
    archiver.convert(small, "a.tar.zst")
    fake_zstd(monkeypatch, script)
    with pytest.raises(archiver.HzError, match="zstd program failed") as caught:
        archiver.convert("a.tar.zst", "a.hz")
    assert caught.value.exit_code == 1


@pytest.mark.parametrize(
    ("name", "count"), [("a.sql.gz", 1), ("a.xz", 1), ("a.TAR.gz", 0), ("a.tgz", 0)]
)
def test_a_name_that_hides_the_tar_gets_a_warning(small, name, count):
    warnings = archiver.convert(small, name, level=0).warnings
    assert ["compressed tar" in warning for warning in warnings] == [True] * count


def test_in_a_zip_the_group_gets_its_own_rights_and_not_the_mask():
    rules = {"SCHILY.acl.access": "user::rw-,user:77:rwx,group::r--,mask::rwx,other::---"}
    converted(tar_of(member("f", mode=0o670, pax_headers=rules)))
    archiver.convert("out.hz", "a.zip")
    with zipfile.ZipFile("a.zip") as made:
        assert made.getinfo("f").external_attr >> 16 & 0o777 == 0o640


def test_a_tar_becomes_a_zip_and_that_another_tar():
    link = member("b", type=tarfile.LNKTYPE, linkname="a")
    Path("in.tar").write_bytes(tar_of(member("a", b"old"), link, member("a", b"newer")))
    summary = archiver.convert("in.tar", "a.zip")
    assert (summary.entries, summary.content_bytes) == (2, 8)
    archiver.convert("a.zip", "back.tgz")
    assert run("tar -tf back.tgz; tar -xOf back.tgz") == b"a\nb\nnewerold"
    with pytest.raises(archiver.HzError, match="both the input and the output"):
        archiver.convert("a.zip", "a.zip", force=True)


def test_in_place_the_archive_is_locked_and_a_change_meanwhile_is_not_undone(small):
    converted(tar_of(member("newer", b"change")))

    def replace_it(_):
        if os.path.exists("out.hz"):
            with small.open("rb") as other, pytest.raises(BlockingIOError):
                fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
            os.rename("out.hz", small)

    with pytest.raises(archiver.HzError, match="changed by another program"):
        archiver.convert(small, small, force=True, progress=replace_it)
    assert (os.listdir(), files_in(small)) == (["in.hz"], {"newer": b"change"})


def test_in_place_only_the_name_that_was_given_is_replaced(small):
    os.link(small, "other.hz")
    before = small.read_bytes()
    archiver.convert(small, small, force=True, level=1)
    assert Path("other.hz").read_bytes() == before != small.read_bytes()
    assert files_in(small) == {"a": b"text"}


def test_a_command_for_hz_archives_names_the_one_that_converts_a_tar():
    Path("a.tar.gz").write_bytes(run("gzip", input=tar_of(member("a"))))
    assert "hz convert a.tar.gz a.hz" in hz("test", "a.tar.gz").err


def test_progress_ends_at_the_total(packed):
    seen = []
    summary = archiver.convert(packed, "a.tar", progress=seen.append)
    assert seen[-1].done_bytes == seen[-1].total_bytes == summary.content_bytes
    assert summary.archive_bytes == os.path.getsize("a.tar")


def test_what_is_no_archive_is_said_to_be_none_of_the_three():
    assert "no tar, zip or hz archive" in refusal(b"just some text")


def test_a_file_that_was_packed_badly_is_named():
    with pytest.raises(archiver.Incomplete) as caught:
        archiver.convert(ROOT / "tests/golden/entries.hz", "a.tar")
    assert [problem.path for problem in caught.value.entries] == ["d/changed", "d/failed"]
    assert b"d/failed" not in run("tar -tf a.tar")


@pytest.mark.parametrize("name", ["a.tar", "a.zip"])
def test_a_name_that_leads_out_is_not_handed_on(name):
    with (
        open_output(b"a.hz", [], False) as output,
        open_packer(output, Header(0), 1, Report()) as packer,
    ):
        builder = SegmentBuilder(4 << 20, packer.pool, packer.push, any_order=True)
        for path in (b"../up", b"/root", b"fine"):
            builder.add(Row(path))
        builder.flush()
    with pytest.raises(archiver.Incomplete, match="2 entries"):
        archiver.convert("a.hz", name)
    assert run(f"bsdtar -tf {name}") == b"fine\n"
