"""Archives made to do harm. All their checksums are valid."""

import os
import resource
import struct
from pathlib import Path

import pytest

from formats.container import catalog, records
from formats.container.catalog import CONTINUED, FAILED, PIECED, SHARED, UNFINISHED, Piece, Place
from tests.crafting import (
    archive,
    catalog_bytes,
    copy,
    detail,
    entry,
    file,
    folder,
    frame_of,
    head,
    link,
    part,
    raw_segment,
    section,
    segment,
    shared,
    symlink,
)
from tests.helpers import hz, snapshot, write_tree
from tests.in_process import SOURCES, read, regular_files

each_source = pytest.mark.parametrize("source", SOURCES)
MIB = 1 << 20
HEADER = archive()[:20]
ONE_PATH = section(1, b"a\0")


@pytest.fixture(autouse=True)
def outside(quick_folder):
    """A folder beside the destination, which nothing may touch."""
    write_tree(".", {"outside/secret": "secret"})
    before = snapshot("outside")
    yield Path("outside").absolute()
    assert snapshot("outside") == before
    assert os.stat("outside/secret").st_nlink == 1
    assert set(os.listdir()) <= {"a.hz", "out", "outside"}


def capped(*args, seconds=2, memory=resource.RLIMIT_AS, stdin=None):
    """Runs hz with 1 GB, and with processor time that a busy machine does not use up."""

    def limit():
        resource.setrlimit(memory, (10**9, 10**9))
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))

    return hz(*args, stdin=stdin, preexec_fn=limit)


def one(*entries, **lies):
    return archive(segment(*entries, **lies))


def two(first, second):
    return archive(segment(first), segment(second))


def with_details(*details):
    return archive(raw_segment(ONE_PATH + section(10, b"".join(details))))


def with_frame(frame, size):
    return one(file("a", bytes(size)), frame=frame)


# The example of docs/format-frames.md, with an offset of 4 where there are only 3 bytes.
EARLY_MATCH = bytes.fromhex("00 010c 00 0401010100 0000 0061626321 00db 0003 0000")
# A plain block of 11 bytes whose table has codes of 1, 2 and 1 bits: more than there is room for.
BAD_TABLE = bytes.fromhex("00 000b 83f67e 00000000")

# What is claimed in bulk, each with a part of its refusal.
HUGE = {
    "record": (lambda: HEADER + head(20, 1, 0, 2**32 - 1, 2**32 - 1), "impossible size"),
    "absent-record": (lambda: HEADER + head(20, 1, 0, 64 * MIB, 64 * MIB), "cut short"),
    "segment-count": (lambda: HEADER + head(20, 2, 2**32 - 1, 0, 2**32 - 20), "segments"),
    "index": (lambda: HEADER + head(20, 2, 2**24, 0, 20 * 2**24), "out of order"),
    "content": (lambda: one(file("a", b"x"), content_size=2**32 - 1), "too much content"),
    "catalog": (lambda: one(file("a"), catalog_size=2**32 - 1), "too large a catalog"),
    "rows": (lambda: archive(raw_segment(section(1, bytes(31 * MIB)))), "more than 65,536 entries"),
    "details": (lambda: with_details(detail(0, 0x8000, b"") * 3_000_000), "more than 131,072"),
    "path": (lambda: one(file(b"a" * 31 * MIB)), "too long or too deep"),
    "file": (lambda: one(file("a", size=2**63 - 1)), "do not add up"),
}

