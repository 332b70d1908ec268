"""The hz format: bytes in, bytes out. No file system, no threads, no terminal."""

FORMAT_VERSION = 2
