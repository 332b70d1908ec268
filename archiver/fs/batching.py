"""Loads `batch.c`, which exists on Linux only. Without it, files are handled one by one."""

from formats.frame import NATIVE

try:
    from archiver.fs import _batch as calls

    AVAILABLE = NATIVE
except ImportError:
    AVAILABLE = False

__all__ = ["AVAILABLE", "calls"]
