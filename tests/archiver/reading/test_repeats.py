"""Repeats, in archives that are built by the format's page: every reader puts them together."""

import io
import random
import shutil
from pathlib import Path
from unittest import mock

import pytest

import archiver
from archiver.reading import frames, reader
from archiver.storage import frame_spool
from archiver.unpacking.destination import Destination
from formats.container import repeats
from formats.container.catalog import CONTINUED, UNFINISHED
from formats.errors import DamagedArchive
from tests.crafting import archive, copy, extents, file, part, repeating, segment, shared
from tests.helpers import hz, noise
from tests.in_process import SOURCES, read, regular_files

pytestmark = pytest.mark.usefixtures("quick_folder")
each_source = pytest.mark.parametrize("source", SOURCES)

A, B, C = noise(3000, 1), noise(3000, 2), noise(3000, 3)
FILES = {
    "a": A,
    "b": B,
    "c/from a": A[100:1100],
    "c/from b": b"new" + B[:500] + bytes(70),
    "c/own": C + C[:10],
    "d": C[5:],
}
THIRD = [file(path, data) for path, data in FILES.items() if path.startswith("c/")]
INTACT = archive(
    segment(file("a", A)),
    segment(file("b", B)),
    repeating(
        THIRD,
        b"new" + C,
        [(0, A), (1, B)],
        [(0, 1000, 2, 2 * 100), (3, 500, 3, 2 * 1003 - 1), (0, 70, 0, 0), (3000, 10, 1, 9139)],
    ),
    repeating([file("d", FILES["d"])], b"", [(2, b"new" + C)], [(0, 2995, 2, 2 * 8)]),
)
NEEDS = {"a": {0}, "b": {1}, "c/from a": {0}, "c/from b": {1, 2}, "c/own": {2}, "d": {2}}


@pytest.fixture
def forgetful(monkeypatch):
    """No frame stays decoded, and a pipe finds no room in TMPDIR."""
    monkeypatch.setattr(reader, "window_size", lambda _: 0)
    monkeypatch.setattr("archiver.reading.store._JOBS_AHEAD", 0)
    monkeypatch.setattr(frame_spool, "_IN_MEMORY", 0)
    monkeypatch.setattr(frame_spool, "Spool", mock.Mock(side_effect=OSError))


def test_the_example_on_the_format_page():
    data = archive(repeating([file("a", b"abcbcd")], b"abcd", [], [(3, 2, 1, 3)]))
    assert read("cat", data, "a").data == b"abcbcd"


@each_source
@pytest.mark.parametrize("window", [0, 1 << 20])
def test_every_command_gives_the_content(monkeypatch, source, window):
    monkeypatch.setattr(reader, "window_size", lambda _: window)
    assert read("unpack", INTACT, "out", source=source).code == 0
    assert regular_files("out") == FILES
    assert read("test", INTACT, "--against", "out", source=source).code == 0
    for path, data in FILES.items():
        assert read("cat", INTACT, path, source=source).data == data
        shutil.rmtree("out")
        assert read("unpack", INTACT, "out", "--only", path, source=source).code == 0
        assert regular_files("out") == {path: data}


def test_the_plain_decoder_and_a_file_object_give_it_too():
    assert hz("unpack", "-", "out", stdin=INTACT, env={"HZ_KERNEL": "python"}).code == 0
    assert regular_files("out") == FILES
    with archiver.Archive(io.BytesIO(INTACT)) as opened:
        assert {path: opened.read(path) for path in reversed(FILES)} == FILES


@pytest.mark.parametrize("damaged", range(3))
def test_a_damaged_frame_costs_exactly_the_files_with_bytes_from_it(damaged):
    data = bytearray(INTACT)
    data[extents(INTACT)[damaged].end - 1] ^= 1
    intact = {path: FILES[path] for path in FILES if damaged not in NEEDS[path]}
    result = read("unpack", bytes(data), "out", "--salvage")
    assert (result.code, regular_files("out")) == (4, intact)
    for path in FILES:
        assert (f"hz: {path}: lost" in result.err) == (path not in intact)
        cat = read("cat", bytes(data), path)
        assert (cat.code, cat.data) == ((0, FILES[path]) if path in intact else (4, b""))


def test_a_pipe_without_room_reads_back_what_it_has_restored(forgetful):
    assert read("unpack", INTACT, "out", "-T1", source="pipe").code == 0
    assert regular_files("out") == FILES
    assert read("test", INTACT, "-T1", source="pipe").code == 0
    compared = read("test", INTACT, "-T1", "--against", "out", source="pipe")
    assert (compared.code, "unreadable: d (TMPDIR" in compared.out) == (1, True)


def test_it_reads_back_from_a_file_that_is_not_finished(forgetful):
    last = repeating([part("a", A, 6000, CONTINUED)], b"", [(0, A)], [(0, 3000, 2, 0)])
    middle = segment(part("a", B, 3000, CONTINUED | UNFINISHED))
    data = archive(segment(part("a", A, 0, UNFINISHED)), middle, last)
    assert read("unpack", data, "out", "-T1", source="pipe").code == 0
    assert regular_files("out") == {"a": A + B + A}


def test_a_file_that_was_kept_is_no_source_for_a_pipe_without_room(forgetful):
    Path("out").mkdir()
    Path("out/a").write_bytes(A[::-1])
    result = read("unpack", INTACT, "out", "-T1", "--skip-existing", source="pipe")
    assert (result.code, "c/from a: not restored: a pipe" in result.err) == (3, True)
    assert "c/from a" not in regular_files("out")


def second(listed, table, stored=b"", **lies):
    later = repeating([file("b", A)], stored, listed, table, **lies)
    return archive(segment(file("a", A)), later, segment(file("c", A)))


