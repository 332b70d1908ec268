"""Sends the planned runs through the packer, and verifies what that has rewritten."""

from __future__ import annotations

from contextlib import closing
from copy import copy
from functools import partial

from archiver.changing.remap_repeats import CannotCopy, RepeatRemapper
from archiver.packing.builder import SegmentBuilder
from archiver.packing.packer import SegmentCopy
from archiver.packing.repacking import PACKERS_FOR_A_DECODER, Repacker
from archiver.sources.archive import with_content
from formats.codec.frame import FrameEncoder
from formats.container.limits import MAX_CATALOG_SIZE
from formats.container.records import verify
from formats.container.repeats import OWN_FRAME, ZEROS
from formats.container.segment import FIELDS, Segment, encode_front
from formats.container.sequence import Sequence
from formats.errors import DamagedArchive, HzError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from archiver.changing.plan import CopyPlan
    from archiver.packing.packer import Packer
    from archiver.sources.archive import RowRun
    from formats.container.catalog import Catalog
    from formats.container.records import Head, Header


class Splicer:
    """Writes the segments of the new archive. Raises `CannotCopy` if the plan copies too much."""

    def __init__(self, plan: CopyPlan, packer: Packer, header: Header) -> None:
        self._plan, self._packer, self._frame_size = plan, packer, header.frame_size
        self._encoder = FrameEncoder(header.level)
        self._remapper = RepeatRemapper(plan.followed())
        self._copied: dict[int, Segment] = {}  # the old segments, by their new numbers
        self._sequence = Sequence()
        self._remapped: list[tuple[Head, bytes]] = []  # the copies whose repeats have changed
        packer.writer.on_segment = self._note_written

    def run(self) -> None:
        plan, packer = self._plan, self._packer
        builder = SegmentBuilder(self._frame_size, packer.pool, packer.push, any_order=False)
        repacker, searched = Repacker(builder, self._remapper.note_fed), plan.searched()
        runs = [run._replace(is_copied=run.segment not in plan.repacked) for run in plan.runs]
        readers, threads = list(plan.inputs), packer.threads // PACKERS_FOR_A_DECODER
        with closing(with_content(runs, readers, threads)) as source:
            for run, content in source:
                if not run.is_copied:
                    repacker.add(run, content)
                    continue
                number, catalog = repacker.skip(run)
                self._copied[number] = segment = run.segment
                front = partial(self._front_of, run, catalog)
                packer.push(SegmentCopy(run.reader, segment, number, segment in searched, front))
        builder.flush()
        packer.drain()
        try:
            self._sequence.end()
            for head, written_front in self._remapped:
                self._verify_content(Segment(head, written_front))
        except DamagedArchive as error:
            raise _failed_check(error) from None

    def _front_of(self, run: RowRun, catalog: Catalog) -> bytes:
        """Returns a copied segment's front: the old one, unless its catalog has to change."""
        old, new, stored = run.segment.catalog, copy(catalog), run.segment.stored
        segments = self._plan.inputs[run.reader].segments
        new.repeats = old.repeats and self._remapper.remapped(old.repeats, segments)
        new.any_order = self._plan.any_order
        if catalog is old and (new.repeats, new.any_order) == (old.repeats, old.any_order):
            return run.segment.front
        front = encode_front(self._encoder, new, stored.size, stored.checksum)
        _, _, catalog_size, _ = FIELDS.unpack_from(front)
        if catalog_size > MAX_CATALOG_SIZE:
            raise CannotCopy
        return front

    def _note_written(self, head: Head, front: bytes) -> None:
        """Checks a segment's catalog as a reader would. One that is unchanged is not parsed."""
        old = self._copied.get(head.number)
        try:
            if old and front is old.front:
                new = copy(old)
                new.number, new.stored = head.number, old.stored._replace(segment=head.number)
            else:
                new = Segment(head, front)
            self._sequence.add(new)
        except DamagedArchive as error:
            raise _failed_check(error) from None
        if not old:
            self._remapper.note_packed(new.stored, new.catalog.repeats)
            return
        self._remapper.note_copied(old, new.stored)
        if _recipe(new) != _recipe(old):
            self._remapped.append((head, front))

    def _verify_content(self, segment: Segment) -> None:
        """Puts a copied segment's content together from the new frames, for its old checksum."""
        repeats = self._copied[segment.number].catalog.repeats
        assert repeats and segment.runs, "a segment is remapped only if it has repeats"
        buffer = self._packer.pool.take(segment.content_size)
        content = buffer[: segment.content_size]
        window = segment.runs.window(0, len(content))
        window.copy(ZEROS, memoryview(b""), content)
        for source, stored in enumerate([segment.stored, *segment.listed], OWN_FRAME):
            if not (frames := self._packer.frames.fetch([stored])):
                raise CannotCopy  # TMPDIR had no room for the frame, so nothing can be proved
            window.copy(source, frames[stored], content)
        verify(content, repeats.content_checksum, f"content in segment {segment.number}")
        self._packer.pool.give_back(buffer)


def _recipe(segment: Segment) -> tuple[bytes, list[tuple[int, int]]]:
    """Returns all that decides a segment's content, which the numbers of its frames do not."""
    repeats, frames = segment.catalog.repeats, [segment.stored, *segment.listed]
    return repeats.table if repeats else b"", [(s.size, s.checksum) for s in frames]


def _failed_check(error: DamagedArchive) -> HzError:
    return HzError(
        f"the changed archive failed its check ({error.message}), so the old one stays",
        "The memory may be failing, or hz has a fault. Pack the sources anew, without --update.",
    )
