import errno
import os
import signal
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import archiver
from formats.container import catalog
from tests import crafting
from tests.crafting import archive, file, folder, segment, unordered
from tests.helpers import HZ, environment, hz, hz_ok, noise, prose, snapshot, write_tree
from tests.mounting import needs_fuse, unmounting

pytestmark = needs_fuse
FRAME = 16 << 10


@pytest.fixture
def view(here):
    with unmounting(here / "view") as folder:
        yield folder


def mount(data):
    Path("a.hz").write_bytes(data)
    return hz_ok("mount", "a.hz", "view")


def errno_of(call, *arguments):
    with pytest.raises(OSError) as caught:
        call(*arguments)
    return caught.value.errno


def test_a_tree_is_shown_as_it_was_packed_and_cannot_be_changed(view):
    files = {f"many/{n}": str(n) for n in range(300)} | {"many.txt": "", "many-/": ""}
    files |= {"long": prose(400_000), "copy": prose(400_000), b"raw\xff/\xe9": "x", "漢字": "y"}
    source = write_tree("src", files)
    (source / "link").symlink_to(os.fsdecode(b"raw\xff"))
    (source / "long").chmod(0o4751)
    os.utime(source / "copy", ns=(0, -1_500_000_001))
    os.mkfifo(source / "fifo")
    archiver.pack("src", "a,b.hz", frame_size=FRAME)
    assert "fusermount3 -u view" in hz_ok("mount", "a,b.hz", "view").err
    assert snapshot(view / "src") == snapshot("src")
    wanted = os.ST_RDONLY | os.ST_NOSUID | os.ST_NODEV
    assert os.statvfs(view).f_flag & wanted == wanted
    assert errno_of(open, view / "src/long", "r+") == errno.EROFS
    assert errno_of(os.stat, view / "src/man") == errno.ENOENT
    again = hz("mount", "a,b.hz", "view")
    assert again.code == 1 and "something is mounted there" in again.err


def test_hard_links_share_an_inode_and_attributes_but_copies_do_not(view):
    source = write_tree("src", {"a": noise(50_000), "copy": noise(50_000), "empty": ""})
    os.setxattr(source / "a", "user.note", b"\0\xff")
    for first, name in (("a", "b"), ("a", "z"), ("empty", "empty2"), ("copy", "copy2")):
        os.link(source / first, source / name)
    archiver.pack("src", "a.hz", frame_size=FRAME)
    hz_ok("mount", "a.hz", "view")
    groups = {}
    for path in sorted((view / "src").iterdir()):
        groups.setdefault(path.stat().st_ino, []).append((path.name, path.stat().st_nlink))
    assert list(groups.values()) == [
        [("a", 3), ("b", 3), ("z", 3)],
        [("copy", 2), ("copy2", 2)],
        [("empty", 2), ("empty2", 2)],
    ]
    for name in "abz":
        assert (view / "src" / name).read_bytes() == noise(50_000)
        assert os.listxattr(view / "src" / name) == ["user.note"]
        assert os.getxattr(view / "src" / name, "user.note") == b"\0\xff"
    assert errno_of(os.getxattr, view / "src/copy", "user.note") == errno.ENODATA


def test_owners_devices_and_holes_are_shown(view):
    pieces = [catalog.Piece(1 << 20, 4096), catalog.Piece((1 << 20) + 4096, 4096)]
    flags = catalog.PIECED | catalog.SHARED
    mount(
        archive(
            segment(
                crafting.entry("device", catalog.CHAR_DEVICE, device=(4, 300), uid=7, gid=8),
                file("sparse", b"x" * 8192, size=1 << 40, pieces=pieces, flags=flags),
                crafting.copy("sparse2", 1 << 40, (0, 1)),
            )
        )
    )
    status = (view / "device").stat()
    assert stat.S_ISCHR(status.st_mode) and status.st_rdev == os.makedev(4, 300)
    assert (status.st_uid, status.st_gid) == (7, 8)
    for name in ("sparse", "sparse2"):
        with open(view / name, "rb", buffering=0) as sparse:
            status = os.fstat(sparse.fileno())
            assert (status.st_size, status.st_blocks) == (1 << 40, 16)
            assert sparse.seek(5, os.SEEK_HOLE) == 5
            assert sparse.seek(5, os.SEEK_DATA) == 1 << 20
            assert sparse.seek(1 << 20, os.SEEK_HOLE) == (1 << 20) + 8192
            assert errno_of(sparse.seek, 2 << 20, os.SEEK_DATA) == errno.ENXIO
            assert os.pread(sparse.fileno(), 4, (1 << 20) - 2) == b"\0\0xx"


