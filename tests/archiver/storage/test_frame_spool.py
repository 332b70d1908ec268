"""What is only offered to the shelf never takes the room of other things."""

import errno
import os

import pytest

from archiver.storage import frame_spool, spool


@pytest.fixture
def used(monkeypatch):
    """A TMPDIR with a quota of 1,000 bytes, which it does not report. Tells how many are used."""
    spools, write_all = [], spool.write_all

    def count():
        return sum(os.fstat(s.file.fileno()).st_size for s in spools if not s.file.closed)

    def write(fd, data, offset):
        room = 1000 - count()
        write_all(fd, data[:room], offset)
        if len(data) > room:
            raise OSError(errno.EDQUOT, "quota")

    monkeypatch.setattr(frame_spool, "_IN_MEMORY", 0)
    monkeypatch.setattr(frame_spool, "Spool", lambda: spools.append(spool.Spool()) or spools[-1])
    monkeypatch.setattr(spool, "write_all", write)
    yield count
    for each in spools:
        each.close()


def test_a_frame_that_does_not_fit_leaves_nothing_behind(used):
    frames = frame_spool.FrameSpool()
    frames.offer(0, b"a" * 100)
    frames.offer(1, b"b", b"c" * 2000)
    assert (used(), frames.get(0), frames.get(1)) == (100, b"a" * 100, None)


def test_offers_take_a_quarter_of_the_room_at_most(used, monkeypatch):
    monkeypatch.setattr(
        os, "fstatvfs", lambda _: os.statvfs_result([1, 1, 1, *[1000 - used()] * 7])
    )
    frames = frame_spool.FrameSpool()
    for number in range(5):
        frames.offer(number, bytes(200))
    assert used() == 200


def test_offers_make_way_for_what_is_needed(used):
    frames = frame_spool.FrameSpool()
    frames.keep(0, b"a" * 100)
    frames.offer(1, b"b" * 800)
    frames.keep(2, b"c" * 800)
    assert [frames.get(number) for number in range(3)] == [b"a" * 100, None, b"c" * 800]


def test_an_offer_that_has_become_needed_stays(used):
    frames = frame_spool.FrameSpool()
    frames.offer(0, b"a" * 800)
    frames.keep(0, b"a" * 800)
    frames.keep(1, b"b" * 800)
    assert (frames.get(0), frames.get(1)) == (b"a" * 800, None)
