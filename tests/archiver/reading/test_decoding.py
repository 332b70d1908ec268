"""The workers' buffers stay within the memory that segments in progress may hold."""

import time
from pathlib import Path

import archiver
from archiver.base import buffers
from archiver.reading import store
from archiver.unpacking.task import Task
from formats.buffers import allocate
from tests.crafting import archive, file, segment

MIB = 1 << 20


def test_buffers_stay_within_the_limit_at_any_number_of_threads(here, monkeypatch):
    limit, content = 8 * MIB, bytes(MIB)
    Path("a.hz").write_bytes(archive(*(segment(file(f"{n:02}", content)) for n in range(24))))
    sizes = []

    def counted(size):
        sizes.append(size)
        return allocate(size)

    def slowly(*args):  # so that the queue fills, and every thread that may start does
        time.sleep(0.05)
        return use_content(*args)

    use_content = Task.use_content
    monkeypatch.setattr(Task, "use_content", slowly)
    monkeypatch.setattr(buffers, "allocate", counted)
    monkeypatch.setattr(store, "_MAX_MEMORY_IN_FLIGHT", limit)
    archiver.unpack("a.hz", "out", threads=64)
    assert [path.read_bytes() == content for path in Path("out").iterdir()] == [True] * 24
    assert MIB <= sum(sizes) <= limit
