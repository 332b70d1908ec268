import bz2
import gzip
import io
import lzma
import os
import random
import tarfile
import tracemalloc
from pathlib import Path

import pytest

import archiver
from tests.archiver.converting.foreign import converted, member, refusal, run, tar_of
from tests.helpers import noise, snapshot, write_tree

SMALL = tar_of(member("a", b"first"), member("n" * 120, noise(600)), member("z", b"last"))
COMPRESSORS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zstd": lambda data: run("zstd", input=data),
}


def unpacks_as_with(program, archive="in.tar"):
    run(f"mkdir theirs && {program} -xpf {archive} -C theirs")
    summary = archiver.convert(archive, "out.hz")
    archiver.unpack("out.hz", "ours", preserve_all=True)
    assert snapshot("ours") == snapshot("theirs") != {}
    return summary


@pytest.mark.parametrize(
    "flags", ["-H v7", "-H ustar", "-z", "-j", "-J", "--zstd", "-G", "-V name"]
)
def test_what_gnu_tar_makes_unpacks_as_with_it(plain, flags):
    run(f"tar {flags} -cf in.tar -C {plain} tree")
    unpacks_as_with("tar")


@pytest.mark.parametrize(
    "command",
    [
        "tar -S -H gnu",
        "tar -S -H oldgnu",
        *(f"tar -H posix --sparse-version={version}" for version in ("0.0", "0.1", "1.0")),
        "bsdtar --format=pax --options=hdrcharset=BINARY",
    ],
)
def test_long_names_links_holes_and_times_are_kept(rich, command):
    run(f"{command} -cf in.tar -C {rich} .")
    assert unpacks_as_with(command.split()[0]).warnings == []
    assert os.path.samefile("ours/tree/hard link", "ours/tree/a/large")
    assert os.stat("ours/tree/holes").st_blocks * 512 < 1 << 20


def test_what_git_archive_makes_unpacks_as_with_tar(plain):
    run(
        f"git init -q --bare repo && export GIT_DIR=repo GIT_WORK_TREE={plain} && git add -A && "
        "git -c user.name=a -c user.email=a@b commit -qm. && git archive HEAD > in.tar"
    )
    assert unpacks_as_with("tar").warnings == ["not kept: the archive's comment"]


@pytest.mark.parametrize("command", ["tar --acls --xattrs --xattrs-include='user.*'", "bsdtar"])
def test_attributes_and_acls_are_kept(command):
    write_tree(".", {"d/f": "text"})
    try:
        os.setxattr("d/f", "user.a=b%25 é", b"\0\xff\nvalue")
    except OSError:
        pytest.skip("the file system has no extended attributes")
    run(f"setfacl -m u:root:r,g:4321:rw d/f && setfacl -dm u:77:rx d && {command} -cf in.tar d")
    archiver.convert("in.tar", "out.hz")
    archiver.unpack("out.hz", "ours", preserve_all=True)
    for path in ("d", "d/f"):
        names = os.listxattr(path)
        assert sorted(os.listxattr(f"ours/{path}")) == sorted(names) != []
        assert all(os.getxattr(f"ours/{path}", n) == os.getxattr(path, n) for n in names)


def test_owners_devices_and_early_times_survive_the_way_there_and_back():
    fields = {"uid": 3_000_000, "gid": 7, "uname": "u" * 40, "gname": "staff", "mode": 0o4711}
    device = member("tty", type=tarfile.CHRTYPE, devmajor=4, devminor=65)
    converted(tar_of(member("f", pax_headers={"mtime": "-1.25"}, **fields), device))
    archiver.convert("out.hz", "back.tar")
    with tarfile.open("back.tar") as back:
        file, tty = back
    assert ({name: getattr(file, name) for name in fields}, file.mtime) == (fields, -1.25)
    assert (tty.ischr(), tty.devmajor, tty.devminor) == (True, 4, 65)


def link(name, target):
    return member(name, type=tarfile.LNKTYPE, linkname=target)


def test_the_last_of_a_name_counts_and_links_keep_what_they_pointed_to():
    data = tar_of(member("a", b"old"), link("b", "./a"), member("./a", b"new"), link("a", "a"))
    assert converted(data) == ({"a": b"new", "b": b"old"}, {})