MALFORMED = {
    "long-path": (lambda: one(file("a" * 65_536)), "too long or too deep"),
    "deep-path": (lambda: one(file("a/" * 4096 + "a")), "too long or too deep"),
    "nul-in-name": (lambda: one(file(b"a\0b", b"x")), "wrong size"),
    "nul-in-target": (lambda: one(symlink("a", b"x\0y")), "target is impossible"),
    "empty-target": (lambda: one(symlink("a", b"", device=(0, 0))), "misplaced"),
    "repeated-name": (lambda: one(symlink("a", b"../outside/secret"), file("a")), "repeated"),
    "repeated-later": (lambda: two(symlink("a", b"../outside/secret"), file("a")), "repeated"),
    "beneath-symlink": (lambda: one(symlink("a", b"../outside"), file("a/x")), "lies beneath"),
    "beneath-later": (lambda: two(symlink("a", b"../outside"), file("a/x")), "lies beneath"),
    "beneath-file": (lambda: one(file("a"), folder("a/x")), "lies beneath"),
    "negative-size": (lambda: one(file("a", size=-1)), "impossible size"),
    "mode": (lambda: one(file("a", mode=0o10000)), "impossible mode"),
    "owner": (lambda: one(file("a", uid=2**32)), "impossible user"),
    "owner-name": (lambda: one(file("a", user=b"u" * 257)), "impossible name"),
    "attributes": (lambda: one(file("a", attributes=[(b"a", b"")] * 16_385)), "too many"),
    "folder-content": (lambda: one(folder("a", data=b"x")), "no file has content"),
    "bare-device": (lambda: one(entry("a", catalog.CHAR_DEVICE)), "device number is misplaced"),
    "overlap": (
        lambda: one(part("a", b"abcd", 0, 0, pieces=[Piece(0, 2), Piece(1, 2)])),
        "overlap",
    ),
    "overlap-later": (
        lambda: two(part("a", b"ab", 0, UNFINISHED), part("a", b"cd", 1, CONTINUED)),
        "overlap",
    ),
    "piece-beyond": (lambda: one(part("a", b"ab", 2**64 - 1, 0, size=2)), "beyond the end"),
    "never-ends": (lambda: one(part("a", b"ab", 0, UNFINISHED)), "unfinished"),
    "never-began": (lambda: one(part("a", b"ab", 0, CONTINUED)), "never began"),
    "changes-name": (
        lambda: two(part("a", b"ab", 0, UNFINISHED), part("b", b"cd", 2, CONTINUED)),
        "left unfinished",
    ),
    "fails-and-goes-on": (
        lambda: two(part("a", b"ab", 0, UNFINISHED | FAILED), part("a", b"cd", 2, CONTINUED)),
        "before its end",
    ),
    "copy-of-itself": (lambda: one(copy("a", 1, (0, 0), flags=SHARED)), "refers to itself"),
    "cycle": (lambda: one(link("a", 1, (0, 1)), link("b", 1, (0, 0))), "a later one"),
    "chain": (
        lambda: one(shared("a", b"x"), copy("b", 1, (0, 0), flags=SHARED), copy("c", 1, (0, 1))),
        "differs from",
    ),
    "larger-copy": (lambda: one(shared("a", b"x"), copy("b", 2, (0, 0))), "differs from"),
    "unshared": (lambda: two(file("a", b"x"), copy("b", 1, (0, 0))), "not shared"),
    "absent-row": (lambda: two(file("a"), link("b", 0, (0, 9))), "not shared"),
    "link-to-folder": (lambda: one(folder("a", flags=SHARED), link("b", 0, (0, 0))), "differs"),
    "detail-of-no-row": (lambda: with_details(detail(1, 1, b"x")), "outside its catalog"),
    "short-detail": (lambda: with_details(detail(0, 4, b"x")), "wrong size"),
    "long-section": (lambda: archive(raw_segment(struct.pack("<HI", 1, 2**32 - 1))), "add up"),
    "repeated-section": (lambda: archive(raw_segment(ONE_PATH * 2)), "repeats a section"),
    "other-content": (lambda: with_frame(frame_of(b"12345678"), 8), "checksum of its content"),
    "longer-frame": (lambda: with_frame(frame_of(bytes(9)), 8), "malformed"),
    "bad-table": (lambda: with_frame(BAD_TABLE, 11), "not a complete prefix code"),
    "match-before-start": (lambda: with_frame(EARLY_MATCH, 12), "malformed"),
}


@pytest.mark.parametrize("case", HUGE)
def test_huge_claims_are_refused_within_two_seconds_and_a_gigabyte(case):
    build, reason = HUGE[case]
    data = build()
    Path("a.hz").write_bytes(data)
    for result in (capped("unpack", "a.hz", "out"), capped("test", "-", stdin=data)):
        assert (result.code, reason in result.err) == (4, True), result.err


@pytest.mark.parametrize("case", MALFORMED)
def test_a_malformed_archive_is_refused_by_every_command(case):
    build, reason = MALFORMED[case]
    data = build()
    for source in SOURCES:
        for command in (["test"], ["unpack", "out", "--force"]):
            result = read(command[0], data, *command[1:], source=source)
            assert (result.code, reason in result.err) == (4, True), result.err
    assert read("unpack", data, "out", "--force", "--salvage").code == 4


