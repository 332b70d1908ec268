"""Takes one step at a time, in the calling thread: all of them if there is no `batch.c`, and
else those that it leaves. A step that fails is named, and costs that entry alone.
"""

from __future__ import annotations

import errno
import os

from archiver.fs.failures import cause
from archiver.fs.folders import BLOCKED, OPEN_FILE, OPEN_FOLDER, release
from archiver.fs.metadata import KIND_OF_MODE
from archiver.reading.jobs import NotKept
from archiver.unpacking import steps as do
from archiver.unpacking.metadata import MetadataWriter
from archiver.unpacking.new_file import NewFile
from archiver.unpacking.originals import Original
from formats.container.catalog import CONTINUED, FAILED, FILE, FOLDER, UNFINISHED, Place
from formats.errors import DamagedArchive, HzError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable

    from archiver.base.reporting import Report
    from archiver.fs.atomic import Pending
    from archiver.unpacking.destination import Destination
    from archiver.unpacking.originals import Chunks, Originals
    from archiver.unpacking.steps import Step
    from archiver.unpacking.task import Task
    from archiver.unpacking.waiting_folders import WaitingFolders
    from formats.container.segment import Segment

    # Gives the bytes of the file at a place, which has the given size.
    ReadFile = Callable[[Place, int], Chunks]

_MODE_OF_KIND = {kind: mode for mode, kind in KIND_OF_MODE.items()}
_NOT_READABLE_BACK = (*BLOCKED, errno.ENOENT, errno.EACCES, errno.ENXIO)
_LOST = "lost: its content is damaged or missing"
_NOT_KEPT = (
    "not restored: a pipe cannot go back to its content; unpack from a file, or give TMPDIR room"
)