def test_names_are_made_relative_and_what_leads_out_is_named():
    files, lost = converted(
        tar_of(
            member("/etc//a", b"1"),
            member("../up", b"2"),
            member("x/../y", noise(700)),
            member("s", type=tarfile.SYMTYPE, linkname="/tmp"),
            member("s/through", b"3"),
            member("etc/a/beneath", b"4"),
            member("etc", b"5"),
            link("early", "late"),
            link("out", "../up"),
            link("to a folder", "etc"),
            member("late", b"6"),
            member("..dots..", b"7"),
            member("zero", pax_headers={"path": "a\0b"}),
        )
    )
    assert files == {"etc/a": b"1", "late": b"6", "..dots..": b"7"}
    assert list(lost) == [
        *("../up", "x/../y", "s/through", "etc/a/beneath", "etc"),
        *("early", "out", "to a folder", "a\0b"),
    ]


def test_metadata_that_does_not_fit_is_one_warning():
    odd = {"SCHILY.fflags": "uchg", "SCHILY.acl.access": "user:nobody-here:rw-", "uname": "u" * 300}
    data = tar_of(member("a", b"1", uid=1 << 40), *(member(n, pax_headers=odd) for n in "bc"))
    summary = archiver.convert(io.BytesIO(data), "out.hz")
    (warning,) = summary.warnings
    assert summary.entries == 3
    assert "out of range (1 entry)" in warning
    assert "file flags (2 entries)" in warning
    assert "ACLs" in warning


def test_a_name_may_look_like_a_magic_number():
    assert converted(tar_of(member("BZh91", b"text"))) == ({"BZh91": b"text"}, {})


def test_an_empty_tar_is_an_empty_archive():
    assert converted(bytes(10240)) == ({}, {})


def test_every_cut_is_damage():
    one_empty_block = len(SMALL) - 512
    for size in [*range(0, one_empty_block, 128), len(SMALL) - 1]:
        refusal(SMALL[:size])
    assert len(converted(SMALL[:one_empty_block])[0]) == 3


@pytest.mark.parametrize("start", [0, 1024, len(SMALL) - 2048])
def test_a_header_that_is_corrupt_or_zeroed_is_not_taken_for_the_end(start):
    assert f"at byte {start:,}" in refusal(SMALL[:start] + b"?" + SMALL[start + 1 :])
    assert "all zeros" in refusal(SMALL[:start] + bytes(512) + SMALL[start + 512 :])


