"""Owners, attributes, ACLs and hard links come out the same with batches and without."""

import errno
import os
import stat
from pathlib import Path

import pytest

import archiver
from archiver.fs import batching
from archiver.unpacking.destination import Destination
from archiver.unpacking.metadata import MetadataWriter
from tests import faults
from tests.archiver.unpacking.test_metadata import ACL, CAPABILITY, acl_for, set_attribute
from tests.crafting import TIME, archive, file, folder, link, segment, shared
from tests.helpers import hz

pytestmark = [
    pytest.mark.skipif(not batching.AVAILABLE, reason="needs batch.c"),
    pytest.mark.skipif(os.geteuid() != 0, reason="only root may give files away"),
    pytest.mark.usefixtures("here"),
]

DEFAULT_ACL = "system.posix_acl_default"
NOTE = (b"user.note", b"a\0b")
OWNER = {"uid": 1234, "gid": 4321}
ORDINARY = archive(
    segment(
        folder("d", 0o2750, attributes=[NOTE], **OWNER),
        file("d/acl", b"1", mode=0o440, attributes=[(ACL.encode(), acl_for(7)), NOTE], **OWNER),
        shared("d/first", b"22", mode=0o664, **OWNER),
        link("d/link", 2, (0, 2), mode=0o664, **OWNER),
        file("d/named", uid=77, gid=78, user=b"root", group=b"no such group"),
        file(
            "d/tool", b"3", mode=0o6755, attributes=[(b"security.capability", CAPABILITY)], **OWNER
        ),
    ),
    segment(
        folder("e", attributes=[(DEFAULT_ACL.encode(), acl_for(8))]),
        folder("e/inner"),
        file("e/inner/empty", attributes=[(b"user.empty", b""), NOTE]),
        link("e/inner/link", 2, (0, 2), mode=0o664, **OWNER),
    ),
)


def described(root):
    """Each path's mode, user, group, links, attributes, time and content."""
    return {
        str(path.relative_to(root)): (
            stat.S_IMODE((status := path.stat()).st_mode),
            status.st_uid,
            status.st_gid,
            status.st_nlink if path.is_file() else None,
            {name: os.getxattr(path, name) for name in os.listxattr(path) if "selinux" not in name},
            status.st_mtime_ns,
            path.is_file() and path.read_bytes(),
        )
        for path in Path(root).rglob("*")
    }


def unpack_into_shared(root, **options):
    """The destination hands down a group and an ACL."""
    os.makedirs(root, exist_ok=True)
    os.chown(root, 0, 99)
    os.chmod(root, 0o2775)
    set_attribute(root, DEFAULT_ACL, acl_for(9))
    set_attribute(root, "user.probe", b"")
    problems = []
    try:
        archiver.unpack("a.hz", root, **options)
    except archiver.Incomplete as incomplete:
        problems = incomplete.entries
    return described(root), problems


@pytest.mark.parametrize(
    "options", [{}, {"preserve_all": True}, {"preserve_all": True, "numeric_owner": True}]
)
def test_both_ways_give_the_same_tree_also_over_an_old_one(monkeypatch, options):
    Path("a.hz").write_bytes(ORDINARY)
    fast = [unpack_into_shared("fast", force=force, **options) for force in (False, True)]
    monkeypatch.setattr(batching, "AVAILABLE", False)
    assert fast == [unpack_into_shared("slow", force=force, **options) for force in (False, True)]


def test_batches_alone_restore_just_what_was_stored(monkeypatch):
    Path("a.hz").write_bytes(ORDINARY)
    monkeypatch.delattr(MetadataWriter, "apply")
    monkeypatch.delattr(Destination, "make_link")
    tree, problems = unpack_into_shared("out", preserve_all=True)
    note, linked = {"user.note": b"a\0b"}, (0o664, 1234, 4321, 3, {}, TIME, b"22")
    assert tree.pop("d/acl")[4].keys() == {ACL, "user.note"}
    assert not problems
    assert tree == {
        "d": (0o2750, 1234, 4321, None, note, TIME, False),
        "d/first": linked,
        "d/link": linked,
        "d/named": (0o644, 0, 78, 1, {}, TIME, b""),
        "d/tool": (0o6755, 1234, 4321, 1, {"security.capability": CAPABILITY}, TIME, b"3"),
        "e": (0o755, 0, 0, None, {DEFAULT_ACL: acl_for(8)}, TIME, False),
        "e/inner": (0o755, 0, 0, None, {}, TIME, False),
        "e/inner/empty": (0o644, 0, 0, 1, {"user.empty": b"", **note}, TIME, b""),
        "e/inner/link": linked,
    }


@pytest.mark.parametrize("make", [file, folder])
@pytest.mark.parametrize(
    ("oddity", "mode"),
    [
        ({"uid": 0xFFFFFFFF}, 0o775),
        ({"gid": 0xFFFFFFFF}, 0o775),
        ({"attributes": [(ACL.encode(), b"no ACL")]}, 0o4705),
        ({"attributes": [(b"unknown.kind", b"")]}, 0o4775),
        ({"attributes": [(b"user.%d" % n, bytes(60_000)) for n in range(3)]}, 0o4775),
    ],
)
def test_what_a_batch_cannot_set_is_left_to_the_careful_way(monkeypatch, make, oddity, mode):
    Path("a.hz").write_bytes(archive(segment(make("odd", mode=0o4775, **oddity), file("z"))))
    fast = unpack_into_shared("fast", preserve_all=True)
    assert fast[0]["odd"][0] & ~stat.S_ISGID == mode
    monkeypatch.setattr(batching, "AVAILABLE", False)
    assert fast == unpack_into_shared("slow", preserve_all=True)


def test_a_file_stays_private_until_it_has_its_owner():
    """The step fails at the owner, and so does the removal of its temporary file."""
    Path("a.hz").write_bytes(archive(segment(file("tool", b"x", mode=0o6777, **OWNER))))
    failing = faults.always_failing(faults.build(Path.cwd()), ["chown", "remove"], errno.EIO)
    assert hz("unpack", "--preserve-all", "a.hz", "out", env=failing).code == 1
    (left,) = Path("out").iterdir()
    assert (left.name[:4], stat.S_IMODE(left.stat().st_mode)) == (".hz-", 0o600)
