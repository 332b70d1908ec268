"""Times, modes, owners, attributes, links and special files."""

import json
import os
import socket
import stat
import struct
from pathlib import Path

import pytest

from tests.helpers import hz, hz_ok, listed, noise, round_trip, snapshot, write_tree

pytestmark = pytest.mark.usefixtures("here")
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root may do this")

ACL = "system.posix_acl_access"
CAPABILITY = struct.pack("<5I", 0x02000001, 1 << 13, 0, 0, 0)


def acl_for(uid):
    entries = [(1, 6, -1), (2, 4, uid), (4, 0, -1), (0x10, 4, -1), (0x20, 0, -1)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)


def set_attribute(path, name, value):
    try:
        os.setxattr(path, name, value)
    except OSError as error:
        pytest.skip(f"this file system refuses {name}: {error}")


@pytest.mark.parametrize(
    "mtime_ns", [1_600_000_000_123_456_789, -86_400_000_000_001, 2**32 * 10**9]
)
def test_times_come_back_on_files_folders_and_symlinks(mtime_ns):
    write_tree("src", {"d/small": "x", "d/big": noise(100_000)})
    os.symlink("small", "src/d/link")
    for path in ("src/d/small", "src/d/big", "src/d/link", "src/d"):
        os.utime(path, ns=(0, mtime_ns), follow_symlinks=False)
    round_trip()
    assert {time for _, time, _ in snapshot("out/src").values()} == {mtime_ns}


def test_modes_come_back_whatever_the_umask():
    modes = [0o600, 0o666, 0o755, 0o444, 0o1777]
    write_tree("src", {f"{mode:o}{end}": "" for mode in modes for end in ("", "d/")})
    for path in Path("src").iterdir():
        path.chmod(int(path.name.rstrip("d"), 8))
    hz_ok("pack", "src", "a.hz")
    hz_ok("unpack", "a.hz", "out", umask=0o077)
    assert snapshot("out/src") == snapshot("src")


def test_an_ordinary_user_restores_read_only_folders_and_again_with_force(as_user):
    write_tree("src", {"ro/inner/f": "1", "ro/g": "2"})
    for path, mode in (("src/ro/g", 0o400), ("src/ro/inner", 0o500), ("src/ro", 0o555)):
        os.chmod(path, mode)
    assert as_user("pack", "src", "a.hz").code == 0
    for options in ([], ["--force"]):
        assert as_user("unpack", *options, "a.hz", "out").code == 0
        assert snapshot("out/src") == snapshot("src")


@needs_root
def test_setuid_owner_and_attributes_need_preserve_all():
    write_tree("src", {"tool": "x"})
    os.chown("src/tool", 1234, 4321)
    os.chmod("src/tool", 0o6755)
    set_attribute("src/tool", "user.note", b"a\0b")
    set_attribute("src/tool", "security.capability", CAPABILITY)
    round_trip(unpack_options=["--preserve-all"])
    status = os.stat("out/src/tool")
    assert (status.st_uid, status.st_gid, status.st_mode & 0o7777) == (1234, 4321, 0o6755)
    assert os.getxattr("out/src/tool", "security.capability") == CAPABILITY
    hz_ok("unpack", "a.hz", "plain")
    status = os.stat("plain/src/tool")
    assert (status.st_uid, status.st_mode & 0o7777) == (0, 0o755)
    assert os.listxattr("plain/src/tool") == ["user.note"]
    assert os.getxattr("plain/src/tool", "user.note") == b"a\0b"


def test_a_plain_setuid_file_loses_the_bit_by_default():
    write_tree("src", {"tool": "x"})
    os.chmod("src/tool", 0o4755)
    hz_ok("pack", "src", "a.hz")
    hz_ok("unpack", "a.hz", "out")
    assert os.stat("out/src/tool").st_mode & 0o7777 == 0o755


def test_an_ordinary_user_gets_attributes_and_acls_back_on_read_only_files(as_user):
    write_tree("src", {"d/f": "x"})
    set_attribute("src/d", "user.folder", b"1")
    set_attribute("src/d/f", "user.empty", b"")
    set_attribute("src/d/f", ACL, acl_for(1234))
    os.chmod("src/d/f", 0o440)
    assert as_user("pack", "src", "a.hz").code == 0
    assert as_user("unpack", "a.hz", "out").code == 0
    for path, name in (("src/d", "user.folder"), ("src/d/f", "user.empty"), ("src/d/f", ACL)):
        assert os.getxattr(f"out/{path}", name) == os.getxattr(path, name)
    assert snapshot("out/src") == snapshot("src")


def test_a_private_file_is_private_while_it_is_written():
    import archiver

    write_tree("src", {"secret": noise(1 << 20) * 9})
    os.chmod("src/secret", 0o600)
    archiver.pack("src/secret", "a.hz", level=0)
    modes = []

    def look(_progress):
        modes.extend(path.stat().st_mode & 0o777 for path in Path("out/src").glob(".*"))

    archiver.unpack("a.hz", "out", progress=look)
    assert set(modes) == {0o600}


