"""Opens an archive, and goes through its segments. Every command that reads one starts here."""

from __future__ import annotations

from functools import cached_property
from itertools import chain

from archiver.base.buffers import BufferPool
from archiver.base.protection import NO_KEYS, Keys, Protection
from archiver.reading.frame_cache import FrameCache, window_size
from archiver.reading.frames import Frames
from archiver.reading.records import RecordReader
from archiver.reading.store import SegmentStore
from archiver.storage.input import Input
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Self

    from archiver.reading.chain.store import ChainStore
    from archiver.reading.copies import Copies
    from archiver.reading.superseded import LookAhead
    from archiver.storage.streams import Readable
    from formats.container.catalog import Place
    from formats.container.records import Header
    from formats.container.segment import Segment


class Reader:
    """An open archive. `segments` gives its catalogs in order, and `store` gives the bytes.

    Of an archive that has a base, both give the whole tree, and `records` is only its own file.
    """

    def __init__(
        self,
        source: bytes | Readable | Input,
        keys: Keys = NO_KEYS,
        *,
        seekable: bool = False,
        cache: FrameCache | None = None,
    ) -> None:
        """With `seekable`, a pipe is copied to TMPDIR first. Readers may share a `cache`."""
        self.input = source if isinstance(source, Input) else Input(source, keys, seekable=seekable)
        self.chain: ChainStore | None = None  # it is the `store` too, if there is a base
        try:
            self.records = self._open_records()
            if self.header.base and not self.is_seekable:  # its rows are merged with the base's
                self.input = self.input.spooled()
                self.records = self._open_records()
            self.name = self.records.name
            cache = cache or FrameCache(window_size(self.header.frame_size), BufferPool())
            self.store = SegmentStore(Frames(self.records, cache))
            if self.header.base:
                self.store = self.chain = self._open_chain(keys)
        except BaseException:
            self.input.close()
            raise
        # What a first pass has learnt of an archive in any order, once `segments` has begun.
        self.look_ahead: LookAhead | None = None

    def _open_records(self) -> RecordReader:
        return RecordReader(self.input)

    def _open_chain(self, keys: Keys) -> ChainStore:
        from archiver.reading.chain.bases import BaseFinder
        from archiver.reading.chain.store import ChainStore

        return ChainStore(self.store, BaseFinder(self.input, keys))

    def merged(self) -> ChainStore:
        """Returns the tree in path order, to build on or compare. The input must be able to seek.

        An archive without a base is a chain of one.
        """
        return self.chain or self._chain_of_one

    @cached_property
    def _chain_of_one(self) -> ChainStore:
        return self._open_chain(NO_KEYS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.input.close()
        self.store.frames.close()
        if self.chain:
            self.chain.close()
        if "copies" in vars(self):
            self.copies.close()

    @property
    def header(self) -> Header:
        return self.records.header

    @property
    def is_seekable(self) -> bool:
        return self.input.size is not None

    @property
    def files(self) -> set[tuple[int, int] | None]:
        """The device and inode of each file that it is read from: volumes and bases too."""
        return self.chain.files if self.chain else self.input.identities

    @cached_property
    def copies(self) -> Copies:
        """Gives the bytes of copies and hard links to a command that visits every entry."""
        from archiver.reading.copies import Copies

        return Copies(self.store)

    def protection(self) -> Protection:
        """Says how the archive is protected. Of a pipe, that is known only after `segments`."""
        return self.records.protection()

    def segments(self, *, with_frames: bool = True) -> Iterator[Segment]:
        """Yields the verified segments in order, with the rows that are superseded marked.

        Without `with_frames`, the frames of a pipe may be passed over for good.
        """
        if self.chain:
            yield from self.chain.segments
            return
        walk = self.records.walk(self.store.frames.segment_at)
        for segment in walk:
            if segment.catalog.any_order and not self.look_ahead:
                from archiver.reading.superseded import LookAhead

                look_ahead = LookAhead(self.name)
                seen = self._first_pass(look_ahead, chain([segment], walk), with_frames)
                self.look_ahead = look_ahead
                yield from map(look_ahead.mark, chain(seen, walk))
            else:
                yield self.look_ahead.mark(segment) if self.look_ahead else segment

    def _first_pass(
        self, look_ahead: LookAhead, walk: Iterator[Segment], with_frames: bool
    ) -> Iterator[Segment]:
        """Goes as far as the end, or a pipe's spool, allows. Returns those segments once more."""
        frames = self.store.frames
        spooled: dict[int, Place | None] = {}  # each with the file that it continues

        def from_spool() -> Iterator[Segment]:
            for number, resumed in spooled.items():
                segment = frames.from_spool(number)
                segment.resumed = resumed
                yield segment

        for segment in walk:
            look_ahead.learn(segment)
            if not self.is_seekable:
                if not frames.set_aside(segment, with_frame=with_frames):
                    return chain(from_spool(), [segment])
                spooled[segment.number] = segment.resumed
        look_ahead.is_complete = True
        return self.records.walk(frames.segment_at) if self.is_seekable else from_spool()
