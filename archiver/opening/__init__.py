"""Opens whatever `list`, `unpack`, `cat` and `grep` are given: an hz archive, a tar or a zip.

A tar or a zip is made to look like the archive that `convert` would give. The segment builder
fills drafts with its members, and those serve as segments without ever being compressed.
None of that is loaded for an hz archive.
"""

from __future__ import annotations

from archiver.reading.reader import Reader
from archiver.storage.input import Input
from archiver.storage.raw import RawInput
from formats.container.records import MAGIC
from formats.lean_typing import TYPE_CHECKING
from formats.protection import AGE_START

if TYPE_CHECKING:
    from archiver.base.protection import Keys
    from archiver.base.reporting import Report
    from archiver.opening.foreign import ForeignReader
    from archiver.reading.selection import Selection
    from archiver.storage.streams import Readable


def open_archive(
    source: bytes | Readable,
    keys: Keys,
    selection: Selection,
    report: Report,
    name_encoding: str | None,
    *,
    seekable: bool = False,
) -> Reader | ForeignReader:
    """Tells the format by the content. `seekable` copies an hz archive from a pipe to TMPDIR.

    Members of a tar or a zip that cannot be read are named in `report`, if they are selected.
    """
    raw = RawInput(source)
    try:
        if raw.peek(0, len(MAGIC)) not in (MAGIC, AGE_START[: len(MAGIC)]):
            from archiver.opening.foreign import ForeignReader
            from archiver.sources.foreign.recognising import HZ, format_of_input

            if (found := format_of_input(raw)) != HZ:
                return ForeignReader(raw, found, selection, report, name_encoding)
    except BaseException:
        raw.close()
        raise
    return Reader(Input(raw, keys, seekable=seekable), keys)