def test_hard_links_come_back_also_to_a_dangling_symlink_and_an_empty_file():
    write_tree("src", {"a": "content", "empty": "", "sub/": ""})
    os.symlink("nowhere", "src/dangling")
    pairs = {"a": "sub/a", "empty": "sub/empty", "dangling": "sub/dangling"}
    for first, second in pairs.items():
        os.link(f"src/{first}", f"src/{second}", follow_symlinks=False)
    round_trip()
    for first, second in pairs.items():
        assert os.lstat(f"out/src/{first}").st_ino == os.lstat(f"out/src/{second}").st_ino
    entry = json.loads(listed("a.hz", "--json", "src/sub/a")[0])
    assert (entry["type"], entry["target"], entry["size"]) == ("hardlink", "src/a", 7)
    assert hz_ok("cat", "a.hz", "src/sub/a").out == "content"


@pytest.mark.parametrize("archive", ["a.hz", "-"])
def test_later_links_have_the_content_when_the_first_is_not_selected(archive):
    write_tree("src", {"a": "content"})
    os.link("src/a", "src/b")
    os.link("src/a", "src/c")
    hz_ok("pack", "src", "a.hz")
    write_tree("out", {"src/a": "a stranger"})
    hz_ok("unpack", archive, "out", "-x", "a", stdin=Path("a.hz").read_bytes())
    assert Path("out/src/b").read_text() == "content"
    assert os.path.samefile("out/src/b", "out/src/c")


def test_symlinks_are_stored_and_never_followed():
    write_tree(".", {"src/": "", "outside/secret": "x"})
    links = {"dangles": "no", "loop": "loop", "absolute": os.path.abspath("outside"), "up": ".."}
    for name, target in links.items():
        os.symlink(target, f"src/{name}")
    round_trip()
    assert listed() == ["src", *(f"src/{name}" for name in sorted(links))]


def test_a_fifo_is_stored_unopened_and_a_socket_is_left_out_with_a_notice():
    os.mkdir("src")
    os.mkfifo("src/fifo", 0o640)
    with socket.socket(socket.AF_UNIX) as server:
        server.bind("src/socket")
    assert "src/socket" in hz_ok("pack", "src", "a.hz", timeout=30).err
    hz_ok("unpack", "a.hz", "out")
    assert snapshot("out/src") == {"fifo": snapshot("src")["fifo"]}
    hz_ok("test", "a.hz", "--against", ".")


@needs_root
def test_devices_need_preserve_all():
    os.mkdir("src")
    try:
        os.mknod("src/char", stat.S_IFCHR | 0o600, os.makedev(1, 3))
        os.mknod("src/block", stat.S_IFBLK | 0o600, os.makedev(240, 70_000))
    except PermissionError:
        pytest.skip("this container forbids devices")
    round_trip(unpack_options=["--preserve-all"])
    assert os.stat("out/src/block").st_rdev == os.makedev(240, 70_000)
    assert [json.loads(line)["type"] for line in listed("a.hz", "--json")[1:]] == ["block", "char"]
    plain = hz("unpack", "a.hz", "plain")
    assert plain.code == 3
    assert "src/char" in plain.err
    assert os.listdir("plain/src") == []


def test_the_long_listing_shows_mode_owner_size_and_time():
    write_tree(".", {"f": "12345"})
    os.chmod("f", 0o640)
    os.utime("f", (0, 86_400))
    hz_ok("pack", "f")
    (line,) = hz_ok("list", "-v", "f.hz", env={"TZ": "UTC"}).lines
    owner = f"{Path('f').owner()}/{Path('f').group()}"
    assert line.split() == ["-rw-r-----", owner, "5", "1970-01-02", "00:00", "f"]


def test_reproducible_archives_ignore_all_but_names_and_content():
    big = noise(100_000) + bytes(200_000)
    files = {"d/a": "text", "d/b": "text", "run": "#!", "big": big, "copy": big}
    for copy, umask in (("one", 0o022), ("two", 0o077)):
        write_tree(f"{copy}/src", files if copy == "one" else dict(reversed(files.items())))
        os.symlink("run", f"{copy}/src/link")
        for path in Path(copy).rglob("*"):
            path.chmod((0o777 if path.is_dir() or path.name in ("run", "link") else 0o666) & ~umask)
    os.unlink("two/src/d/b")
    os.link("two/src/d/a", "two/src/d/b")
    os.truncate("two/src/big", 100_000)
    os.truncate("two/src/big", len(big))
    os.utime("two/src/run", (5, 5))
    set_attribute("two/src/run", "user.x", b"1")
    if os.geteuid() == 0:
        os.chown("two/src/run", 12, 34)
    epoch = {"SOURCE_DATE_EPOCH": "1700000000"}
    one, two = (
        hz_ok("pack", "--reproducible", "src", "-", cwd=c, env=epoch) for c in ("one", "two")
    )
    assert one.data == two.data
    entries = [json.loads(line) for line in hz_ok("list", "--json", "-", stdin=one.data).lines]
    assert {entry["mtime_ns"] for entry in entries} == {1_700_000_000 * 10**9}
    modes = {entry["path"]: entry["mode"] for entry in entries}
    assert (modes["src/d"], modes["src/run"], modes["src/d/a"]) == (0o755, 0o755, 0o644)
    hz_ok("test", "-", "--against", "two", stdin=one.data)
    assert hz("pack", "--reproducible", "one", env={"SOURCE_DATE_EPOCH": "soon"}).code == 2
