"""Reads the parts of a split zip as one file. They are named a.z01, a.z02, ... and a.zip."""

from __future__ import annotations

import os
import re
from bisect import bisect_right
from contextlib import closing

from archiver.base.names import shown
from archiver.storage.raw import RawInput
from formats.errors import DamagedArchive, HzError


class Parts:
    def __init__(self, last: RawInput, earlier_count: int) -> None:
        stem, _, ending = last.name.rpartition(b".")
        if ending.lower() != b"zip":
            raise not_the_last_part(last.name)
        self.name, self._last = last.name, last
        self._names: list[bytes] = []
        self.starts = [0]  # of each part
        for number in range(1, earlier_count + 1):
            name = b"%s.%s%02d" % (stem, ending[:1], number)
            if not os.path.isfile(name):
                raise DamagedArchive(f"it is split, and its part {shown(name)} is missing")
            with closing(RawInput(name)) as part:
                self.starts.append(self.starts[-1] + (part.size or 0))
            self._names.append(name)
        self.size = self.starts[-1] + (last.size or 0)

    def read(self, offset: int, size: int) -> bytes:
        """Returns less than `size` only at the end, or if a part has shrunk."""
        data = b""
        for number in range(bisect_right(self.starts, offset) - 1, len(self._names)):
            with closing(RawInput(self._names[number])) as part:
                data += part.read(max(offset - self.starts[number], 0), size - len(data))
            if len(data) == size:
                return data
        return data + self._last.read(max(offset - self.starts[-1], 0), size - len(data))


def is_named_as_part(name: bytes) -> bool:
    """Whether this is the name of a part of a split zip, other than the last."""
    return bool(re.search(rb"\.[zZ]\d\d+\Z", name))


def not_the_last_part(name: bytes) -> HzError:
    last = name.rpartition(b".")[0] + b".zip" if is_named_as_part(name) else b"NAME.zip"
    return HzError(
        f"{shown(name)} is one part of a split zip",
        f"Name the last part, {shown(last)}, and have the others beside it.",
    )
