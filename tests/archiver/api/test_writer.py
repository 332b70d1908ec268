import array
import io
import os
import time
import zipfile
from pathlib import Path

import pytest

import archiver
from tests.helpers import noise, prose, snapshot, write_tree
from tests.in_process import regular_files, run

pytestmark = pytest.mark.usefixtures("here")


def contents(archive="a.hz", **keys):
    with archiver.Archive(archive, **keys) as opened:
        return {e.path: opened.read(e) for e in opened if e.type in ("file", "hardlink")}


def test_disk_memory_and_streams_mix_across_segments():
    files = {f"d{n % 3}/{n}": noise(n * 9000, n) for n in range(12)}
    write_tree("site", files)
    os.link("site/d1/10", "site/link")
    os.symlink("d0", "site/soft")
    with archiver.Writer("a.hz", threads=2, frame_size=1 << 17) as writer:
        writer.write("z", b"first", mode=0o600, mtime_ns=5)
        writer.add("site", name="www")
        with writer.open("dump/a.sql") as file:
            for _ in range(3):
                file.write(prose(100_000))
        writer.add("site/d2/11")
        writer.write("www/d0/late", array.array("B", b"late"))
        assert not os.path.exists("a.hz")
    archiver.unpack("a.hz", "out")
    assert regular_files("out") == {
        **{f"www/{name}": data for name, data in files.items()},
        "www/link": files["d1/10"],
        "www/d0/late": b"late",
        "site/d2/11": files["d2/11"],
        "dump/a.sql": prose(100_000) * 3,
        "z": b"first",
    }
    assert snapshot("site").items() <= snapshot("out/www").items()
    assert os.path.samefile("out/www/link", "out/www/d1/10")
    assert snapshot("out")["z"][:2] == ("-rw-------", 5)
    assert abs(os.stat("out/dump/a.sql").st_mtime - time.time()) < 600
    summary = writer.close()
    assert (summary.entries, summary.archive_bytes) == (22, os.path.getsize("a.hz"))


def test_many_small_sources_share_a_frame():
    write_tree("src", {str(n): prose(2000) for n in range(50)})
    with archiver.Writer("a.hz", directory="src") as writer:
        for n in range(50):
            writer.add(str(n))
    assert len(contents()) == 50
    assert os.path.getsize("a.hz") < 3000


def test_a_folders_content_can_go_to_the_top():
    write_tree("src", {"a": "a", "b.log": "b"})
    with archiver.Writer("a.hz", exclude="*.log") as writer:
        writer.add("src", name=".")
    assert contents() == {"a": b"a"}


@pytest.mark.parametrize("error", [OSError("mine"), KeyboardInterrupt()], ids=repr)
def test_an_error_in_the_block_goes_on_and_leaves_the_old_archive(error):
    archiver.Writer("a.hz").close()
    before = Path("a.hz").read_bytes()
    with (
        pytest.raises(type(error)) as caught,
        archiver.Writer("a.hz", force=True) as writer,
        writer.open("a") as file,
    ):
        file.write(b"half")
        raise error
    assert caught.value is error
    assert (os.listdir(), Path("a.hz").read_bytes()) == (["a.hz"], before)
    with pytest.raises(archiver.HzError, match="already exists"):
        archiver.Writer("a.hz")


@pytest.mark.parametrize(
    "call",
    [
        lambda writer: writer.write("d/a", b""),
        lambda writer: writer.open("./d//a"),
        lambda writer: writer.add("file", name="d/a"),
        lambda writer: writer.add("missing"),
        lambda writer: writer.write("d", b""),
        lambda writer: writer.write("d/a/b", b""),
        lambda writer: writer.write("../up", b""),
        lambda writer: writer.write("/root", b""),
        lambda writer: writer.write("", b""),
        lambda writer: writer.write("text", "text"),
        lambda writer: writer.write("mode", b"", mode=-1),
        lambda writer: writer.write("time", b"", mtime_ns=1.5),
    ],
)
def test_a_refused_call_adds_nothing_and_others_may_follow(call):
    Path("file").touch()
    with archiver.Writer("a.hz") as writer:
        writer.write("d/a", b"a")
        with pytest.raises(archiver.HzError):
            call(writer)
        writer.write("b", b"b")
    assert contents() == {"b": b"b", "d/a": b"a"}


