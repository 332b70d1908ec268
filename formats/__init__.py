"""The hz format: bytes in, bytes out. No file system, no threads, no terminal."""

FORMAT_VERSION = 3  # the newest
# Written wherever nothing of a later version is used, so that older releases can read it.
USUAL_VERSION = 2
