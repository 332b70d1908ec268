"""Who may do what: with what is restored, with a replaced archive, and in the destination."""

import errno
import os
import stat
import struct
from pathlib import Path

import pytest

import archiver
from archiver.fs import batching, metadata
from archiver.unpacking import planner
from tests.helpers import write_tree
from tests.in_process import regular_files, run

pytestmark = pytest.mark.usefixtures("here")
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root may do this")

ACCESS, DEFAULT = "system.posix_acl_access", "system.posix_acl_default"
# The owner and user 777 may read and write, the group may read. The mode shows as 660.
RULES = [(1, 6, -1), (2, 6, 777), (4, 4, -1), (0x10, 6, -1), (0x20, 0, -1)]
ACL = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *rule) for rule in RULES)


def set_acl(path, name=ACCESS):
    try:
        os.setxattr(path, name, ACL)
    except OSError as error:
        pytest.skip(f"this file system has no ACLs: {error}")


def mode_of(path):
    return stat.S_IMODE(os.stat(path).st_mode)


def test_preserve_all_takes_no_acl_from_the_destination():
    write_tree(".", {"src/sub/f": "x", "out/": ""})
    os.mkfifo("src/fifo")
    archiver.pack("src", "a.hz")
    set_acl("out", DEFAULT)
    archiver.unpack("a.hz", "out", preserve_all=True)
    assert [os.listxattr(path) for path in Path("out").rglob("*")] == [[]] * 4


@pytest.mark.parametrize(("has_acls", "mode"), [(True, 0o660), (False, 0o640)])
def test_the_group_never_has_the_rights_of_the_mask(monkeypatch, has_acls, mode):
    write_tree(".", {"f": "x"})
    set_acl("f")
    archiver.pack("f", "a.hz")
    setxattr, modes_before = os.setxattr, []

    def watched(fd, *args, **options):
        modes_before.append(mode_of(fd))
        if not has_acls:
            raise OSError(errno.ENOTSUP, "no ACLs")
        setxattr(fd, *args, **options)

    monkeypatch.setattr(os, "setxattr", watched)
    monkeypatch.setattr(batching, "AVAILABLE", False)  # its calls would pass this by
    summary = archiver.unpack("a.hz", "out")
    assert (modes_before, mode_of("out/f"), not summary.warnings) == ([0o600], mode, has_acls)


def test_a_folder_is_packed_with_its_acl_where_proc_is_missing(monkeypatch):
    write_tree(".", {"src/sub/": ""})
    set_acl("src/sub", DEFAULT)
    monkeypatch.setattr(metadata, "_DESCRIPTORS", os.path.abspath(b"no-proc") + b"/")
    archiver.pack("src", "a.hz")
    archiver.unpack("a.hz", "out")
    assert os.getxattr("out/src/sub", DEFAULT) == ACL


def test_a_system_without_attribute_calls_says_that_it_compares_none(monkeypatch):
    write_tree(".", {"f": "x"})
    set_acl("f")
    archiver.pack("f", "a.hz")
    monkeypatch.delattr(os, "getxattr")
    result = run("test", "a.hz", "--against", ".")
    assert (result.code, "not compared" in result.err) == (0, True)


def test_folders_in_a_shared_folder_stay_shared_and_still_match():
    write_tree(".", {"src/plain/": "", "src/marked/": "", "team/": ""})
    os.chmod("src/plain", 0o750)
    set_acl("src/marked", DEFAULT)
    archiver.pack("src/plain", "plain.hz")
    archiver.pack("src/marked", "marked.hz")
    os.chmod("team", 0o2770)
    for name in ("plain", "marked"):
        archiver.unpack(f"{name}.hz", "team")
        assert mode_of(f"team/src/{name}") == mode_of(f"src/{name}") | stat.S_ISGID
    assert run("test", "plain.hz", "--against", "team").code == 0
    os.chmod("src/plain", 0o2750)
    assert run("test", "plain.hz", "--against", ".").lines == ["changed: src/plain (mode)"]


@needs_root
@pytest.mark.parametrize(("numeric_owner", "uid"), [(False, 55), (True, 1234)])
def test_numeric_owner_ignores_names(monkeypatch, numeric_owner, uid):
    write_tree(".", {"f": "x"})
    os.chown("f", 1234, 1234)
    archiver.pack("f", "a.hz")
    monkeypatch.setattr(planner, "_owner_number", lambda *_: 55)
    archiver.unpack("a.hz", directory="out", preserve_all=True, numeric_owner=numeric_owner)
    assert os.stat("out/f").st_uid == uid


@needs_root
@pytest.mark.parametrize("has_acl", [False, True])
def test_a_replaced_archive_keeps_its_owner_group_mode_and_acl(has_acl):
    write_tree(".", {"f": "x", "store/a.hz": "old"})
    os.chown("store/a.hz", 12, 34)
    os.chmod("store/a.hz", 0o660)
    set_acl(*(["store/a.hz"] if has_acl else ["store", DEFAULT]))
    archiver.pack("f", "store/a.hz", force=True)
    status = os.stat("store/a.hz")
    assert (status.st_uid, status.st_gid, mode_of("store/a.hz")) == (12, 34, 0o660)
    assert os.listxattr("store/a.hz") == [ACCESS] * has_acl


def test_a_folder_that_may_not_be_written_costs_only_what_belongs_in_it(as_user):
    write_tree(".", {"src/a/new/x": "1", "src/a/y": "2", "src/b/z": "3", "out/src/a/": ""})
    archiver.pack("src", "a.hz")
    for path in ("out/src/a", "out"):
        os.chmod(path, 0o555)
    result = as_user("unpack", "a.hz", "out")
    assert (result.code, regular_files("out")) == (3, {"src/b/z": b"3"})
    assert all(f"src/a/{name}: not restored" in result.err for name in ("new", "new/x", "y"))


@pytest.mark.parametrize("archive", ["a.hz", "-"])
def test_a_destination_that_takes_nothing_is_a_failure(as_user, archive):
    write_tree(".", {"src/x": "1", "out/": ""})
    archiver.pack("src", "a.hz")
    os.chmod("out", 0o555)
    result = as_user("unpack", archive, "out", stdin=Path("a.hz").read_bytes())
    assert (result.code, "cannot unpack into out: permission denied" in result.err) == (1, True)


@needs_root
@pytest.mark.parametrize("mode", [0o500, 0o300, 0o000])
def test_force_gets_into_closed_folders_and_closes_them_again(as_user, mode):
    write_tree(".", {"src/a/b/x": "new", "out/src/a/b/x": "old"})
    for path in ("src/a", "src/a/b", "out/src/a", "out/src/a/b"):
        os.chmod(path, mode)
    archiver.pack("src", "a.hz")
    for only in (["--only", "src/a/b/x"], []):
        assert as_user("unpack", "-f", *only, "a.hz", "out").code == 0
        assert regular_files("out") == {"src/a/b/x": b"new"}
        assert mode_of("out/src/a") == mode_of("out/src/a/b") == mode


def test_a_second_unpack_does_not_hand_down_the_archives_own_default_acl():
    write_tree("src", {"f": "x"})
    set_acl("src", DEFAULT)
    archiver.pack("src", "a.hz")
    for _ in range(2):
        archiver.unpack("a.hz", "out", force=True)
        assert (os.listxattr("out/src/f"), os.getxattr("out/src", DEFAULT)) == ([], ACL)