class PythonSteps:
    def __init__(
        self,
        destination: Destination,
        originals: Originals,
        folders: WaitingFolders,
        read_file: ReadFile,
        report: Report,
    ) -> None:
        self.destination = destination
        self._originals = originals
        self._folders = folders
        self._read_file = read_file
        self._report = report
        self._metadata = MetadataWriter(report)
        self._files: dict[Place | None, NewFile] = {}  # those that are begun, and not yet whole
        self._last_long_lost: bytes | None = None

    def close(self, *, is_whole: bool) -> None:
        self._metadata.summarize(is_whole=is_whole)
        self.destination.close()

    def take(self, task: Task, step: Step, *, is_retry: bool = False) -> bool:
        """Returns whether the step's row is restored."""
        segment = task.segment
        kind = FOLDER if step.row == do.NO_ROW else segment.catalog.kinds[step.row]
        is_done = False
        try:
            if kind == FOLDER:
                is_done = self._make_folder(step)
            elif kind == FILE:
                is_done = self._write_file(task, step)
            else:
                is_done = self._make_special(segment, step)
        except OSError as error:
            # Python repeats only some of the calls that a signal interrupts.
            is_long = kind == FILE and segment.catalog.flags[step.row] & (CONTINUED | UNFINISHED)
            if error.errno == errno.EINTR and not (is_retry or is_long):
                if kind == FILE:
                    self._drop_file(segment, step)
                return self.take(task, step, is_retry=True)
            if step.action >= do.MAKE_FOLDER_EARLY:  # the rows that need the folder will tell
                self.destination.stop_if_fatal(step.path, error)
            else:
                self.destination.give_up(step.path, error)
        if kind == FILE and not is_done:
            self._drop_file(segment, step)
        return is_done

    def open_if_long(self, task: Task, step: Step) -> None:
        """Lets the worker write a row of a file that spans segments, so that no frame waits."""
        segment, flags = task.segment, task.segment.catalog.flags[step.row]
        if flags & (CONTINUED | UNFINISHED) == UNFINISHED:
            try:
                if file := self._begin_file(segment, step):
                    file.create()
            except (OSError, HzError):  # `take` meets it again in its turn, and tells
                self._drop_file(segment, step)
        file = self._files.get(segment.place(step.row))
        if file and not (file.is_given_up or flags & FAILED):
            file.last_segment = segment.number
            task.long_files[step.row] = file

    def lose_broken_files(self, segment: Segment) -> None:
        """Gives up the unfinished files that this segment should continue, but does not."""
        for place in [p for p in self._files if p and p.segment < segment.number]:
            if place != segment.resumed:
                self._lose_file(place)

    def drop_files(self, *, names_them: bool) -> None:
        for place, file in list(self._files.items()):
            file.is_given_up |= not names_them
            self._lose_file(place)

    def finish_folder(self, step: Step) -> None:
        try:
            self.set_folder_metadata(step)
        except OSError as error:
            self.destination.stop_if_fatal(step.path, error)
            self._report.problem(step.path, f"its mode and time are not restored: {cause(error)}")

    def set_folder_metadata(self, step: Step) -> None:
        fd = self.destination.open_restored(step.path, OPEN_FOLDER)
        try:
            self._metadata.apply(step, fd)
        finally:
            release(fd)

    def open_for_reading(self, path: bytes) -> int:
        """Opens a file that this run has restored, or is still writing."""
        for file in self._files.values():
            if file.path == path:
                pending = file.pending
                return os.open(pending.name, OPEN_FILE | os.O_NOFOLLOW, dir_fd=pending.folder_fd)
        return self.destination.open_restored(path)

    def _make_folder(self, step: Step) -> bool:
        destination, action, path = self.destination, step.action, step.path
        keeps_old = action in (do.MAKE_PARENT, do.MAKE_PARENT_EARLY, do.ADOPT_PARENT)
        if action == do.IMPLY_FOLDER:
            destination.imply_folder(path)
        elif action in (do.MAKE_FOLDER_EARLY, do.MAKE_PARENT_EARLY):
            destination.make_folder_early(path, only_if_missing=keeps_old)
        elif action == do.ADOPT_PARENT and not destination.is_implied(path):
            return False
        elif destination.make_folder(path, only_if_missing=keeps_old):
            self._originals.forget(path)
            self._folders.add([step])
            destination.suspend_default_acl(step)
        return True

    def _make_special(self, segment: Segment, step: Step) -> bool:
        """Makes a symlink, a FIFO or a device."""
        if not (pending := self.destination.begin(step.path)):
            return False
        with pending:
            if not self._link(pending, step):
                if step.details.target:
                    os.symlink(step.details.target, pending.name, dir_fd=pending.folder_fd)
                else:
                    mode = _MODE_OF_KIND[segment.catalog.kinds[step.row]] | 0o600
                    os.mknod(pending.name, mode, _device(step), dir_fd=pending.folder_fd)
                self._metadata.apply(step, pending.name, pending.folder_fd)
            self._publish(pending, segment, step)
        return True

    def _write_file(self, task: Task, step: Step) -> bool:
        """Takes one row of a file. Returns False if the file is not going to be restored."""
        segment, row = task.segment, step.row
        flags, size = segment.catalog.flags[row], segment.catalog.sizes[row]
        place = segment.place(row)
        if flags & FAILED:
            self._report.name_faults(step.path, flags)
            return False
        if not place or task.lacks(row):
            reason = _LOST if task.damage or not place else _NOT_KEPT
            self._lose(step.path, reason, is_long=bool(flags & (CONTINUED | UNFINISHED)))
            return False
        file = self._files.get(place)
        if not (file or flags & CONTINUED):
            file = self._begin_file(segment, step)
        if not file or file.is_given_up:
            return False  # it is skipped, or an earlier row of it has failed
        if not self._link(file.pending, step):
            file.create()
            if not self._fill(file, task, step):
                return False
            if flags & UNFINISHED:
                return True
            # Other entries have been made since a long file was begun.
            if flags & CONTINUED and not self.destination.make_way(step.path):
                return False
            file.end_at(size)
            self._metadata.apply(step, file.pending.fd)
        self._publish(file.pending, segment, step, file.original)
        self._drop_file(segment, step)
        self._report.name_faults(step.path, flags)
        return True

    def _begin_file(self, segment: Segment, step: Step) -> NewFile | None:
        if not (pending := self.destination.begin(step.path)):
            return None
        file = self._files[segment.place(step.row)] = NewFile(pending, step.path, segment.number)
        return file

    def _fill(self, file: NewFile, task: Task, step: Step) -> bool:
        if step.details.content:
            return self._copy(file, task, step, step.details.content)
        if step.row not in task.written_rows:
            file.write(task.segment.chunks(step.row, task.content))
        if step.row in task.original_rows:
            file.original = file.original or Original()
            file.original.pieces += task.original(step.row).pieces
        return True

    def _copy(self, file: NewFile, task: Task, step: Step, place: Place) -> bool:
        size = task.segment.catalog.sizes[step.row]
        if step.details.link:
            task.plan.size_limit.count_bytes(size)
        if self._read_back(file, place, size):
            return True
        file.original = Original()  # it stands in for the one that could not be read back
        try:
            for chunk in self._read_file(place, size):
                file.write([chunk])
                file.original.extend([chunk])
        except (NotKept, DamagedArchive) as error:
            if isinstance(error, DamagedArchive):
                task.damage = task.damage or error
            self._lose(step.path, _NOT_KEPT if isinstance(error, NotKept) else _LOST)
            return False
        return True

    def _read_back(self, file: NewFile, place: Place, size: int) -> bool:
        """Copies a restored file, which is quicker than decoding it again.

        Returns False if it is gone, changed or unreadable.
        """
        if place not in self._originals.contents:
            return False
        path, original = self._originals.contents[place]
        try:
            fd = self.destination.open_restored(path)
        except OSError as error:
            if error.errno not in _NOT_READABLE_BACK:
                raise
            return False
        try:
            return file.copy(original, fd, size)
        finally:
            release(fd)

    def _link(self, pending: Pending, step: Step) -> bool:
        if not (target := self._originals.names.get(step.details.link)):
            return False
        if not (is_linked := self.destination.make_link(pending, target)):
            self._metadata.unsupported["hard links"] += 1
        return is_linked

    def _publish(
        self, pending: Pending, segment: Segment, step: Step, content: Original | None = None
    ) -> None:
        self.destination.publish(pending, step.path)
        self._folders.remove([step])
        self._originals.forget(step.path)
        self._originals.add(segment, step, content)

    def _drop_file(self, segment: Segment, step: Step) -> None:
        """Closes a file, and removes it unless it is published."""
        place = segment.place(step.row)
        if file := self._files.get(place):
            file.is_given_up = True
            if file.last_segment <= segment.number:
                file.pending.discard()
                del self._files[place]

    def _lose_file(self, place: Place | None) -> None:
        self._files[place].pending.discard()
        if not (file := self._files.pop(place)).is_given_up:
            self._lose(file.path, _LOST, is_long=True)

    def _lose(self, path: bytes, reason: str, *, is_long: bool = False) -> None:
        """Names a lost file. One that spans segments is named once, whatever is lost in between."""
        if path != self._last_long_lost:
            self._report.problem(path, reason)
        if is_long:
            self._last_long_lost = path


def _device(step: Step) -> int:
    try:
        return os.makedev(*step.details.device or (0, 0))
    except OverflowError:
        raise OSError(errno.EOVERFLOW, "its device number is too large") from None