@each_source
@pytest.mark.parametrize("options", [[], ["--strip-components", "1"], ["--only", "*"]])
def test_unsafe_paths_are_named_and_the_rest_is_restored(outside, source, options):
    unsafe = ["", ".", "..", "../outside/x", f"{outside}/x", "a/../../outside/x", "b//c", "d/"]
    rows = sorted([*unsafe, "e/safe"], key=lambda path: path.split("/"))
    data = one(*(folder(path) if path in ("", "..") else file(path, b"x") for path in rows))
    result = read("unpack", data, "out", "--force", *options, source=source)
    assert result.code == 3
    assert result.err.count("an unsafe path") >= len(unsafe) - ("--only" in options)
    assert [path[-4:] for path in regular_files("out")] == ["safe"]
    assert read("test", data, source=source).code == 3


def test_megabytes_of_control_codes_in_unsafe_paths_are_escaped_quickly():
    data = one(*(file(b"../%03d" % number + b"\x1b" * 65_000) for number in range(100)))
    result = capped("unpack", "-", "out", stdin=data)
    assert (result.code, result.err.count("an unsafe path"), "\x1b" in result.err) == (
        3,
        100,
        False,
    )


@each_source
@pytest.mark.parametrize("option", ["-q", "--force", "--skip-existing"])
@pytest.mark.parametrize("way", [[], [folder("y/a")]], ids=["implied", "stored"])
def test_a_stripped_path_does_not_lead_through_a_restored_symlink(outside, source, option, way):
    data = one(symlink("x/a", bytes(outside)), *way, file("y/a/secret", b"new"))
    result = read("unpack", data, "out", "--strip-components", "1", option, source=source)
    if way and option == "--force":
        assert (result.code, regular_files("out")) == (0, {"a/secret": b"new"})
    else:
        assert result.code == (1 if way and option == "-q" else 3), result.err


@each_source
@pytest.mark.parametrize(("option", "code"), [("-q", 1), ("--force", 0), ("--skip-existing", 3)])
def test_symlinks_already_in_the_destination_are_never_followed(outside, source, option, code):
    os.mkdir("out")
    os.symlink(outside, "out/a")
    os.symlink(outside / "secret", "out/b")
    data = one(folder("a", mode=0o700), file("a/secret", b"new"), file("b", b"new", mode=0o777))
    mode = outside.stat().st_mode
    assert read("unpack", data, "out", option, source=source).code == code
    assert regular_files("out") == ({} if code else {"a/secret": b"new", "b": b"new"})
    assert outside.stat().st_mode == mode


@each_source
def test_a_hard_link_goes_by_place_and_never_by_a_path(outside, source):
    data = one(
        shared("../outside/secret", b"stored"),
        link("a", 6, (0, 0), link_path=bytes(outside / "secret")),
        symlink("b", bytes(outside / "secret"), flags=SHARED),
        symlink("c", bytes(outside / "secret"), link=Place(0, 2), link_path=b"b"),
    )
    assert read("unpack", data, "out", source=source).code == 3
    assert regular_files("out") == {"a": b"stored"}
    assert os.path.islink("out/c")


def zeros(path, segments=1):
    """Segments of one file, each of which expands a few kilobytes to the largest frame."""
    content = bytes(64 * MIB)
    body = segment(file("a", content))
    for number in range(segments):
        flags = (CONTINUED if number else 0) | (UNFINISHED if number < segments - 1 else 0)
        plain = catalog_bytes([part(path, content, number * len(content), flags)])
        front = body.front[:12] + raw_segment(plain).front[12:]
        yield body._replace(front=front)


def crowd():
    """A segment with the most entries: empty files."""
    return raw_segment(section(1, b"".join(b"%05d\0" % row for row in range(1 << 16))))


BOMBS = {
    "zeros": lambda: archive(*zeros("a", 50)),
    "holes": lambda: one(file("a", flags=PIECED, size=2**62)),
    "copies": lambda: one(
        shared("a", bytes(MIB)), *(copy(f"b{n:04}", MIB, (0, 0)) for n in range(99))
    ),
    "deep-folders": lambda: one(*(file(f"{n:03}/" + "a/" * 4000 + "a") for n in range(100))),
    "attributes": lambda: one(*(file(n, attributes=[(b"user.a", bytes(15 * MIB))]) for n in "ab")),
    "entries": lambda: archive(crowd()),
}


