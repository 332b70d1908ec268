"""The limits that a container or a service manager sets on Linux, in cgroups of either version."""

from __future__ import annotations

import os

from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterator

_MEMBERSHIP = "/proc/self/cgroup"
_MOUNTS = "/sys/fs/cgroup"


def core_limit() -> int | None:
    """Rounded up, so that a quota of one and a half cores can be used in full."""
    limits = []
    for folder in _groups("cpu"):
        match _numbers(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            case [quota, period]:
                limits.append(-(-quota // period))
    return min(limits, default=None)


def memory_limit() -> int | None:
    names = ("memory.max", "memory.high", "memory.limit_in_bytes")
    limits = (limit for folder in _groups("memory") for limit in _numbers(folder, *names))
    return min(limits, default=None)


def _groups(controller: str) -> Iterator[str]:
    """This process's group and all above it, since each one's limit holds.

    A container may be told its path on the host, but have its own group mounted as the top.
    """
    for line in _text(_MEMBERSHIP).splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):  # version 2 names none
            names = path.rstrip("/").split("/")
            for depth in range(len(names)):
                yield os.path.join(_MOUNTS, controller if controllers else "", *names[: depth + 1])


def _numbers(folder: str, *names: str) -> list[int]:
    """Without `max` and `-1`, which stand for no limit."""
    words = (word for name in names for word in _text(os.path.join(folder, name)).split())
    return [int(word) for word in words if word.isdecimal() and int(word)]


def _text(path: str) -> str:
    try:
        with open(path, "rb") as file:
            return os.fsdecode(file.read())
    except OSError:
        return ""