WHOLE = [(0, 3000, 2, 0)]
HOSTILE = {
    "forward": (lambda: second([(2, A)], WHOLE), "a later one"),
    "circular": (lambda: second([(1, b"")], WHOLE), "its own segment"),
    "listed-twice": (lambda: second([(0, A), (0, A)], WHOLE), "twice"),
    "not-listed": (lambda: second([], WHOLE), "outside its source"),
    "past-the-end": (lambda: second([(0, A)], [(0, 3000, 2, 2)]), "outside its source"),
    "before-the-start": (lambda: second([(0, A)], [(0, 3000, 2, 1)]), "outside its source"),
    "wraps": (lambda: second([(0, A)], [(2**32 - 1, 3001, 2, 0)]), "outside its source"),
    "empty": (lambda: second([(0, A)], [(0, 0, 2, 0), *WHOLE]), "outside its source"),
    "of-a-repeat": (lambda: second([], [(1, 2999, 1, 1)], A[:1]), "outside its source"),
    "bytes-left-over": (lambda: second([(0, A)], WHOLE, b"x"), "outside its source"),
    "larger-source": (lambda: second([(0, A + A)], [(0, 3000, 2, 6000)]), "differs from"),
    "other-source": (lambda: second([(0, B)], WHOLE), "differs from"),
    "other-content": (lambda: second([], [(0, 3000, 0, 0)]), "content with its repeats"),
    "too-large": (lambda: second([], [(0, 2**31, 0, 0)], size=2**31), "too much content"),
    "too-many": (lambda: second([(0, A)], WHOLE * (2**18 + 1)), "more than 262,144"),
}


@pytest.mark.parametrize("case", HOSTILE)
def test_a_hostile_repeat_is_refused(case):
    build, reason = HOSTILE[case]
    data = build()
    for source in SOURCES:
        for command in (["test"], ["unpack", "out", "--force"]):
            result = read(command[0], data, *command[1:], source=source)
            assert (result.code, reason in result.err) == (4, True), result.err
    assert read("unpack", data, "out", "--force", "--salvage").code == 4
    assert "b" not in regular_files("out")
    assert case == "other-content" or read("cat", data, "b").code == 4


def test_repeats_cannot_have_many_large_frames_decoded_for_one_segment():
    listed = [repeats.Stored(number, 64 << 20, 0) for number in range(5)]
    with pytest.raises(DamagedArchive, match="too many other frames"):
        repeats.Runs(repeats.Repeats(1, 0, listed, bytes(16)), repeats.Stored(5, 0, 0))


def test_many_repeats_decode_each_frame_once(monkeypatch, forgetful):
    table = [(0, 1, 2 + number % 2, 3 if number > 1 else number) for number in range(50_000)]
    last = repeating([file("c", (A[:1] + B[:1]) * 25_000)], b"", [(0, A), (1, B)], table)
    decode = mock.Mock(wraps=frames.decode_body)
    monkeypatch.setattr(frames, "decode_body", decode)
    data = archive(segment(file("a", A)), segment(file("b", B)), last)
    assert read("cat", data, "c").data == (A[:1] + B[:1]) * 25_000
    assert decode.call_count == 2


def test_the_kernel_and_the_plain_decoder_agree_on_any_table():
    from array import array

    rng, accepted = random.Random(1), 0
    for _ in range(20_000):
        words = [rng.choice([0, 0, 1, 1, 2, 3, 2**32 - 1]) for _ in range(4 * rng.randint(1, 2))]
        words[2::4] = [word % 256 for word in words[2::4]]
        arguments = array("I", words).tobytes(), array("I", [0, rng.randrange(4), 5]), 5
        outcomes = []
        for resolve in (repeats._resolve, repeats._resolve_natively):
            try:
                outcomes.append(resolve(*arguments))
            except DamagedArchive:
                outcomes.append(None)
        assert outcomes[0] == outcomes[1]
        accepted += outcomes[0] is not None
    assert accepted > 100


@pytest.mark.parametrize(("size", "code"), [(5, 4), (6, 0)])
def test_a_tiny_segment_cannot_have_a_large_frame_decoded(size, code):
    tiny = repeating([file("b", A[:size])], b"", [(0, A)], [(0, size, 2, 0)])
    result = read("test", archive(segment(file("a", A)), tiny))
    assert (result.code, "too many other frames" in result.err) == (code, bool(code))


def test_a_pipe_without_room_gives_the_files_that_need_none(forgetful):
    data = archive(segment(shared("a", A)), segment(file("b", B)), segment(copy("c", 3000, (0, 0))))
    assert read("unpack", data, "out", "--only", "b", source="pipe").code == 0
    result = read("unpack", data, "out", "-T1", "--only", "c", source="pipe")
    assert (result.code, "c: not restored" in result.err, "TMPDIR" in result.err) == (3, True, True)
    assert regular_files("out") == {"b": B}


def test_a_pipe_keeps_the_frame_of_a_file_that_its_owner_cannot_read(monkeypatch):
    monkeypatch.setattr(reader, "window_size", lambda _: 0)
    monkeypatch.setattr(frame_spool.FrameSpool, "offer", lambda *_: None)
    monkeypatch.setattr(Destination, "open_restored", mock.Mock(side_effect=PermissionError))
    fillers = [segment(file(f"b{number}", B)) for number in range(8)]
    last = repeating([file("c", A)], b"", [(0, A)], WHOLE)
    data = archive(segment(file("a", A, mode=0o200)), *fillers, last)
    assert read("unpack", data, "out", "-T1", source="pipe").code == 0
    assert Path("out/c").read_bytes() == A
