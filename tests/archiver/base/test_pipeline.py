"""How many threads there are, and what happens when there can be none."""

import os
import threading

import pytest

from archiver.base import cgroup
from archiver.base.pipeline import Pipeline, thread_count
from tests.helpers import write_tree

GB = 1 << 30
VERSION_1 = "4:memory:/host/job\n3:cpu,cpuacct:/host/job\n0::/\n"
VERSION_2 = "0::/slice/job\n"


@pytest.mark.parametrize(
    ("membership", "files", "threads"),
    [
        (VERSION_2, {"slice/job/cpu.max": "max 100000\n", "slice/job/memory.max": "max\n"}, 64),
        (VERSION_2, {"slice/job/cpu.max": "250000 100000\n"}, 3),
        (VERSION_2, {"slice/job/cpu.max": "800000 100000", "slice/cpu.max": "5000 10000"}, 1),
        (VERSION_2, {"slice/memory.max": f"{5 * GB}\n", "slice/job/memory.high": "max\n"}, 5),
        (VERSION_2, {"memory.high": "1000\n"}, 1),
        (VERSION_1, {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 64),
        (VERSION_1, {"cpu/cpu.cfs_quota_us": "400000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 4),
        (VERSION_1, {"memory/host/job/memory.limit_in_bytes": f"{2 * GB}\n"}, 2),
        ("", {}, 64),
    ],
)
def test_the_default_follows_the_cgroup(here, monkeypatch, membership, files, threads):
    write_tree(here, {"membership": membership, **files})
    monkeypatch.setattr(cgroup, "_MEMBERSHIP", "membership")
    monkeypatch.setattr(cgroup, "_MOUNTS", str(here))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert (thread_count(None, GB), thread_count(7, GB)) == (threads, 7)


def test_the_caller_does_the_work_if_no_thread_can_be_started(monkeypatch):
    def refuse(_thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    with Pipeline(lambda: lambda number: 12 // number, 4) as pipeline:
        results = pipeline.map([1, 2, 3, 0, 4])
        assert [next(results) for _ in range(3)] == [12, 6, 4]
        with pytest.raises(ZeroDivisionError):
            next(results)