@pytest.mark.parametrize("name", COMPRESSORS)
def test_compressed_data_is_checked_to_its_last_byte(name):
    data = COMPRESSORS[name](SMALL)
    for size in (8, len(data) // 2, len(data) - 1):
        refusal(data[:size])
    refusal(data[:-3] + bytes([data[-3] ^ 1]) + data[-2:])
    assert "no tar" in refusal(COMPRESSORS[name](b"just some text"))


@pytest.mark.parametrize("name", COMPRESSORS)
def test_compressed_streams_may_follow_each_other(name):
    compress = COMPRESSORS[name]
    assert converted(compress(SMALL[:700]) + compress(SMALL[700:])) == converted(SMALL)


@pytest.mark.parametrize("name", [None, *COMPRESSORS])
def test_data_after_the_end_is_reported(name):
    data = COMPRESSORS[name](SMALL) + bytes(9) + b"more" if name else SMALL + SMALL
    files, lost = converted(data)
    assert len(files) == 3
    assert "after its end marker" in "".join(lost.values())


@pytest.mark.parametrize("name", COMPRESSORS)
def test_zeros_after_the_end_are_padding(name):
    assert converted(COMPRESSORS[name](SMALL + bytes(9999)) + bytes(99)) == converted(SMALL)


@pytest.mark.parametrize("command", ["xz -0 -F lzma", "pzstd -p1", "zstd --no-check --long=24"])
def test_rarer_forms_of_compression_are_read(command):
    content = noise(200_000) + bytes(400_000)
    data = run(f"{command} -c", input=tar_of(member("a", content)))
    assert converted(data) == ({"a": content}, {})


@pytest.mark.parametrize("name", COMPRESSORS)
def test_a_compressed_tar_without_its_end_marker_is_converted_and_reported(name):
    files, lost = converted(COMPRESSORS[name](member("a", b"text")))
    assert files == {"a": b"text"}
    assert "no end marker" in "".join(lost.values())
    assert "cut short" in refusal(COMPRESSORS[name](member("a", b"text")[:600]))


@pytest.mark.parametrize("type_flag", [tarfile.REGTYPE, tarfile.AREGTYPE, tarfile.DIRTYPE])
def test_a_folder_may_have_a_size_that_no_data_follows(type_flag):
    data = tar_of(member("old/", size=1024, type=type_flag), member("old/a", b"1"), member("b"))
    assert converted(data) == ({"old/a": b"1", "b": b""}, {})


def test_a_hard_link_may_have_a_size_with_data_or_without():
    fields = {"type": tarfile.LNKTYPE, "linkname": "a"}
    data = tar_of(member("a", b"1"), member("b", size=1, **fields), member("c", b"2", **fields))
    assert converted(data) == ({"a": b"1", "c": b"2"}, {})
    with archiver.Archive("out.hz") as archive:
        assert archive.read("b") == b"1"


@pytest.mark.parametrize("tar_format", ["gnu", "posix"])
def test_the_tail_of_a_file_from_an_earlier_volume_is_left_out(tar_format):
    write_tree(".", {"long": noise(45_000), "short": "text"})
    run(f"tar -H {tar_format} -cM -L 40 -f 1.tar -f 2.tar long short")
    lost = {"long": "left out: it began in an earlier volume"}
    assert converted(Path("2.tar").read_bytes()) == ({"short": b"text"}, lost)


def test_a_number_may_have_many_leading_zeros():
    data = tar_of(member("a", b"text", size=0, pax_headers={"size": "0" * 30 + "4"}))
    assert converted(data) == ({"a": b"text"}, {})


def test_a_global_name_does_not_make_members_replace_each_other():
    shared = member("g", b"12 path=one\n", type=tarfile.XGLTYPE)
    assert converted(tar_of(shared, member("a"), member("b")))[0].keys() == {"a", "b"}


def test_without_its_acl_a_file_does_not_give_the_mask_to_its_group():
    rules = {"SCHILY.acl.access": "user::rw-\nuser:nobody-here:rw-\ngroup::r--\nmask::rw-\n"}
    converted(tar_of(member("f", mode=0o660, pax_headers=rules)))
    with archiver.Archive("out.hz") as archive:
        assert [entry.mode for entry in archive] == [0o640]


def sparse(data, **records):
    return member("s", data, pax_headers={f"GNU.sparse.{k}": v for k, v in records.items()})


@pytest.mark.parametrize(
    "bad",
    [
        member("x", type=tarfile.XHDTYPE, size=1 << 40),
        member("x", type=tarfile.GNUTYPE_LONGNAME, size=1 << 40),
        member("x", b"name", type=tarfile.GNUTYPE_LONGNAME),
        member("x", size=-512),
        member("x", size=1 << 62),
        member("x", b"0 path=a\n", type=tarfile.XHDTYPE) + member("a"),
        member("x", b"99 path=a\n", type=tarfile.XHDTYPE) + member("a"),
        member("x", pax_headers={"size": "-1"}),
        member("x", pax_headers={"mtime": "nan"}),
        sparse(b"abcd", size="9", map="4,2,0,2"),
        sparse(b"abcd", size="3", map="0,4"),
        sparse(b"abcd", size="9", map="0,5"),
        sparse(b"abcd", size="9", map=f"{1 << 63},4"),
        sparse(b"999999999999\n".ljust(512, b"\0"), major="1", realsize="9"),
    ],
    ids=range(14),
)
def test_what_a_header_claims_is_checked(bad):
    refusal(tar_of(bad))


def test_pieces_that_are_not_whole_blocks_come_out_right():
    expected = b"\0ab".ljust(2000, b"\0") + b"cd".ljust(3000, b"\0")
    assert converted(tar_of(sparse(b"abcd", size="5000", map="1,2,2000,2")))[0] == {"s": expected}
    archiver.convert("out.hz", "back.tar")
    assert run("tar -xOf back.tar") == run("bsdtar -xOf back.tar") == expected


def test_a_bomb_is_expanded_in_steps():
    Path("in.tar.bz2").write_bytes(bz2.compress(SMALL) + bz2.compress(bytes(20 << 20)))
    tracemalloc.start()
    archiver.convert("in.tar.bz2", "out.hz", level=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 15 << 20


def test_mutated_headers_give_a_sound_archive_or_a_clear_error():
    rng = random.Random(1)
    records = {"mtime": "1.5", "LIBARCHIVE.xattr.user.a": "YQ", "SCHILY.acl.default": "mask::r--"}
    members = [member("d/a", b"1", pax_headers=records), link("b", "d/a")]
    original = tar_of(*members, sparse(b"ab", size="9", map="1,2"))
    outcomes = set()
    for _ in range(200):
        data = bytearray(original)
        place = rng.choice([n for n, byte in enumerate(original) if byte or n % 512 == 156])
        data[place] = rng.choice(b"\0\x80\xff-/.0129xgSLD")
        start = place - place % 512
        if data[start + 257 : start + 260] == b"ust":
            data[start + 148 : start + 156] = b" " * 8
            data[start + 148 : start + 155] = b"%06o\0" % sum(data[start : start + 512])
        try:
            outcomes.add(bool(converted(data)[1]))
        except archiver.DamagedArchive as error:
            assert "out.hz" not in error.message
            outcomes.add(None)
    assert outcomes == {True, False, None}
