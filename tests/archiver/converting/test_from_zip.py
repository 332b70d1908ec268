import io
import os
import re
import stat
import struct
import zipfile
import zlib
from pathlib import Path

import pytest

import archiver
from archiver.sources.foreign import zip_directory
from tests.archiver.converting.foreign import converted, files_in, refusal, run, zip_of
from tests.helpers import noise, prose, snapshot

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


def with_stored_names(*names, system=0):
    """A zip whose names are these bytes, and are not marked as UTF-8."""
    stand_ins = [chr(ord("q") + number) * len(name) for number, name in enumerate(names)]
    data = zip_of(*((info(name, create_system=system), b"1") for name in stand_ins))
    for stand_in, name in zip(stand_ins, names, strict=True):
        data = data.replace(stand_in.encode(), name)
    return io.BytesIO(data)


@pytest.mark.parametrize(
    ("encoding", "name", "system"),
    [("cp932", "機能/表示", 0), ("big5", "成功/許可", 0), ("koi8-r", "папка/файл", 3)],
)
def test_names_are_read_in_the_encoding_that_is_given(encoding, name, system):
    stored = name.encode(encoding)
    (warning,) = archiver.convert(with_stored_names(stored, system=system), "guessed.hz").warnings
    assert "--name-encoding" in warning
    assert [path.count("/") for path in files_in("guessed.hz")] == [1]
    data = with_stored_names(stored, system=system)
    assert archiver.convert(data, "out.hz", name_encoding=encoding).warnings == []
    assert list(files_in()) == [name]


def test_a_backslash_separates_folders_once_the_name_is_decoded():
    archiver.convert(with_stored_names("表\\能".encode("cp932")), "out.hz", name_encoding="cp932")
    assert list(files_in()) == ["表/能"]


def test_a_name_that_is_marked_as_utf_8_stays_so():
    archiver.convert(io.BytesIO(zip_of(("größe", b"1"))), "out.hz", name_encoding="cp866")
    assert list(files_in()) == ["größe"]


@pytest.mark.parametrize("encoding", ["cp99999", "hex", "utf-16", "", "a\0"])
def test_what_is_no_encoding_of_names_is_wrong_usage(encoding):
    for data in (TWO, bytes(1024)):
        with pytest.raises(archiver.HzError, match="not an encoding") as caught:
            archiver.convert(io.BytesIO(data), "out.hz", name_encoding=encoding)
        assert caught.value.exit_code == 2


def test_a_folder_with_the_mode_of_a_file_can_be_entered():
    modes = {"a/": 0o600, "b/": 0o100644, "c/": 0o40600}
    converted(zip_of(*((info(n, external_attr=mode << 16), b"") for n, mode in modes.items())))
    with archiver.Archive("out.hz") as archive:
        assert [entry.mode for entry in archive] == [0o700, 0o755, 0o600]


def test_the_owner_may_be_in_an_old_field():
    converted(zip_of((info("a", extra=struct.pack("<HHIIHH", 0x5855, 12, 0, 9, 501, 20)), b"")))
    with archiver.Archive("out.hz") as archive:
        assert [(entry.uid, entry.gid) for entry in archive] == [(501, 20)]


@pytest.mark.parametrize("size", [5000, 7 << 20, (1 << 32) - 1])
def test_the_dictionary_of_lzma_may_have_any_size(size):
    data = zip_of(("a", prose(3000)), method=zipfile.ZIP_LZMA)
    assert converted(data[:36] + struct.pack("<I", size) + data[40:]) == ({"a": prose(3000)}, {})


@pytest.mark.parametrize("marker", [b"PK\7\x08", b"PK00"])
def test_a_split_zip_of_one_part_is_whole(marker):
    Path("a").write_text("text")
    run("zip -q -s 1m in.zip a")
    summary = archiver.convert(io.BytesIO(marker + Path("in.zip").read_bytes()[4:]), "out.hz")
    assert (files_in(), summary.warnings) == ({"a": b"text"}, [])


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_sizes_and_offsets_may_have_wrapped_around(monkeypatch, method):
    """As over 4 GiB without zip64, in small."""
    monkeypatch.setattr(zip_directory, "WRAP", 1024)
    files = {"a": prose(9000), "b": noise(3000), "c": b"small"}
    data = bytearray(zip_of(*files.items(), method=method))
    records = [match.start() for match in re.finditer(b"PK\1\2", data)]
    for place in [len(data) - 6, *(start + field for start in records for field in (20, 24, 42))]:
        struct.pack_into("<I", data, place, struct.unpack_from("<I", data, place)[0] % 1024)
    assert converted(data) == (files, {})