def test_any_order_implied_folders_and_unsafe_paths(view):
    result = mount(
        archive(
            unordered(file("z/y/x", b"old"), file("../out", b"!"), file("z.txt", b"t")),
            unordered(
                file("z/y/x", b"new", flags=catalog.SUPERSEDES),
                file("/abs", b"!"),
                file("n" * 2000, b"!"),
                file("a/failed", flags=catalog.FAILED),
                folder("z", mode=0o700),
            ),
        )
    )
    assert "left out 3 entries" in result.err
    modes = {path: found[0] for path, found in snapshot(view).items()}
    text = "-rw-r--r--"
    assert modes == {"z": "drwx------", "z/y": "drwxr-xr-x", "z/y/x": text, "z.txt": text}
    assert (view / "z/y/x").read_bytes() == b"new"
    assert len({(view / path).stat().st_ino for path in [".", *modes]}) == 5


def test_an_empty_archive_is_an_empty_folder(view):
    mount(archive())
    assert os.path.ismount(view) and os.listdir(view) == []


def test_eight_readers_get_the_right_bytes_from_encrypted_volumes(view):
    files = {str(n): noise(100_000, n) for n in range(8)}
    write_tree("src", files)
    key = hz_ok("keygen", "key").out.split()[-1]
    archiver.pack("src", "a.hz", frame_size=FRAME, recipients=[key], volume_size=100_000)
    hz_ok("mount", "-i", "key", "a.hz", "view")
    with ThreadPoolExecutor(8) as pool:
        found = pool.map(lambda name: (view / "src" / name).read_bytes(), files)
        assert list(found) == list(files.values())


def test_an_archive_from_a_pipe_is_mounted(view):
    hz_ok("mount", "-", "view", stdin=archive(segment(file("a", b"piped"))))
    assert (view / "a").read_bytes() == b"piped"


def test_damage_is_an_io_error_for_its_files_and_a_signal_unmounts(view):
    data = bytearray(archive(segment(file("bad", noise(9000))), segment(file("good", b"fine"))))
    data[crafting.extents(data)[0].body + 100] ^= 1
    Path("a.hz").write_bytes(data)
    command = [*HZ, "mount", "--foreground", "a.hz", "view"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, env=environment(), text=True) as process:
        try:
            assert process.stderr.readline().startswith("Mounted")
            assert errno_of((view / "bad").read_bytes) == errno.EIO
            assert (view / "good").read_bytes() == b"fine"
        finally:
            process.send_signal(signal.SIGTERM)
        assert process.stderr.read().count("cannot read bad: a.hz is damaged") == 1
    assert process.returncode == 0 and not os.path.ismount(view)


@pytest.mark.parametrize(
    ("arguments", "env", "code", "words"),
    [
        (["cut.hz", "view"], {}, 4, "is cut short"),
        (["a.hz", "nowhere"], {}, 1, "mkdir -p nowhere"),
        (["a.hz", "."], {}, 1, "it is not empty"),
        (["a.hz", "view"], {"FUSE_LIBRARY_PATH": "/no/libfuse3.so"}, 1, "apt install fuse3"),
    ],
)
def test_a_refusal_is_one_message(view, arguments, env, code, words):
    Path("a.hz").write_bytes(crafting.every_kind())
    Path("cut.hz").write_bytes(crafting.every_kind()[:-200])
    result = hz("mount", *arguments, env=env)
    assert (result.code, result.err.count("hz: ")) == (code, 1) and words in result.err
    assert not os.path.ismount(view)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("sys.modules['mfusepy'] = None", "-m pip install 'mfusepy"),
        ("serving._OPTIONS['nonsense'] = True", "cannot mount on view: fuse: unknown option"),
    ],
)
def test_what_is_wrong_with_fuse_reaches_the_caller(view, fault, words):
    Path("a.hz").write_bytes(archive())
    script = f"import sys, archiver.cli\nfrom archiver.mounting import serving\n{fault}\n"
    command = [sys.executable, "-c", script + "archiver.cli.run()", "mount", "a.hz", "view"]
    done = subprocess.run(command, capture_output=True, text=True, env=environment())
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 2) and words in done.stderr
