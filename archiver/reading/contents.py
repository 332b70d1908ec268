"""On its way out: use `reader.store.chunks` or `reader.copies.chunks`, and `store.with_holes`."""

from archiver.reading.reader import Reader
from archiver.reading.store import with_holes as with_holes


class Contents:
    def __init__(self, reader: Reader) -> None:
        self.chunks = reader.copies.chunks
