import io
import os
import stat
import struct
import zipfile
import zlib
from pathlib import Path

import pytest

import archiver
from tests.archiver.converting.foreign import converted, refusal, run, zip_of
from tests.helpers import prose, snapshot

TWO = zip_of(("a", b"first"), ("b", b"other"))


def info(name, **fields):
    made = zipfile.ZipInfo(name)
    for field, value in fields.items():
        setattr(made, field, value)
    return made


def patched(data, offset, value, which=0):
    """Changes four bytes of a member's record in the directory."""
    start = data.index(b"PK\1\2")
    for _ in range(which):
        start = data.index(b"PK\1\2", start + 1)
    return data[: start + offset] + struct.pack("<I", value) + data[start + offset + 4 :]


def without_times_of_links(folder):
    found = snapshot(folder).items()
    return {path: (mode, mode[0] == "l" or time, data) for path, (mode, time, data) in found}


@pytest.mark.parametrize(
    ("pack", "unpack"),
    [
        *((f"zip -qry {flag} $OUT tree", "unzip -q") for flag in ("", "-0", "-fz", "-Z bzip2")),
        ("zip -qry -X $OUT tree", "unzip -q"),
        ("bsdtar --format=zip -cf - tree | cat > $OUT", "bsdtar -xpf"),
        ("7z a -snl $OUT tree", "7z x"),
        ("7z a -snl -mm=LZMA $OUT tree", "7z x"),
        ("7z a -snl -mm=LZMA:eos=off $OUT tree", "7z x"),
    ],
)
def test_a_zip_unpacks_as_with_its_own_program(plain, here, pack, unpack):
    run(f"OUT={here}/in.zip; cd {plain}; {pack}; mkdir {here}/theirs; cd $_; {unpack} $OUT")
    archiver.convert("in.zip", "out.hz")
    archiver.unpack("out.hz", "ours", preserve_all=True)
    assert without_times_of_links("ours") == without_times_of_links("theirs") != {}


def test_a_wheel_has_no_folders_and_may_have_no_types():
    script = info("p-1.data/scripts/run", external_attr=0o755 << 16)
    module = info("p/__init__.py", external_attr=0o100644 << 16)
    Path("p.whl").write_bytes(zip_of((module, "pass"), (script, "#!"), method=zipfile.ZIP_DEFLATED))
    archiver.convert("p.whl", "out.hz")
    archiver.unpack("out.hz", "ours")
    run("unzip -q p.whl -d theirs")
    ours, theirs = snapshot("ours"), snapshot("theirs")
    assert ours.keys() == theirs.keys()
    assert all(ours[path] == theirs[path] for path in (script.filename, module.filename))


def test_names_in_old_encodings_are_read():
    unicode_path = struct.pack("<HHBI", 0x7075, 7, 1, zlib.crc32(b"c\xa6")) + "Ж".encode()
    data = zip_of(
        (info("dos\\aX", create_system=0), b"1"),
        (info("bX", create_system=3), b"2"),
        (info("cX", create_system=0, extra=unicode_path), b"3"),
        (info("dXX", create_system=0), b"4"),
    )
    for old, new in ((b"aX", b"a\x81"), (b"bX", b"b\xff"), (b"cX", b"c\xa6"), (b"XX", b"\xc3\xa9")):
        data = data.replace(old, new)
    expected = {"dos/aü": b"1", os.fsdecode(b"b\xff"): b"2", "Ж": b"3", "dé": b"4"}
    assert converted(data) == (expected, {})


def test_a_name_that_is_wrongly_called_utf_8_keeps_its_bytes():
    data = zip_of(("aü", b"1"), ("bé", b"2"), ("cü", b"3"))
    expected = {"aü": b"1", os.fsdecode(b"b\xe9\xe9"): b"2", "cü": b"3"}
    assert converted(data.replace("bé".encode(), b"b\xe9\xe9")) == (expected, {})
    before, _, after = data.rpartition("bé".encode())
    assert "differs from the directory" in refusal(before + b"b\xe9\xe9" + after)


def test_the_last_of_a_name_counts_and_what_leads_out_is_named():
    symlink = info("s", external_attr=(stat.S_IFLNK | 0o777) << 16)
    climbing = info("..\\dos", create_system=0)
    names = ["/a", "s/through", "../up", climbing, "./a", "a/beneath", "a.txt"]
    files, lost = converted(zip_of(*((n, str(i)) for i, n in enumerate(names)), (symlink, "/tmp")))
    assert files == {"a": b"4", "a.txt": b"6"}
    assert set(lost) == {"s/through", "../up", "../dos", "a/beneath"}


def test_members_that_cannot_be_read_are_named():
    for name in ("plain", "secret", "odd"):
        Path(name).write_bytes(prose(2000))
    run("zip -q in.zip plain && zip -qP word in.zip secret && 7z a -mm=PPMd in.zip odd")
    files, lost = converted(Path("in.zip").read_bytes())
    assert list(files) == ["plain"]
    assert "encrypted" in lost["secret"]
    assert "PPMd" in lost["odd"]


def test_every_cut_is_damage():
    for size in range(len(TWO)):
        refusal(TWO[:size])


def test_a_cut_zip_is_not_taken_for_one_that_it_holds():
    outer = zip_of(("inner.zip", TWO))
    assert "cut short" in refusal(outer[: outer.index(TWO) + len(TWO)])


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (TWO.replace(b"first", b"First"), "checksum"),
        (patched(TWO, 24, 4), "larger"),
        (patched(TWO, 24, 1 << 31), "smaller"),
        (patched(TWO, 20, 6), "overlaps"),
        (patched(TWO, 42, 0, which=1), "overlap"),
        (patched(TWO, 42, 1 << 30, which=1), "outside"),
        (patched(TWO, 32, 47), "as many members"),
        (TWO.replace(b"afirst", b"cfirst"), "differs from the directory"),
    ],
    ids=range(8),
)
def test_the_directory_is_not_trusted(data, reason):
    assert reason in refusal(data)


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_no_changed_byte_changes_the_content(method):
    data = zip_of(("a", b"some text, " * 3), method=method)
    for place in range(len(data)):
        try:
            found = converted(data[:place] + bytes([data[place] ^ 0x81]) + data[place + 1 :])
        except archiver.DamagedArchive as error:
            assert "out.hz" not in error.message
        else:
            assert found == ({"a": b"some text, " * 3}, {})


def test_what_stands_before_and_after_a_zip_is_reported():
    summary = archiver.convert(io.BytesIO(b"#!/bin/python\n" + TWO), "out.hz")
    assert (summary.entries, summary.warnings) == (2, ["not kept: the program before the zip"])
    assert "after its end" in "".join(converted(TWO + b"more")[1].values())
