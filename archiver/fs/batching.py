"""Loads `batch.c`, which exists on Linux only. Without it, files are handled one by one."""

from formats.codec.frame import NATIVE

try:
    from archiver.fs import _batch as calls

    AVAILABLE = NATIVE
except ImportError:
    AVAILABLE = False

# Few enough that a call returns well within a second, so that Ctrl-C is heard.
ENTRIES_PER_CALL = 256

__all__ = ["AVAILABLE", "ENTRIES_PER_CALL", "calls"]