@pytest.mark.parametrize("case", BOMBS)
def test_max_size_stops_what_expands_enormously(case):
    data = BOMBS[case]()
    Path("a.hz").write_bytes(data)
    result = capped("unpack", "--max-size", "100K", "a.hz", "out")
    assert (result.code, "--max-size" in result.err, os.path.exists("out")) == (1, True, False)
    result = capped("unpack", "--max-size", "100K", "-", "out", stdin=data)
    assert (result.code, "--max-size" in result.err, os.listdir("out")) == (1, True, [])


@each_source
@pytest.mark.parametrize(("limit", "code"), [("999", 1), ("1000", 0)])
def test_max_size_is_exact_about_content(source, limit, code):
    first, last = part("b", bytes(300), 0, UNFINISHED), part("b", bytes(300), 500, CONTINUED)
    data = archive(segment(shared("a", bytes(200)), first), segment(last, link("c", 200, (0, 0))))
    assert read("unpack", data, "out", "--max-size", limit, source=source).code == code


def test_an_archive_that_cannot_fit_on_the_disk_is_refused_first(monkeypatch):
    space = list(os.statvfs("."))
    space[1:8] = 4096, 1000, 2, 2, 1000, 2, 2  # two blocks and two inodes are free
    monkeypatch.setattr(os, "statvfs", lambda _: os.statvfs_result(space))
    for data, need in (
        (one(file("a", bytes(8193))), "8.2 kB"),
        (one(*map(file, "abc")), "3 inodes"),
    ):
        result = read("unpack", data, "out")
        assert (result.code, f"needs {need}" in result.err) == (1, True)
        assert not os.path.exists("out")
    assert read("unpack", one(part("a", bytes(8192), 1 << 30, 0)), "out").code == 0


def test_many_threads_do_not_multiply_the_memory_that_frames_claim():
    Path("a.hz").write_bytes(archive(*zeros("a", 20)))
    # Threads reserve much address space that they never use, so this limit is on data.
    assert capped("test", "-T64", "a.hz", seconds=20, memory=resource.RLIMIT_DATA).code == 0


@pytest.mark.slow
def test_folders_with_huge_attributes_cannot_pile_up_in_memory():
    attributes = [(b"trusted.a", bytes(15 * MIB))]
    segments = (segment(folder("/".join("a" * n), attributes=attributes)) for n in range(1, 15))
    Path("a.hz").write_bytes(archive(*segments))
    result = capped("unpack", "-T2", "a.hz", "out", seconds=20)
    assert (result.code, "restored without its metadata" in result.err) == (3, True)


def test_references_cannot_make_a_large_frame_decode_again_and_again():
    large = (segment(shared(f"a{n}", b"x"), file(f"a{n}z", bytes(63 * MIB))) for n in (0, 1))
    copies = segment(*(copy(f"b/{n:04}", 1, (n % 2, 0)) for n in range(1000)))
    Path("a.hz").write_bytes(archive(*large, copies))
    assert capped("unpack", "-T2", "a.hz", "out", "--only", "b").code == 0
    assert list(regular_files("out").values()) == [b"x"] * 1000


@each_source
def test_extreme_values_cost_only_their_own_entries(source):
    data = one(
        file("a" * 300, b"x"),
        symlink("b", b"t" * 65_535),
        file("c", b"x", mtime_ns=(2**63 - 1) * 10**9),
        folder("d", mtime_ns=-(2**63) * 10**9),
        entry("e", catalog.CHAR_DEVICE, device=(2**32 - 1, 2**32 - 1)),
        file("f", b"x", mode=0o6755, uid=2**32 - 1, gid=2**32 - 1, user=b"\xff"),
    )
    assert read("unpack", data, "out", "--preserve-all", source=source).code == 3
    assert sorted(os.listdir("out")) == ["c", "d", "f"]
    assert os.stat("out/f").st_mode & 0o7777 == 0o755
    assert len(read("list", data, "-v", source=source).lines) == 6


def test_an_index_that_lies_cannot_mislead_cat():
    first, second = segment(file("a", b"1")), segment(file("b", b"2"))
    layout = records.Layout()
    data = HEADER + b"".join(layout.place(record) + record.body for record in (first, second))
    index = records.Record.of(records.INDEX, b"", struct.pack("<QIQ", 2**64 - 1, 1, 0) * 2)
    trailer = records.Record.of(records.TRAILER, struct.pack("<Q", len(data)))
    result = read("cat", data + layout.place(index) + index.body + layout.place(trailer), "a")
    assert (result.code, result.data) == (4, b"")