def test_a_name_that_comes_again_inside_a_folder_gives_the_archive_up():
    write_tree("src", {"a": "disk"})
    with pytest.raises(archiver.HzError, match="given up"), archiver.Writer("a.hz") as writer:
        writer.write("src/a", b"memory")
        with pytest.raises(archiver.HzError, match="src/a: the archive has that name"):
            writer.add("src")
    assert os.listdir() == ["src"]


def test_a_file_left_open_is_an_error():
    with pytest.raises(archiver.HzError, match="still being"), archiver.Writer("a.hz") as writer:
        file = writer.open("a")
        with pytest.raises(archiver.HzError, match="still being"):
            writer.write("b", b"")
    file.close()
    assert os.listdir() == []


def test_half_a_file_is_named_unless_it_is_written_again():
    with (
        pytest.raises(archiver.Incomplete) as caught,
        archiver.Writer("a.hz", frame_size=1 << 17) as writer,
    ):
        for name in ("lost", "again"):
            with pytest.raises(ZeroDivisionError), writer.open(name) as file:
                file.write(noise(200_000))
                raise ZeroDivisionError
        writer.write("again", b"whole")
    assert [problem.path for problem in caught.value.entries] == ["lost"]
    assert run("unpack", "a.hz", "out").code == 3
    assert regular_files("out") == {"again": b"whole"}


def test_half_a_file_is_not_restored_when_a_wrapper_has_closed_it():
    with (
        pytest.raises(archiver.Incomplete) as caught,
        archiver.Writer("a.hz", frame_size=1 << 17) as writer,
    ):
        for name in ("lost", "again"):
            with (
                pytest.raises(ZeroDivisionError),
                writer.open(name) as file,
                io.TextIOWrapper(file, "utf-8") as text,
            ):
                text.write("half")
                raise ZeroDivisionError
        writer.write("again", b"whole")
    assert [problem.path for problem in caught.value.entries] == ["lost"]
    assert run("unpack", "a.hz", "out").code == 3
    assert regular_files("out") == {"again": b"whole"}


def test_other_libraries_write_into_a_file():
    with archiver.Writer("a.hz") as writer:
        with io.TextIOWrapper(writer.open("text"), "utf-8") as text:
            text.write("é")
        with writer.open("zip") as file, zipfile.ZipFile(file, "w") as inner:
            inner.writestr("in", "side")
    found = contents()
    assert found["text"] == "é".encode()
    assert zipfile.ZipFile(io.BytesIO(found["zip"])).read("in") == b"side"


def test_reproducible_archives_are_the_same_in_a_file_and_a_stream():
    stream = io.BytesIO()
    for target in ("a.hz", stream):
        with archiver.Writer(target, reproducible=True) as writer:
            writer.write("a", b"a")
    assert stream.getvalue() == Path("a.hz").read_bytes()


def test_it_protects_as_pack_does():
    assert run("keygen", "key").code == 0
    recipient = next(word for word in Path("key").read_text().split() if word.startswith("age1"))
    with archiver.Writer("a.hz", recipients=recipient, recovery=5) as writer:
        writer.write("a", b"secret")
    assert Path("a.hz").read_bytes().startswith(b"age-encryption.org/v1")
    assert '"recovery_percent": 5' in run("info", "--json", "-i", "key", "a.hz").out
    assert contents(identities="key") == {"a": b"secret"}


def test_progress_can_cancel():
    def cancel(_):
        raise OSError("enough")

    with pytest.raises(OSError, match="enough"), archiver.Writer("a.hz", progress=cancel) as writer:
        writer.write("a", b"a")
    assert os.listdir() == []


def test_an_archive_has_a_length_and_gives_entries_by_path():
    write_tree("src", {"a": "abc"})
    archiver.pack("src", "a.hz")
    archiver.Writer("empty.hz").close()
    with archiver.Archive("a.hz") as opened, archiver.Archive("empty.hz") as empty:
        assert (len(opened), len(empty), bool(empty)) == (2, 0, True)
        assert [opened.entry("src/"), opened.entry("./src/a")] == list(opened)
        with pytest.raises(archiver.HzError, match="is not in"):
            opened.entry("a")
