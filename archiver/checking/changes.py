"""What counts as a change of an entry, for `test --against` and `diff` alike.

Owners and the times of folders do not count: unpacking and packing change them.
"""

from __future__ import annotations

from archiver.fs.metadata import is_unprivileged
from formats.container import catalog, records
from formats.container.catalog import NANOSECONDS, Row
from formats.lean_typing import NamedTuple

LACKS_CONTENT = "the archive lacks its content"


class Rules(NamedTuple):
    """The flags in each side's header, which say how much it keeps. A folder has None."""

    old_flags: int | None
    new_flags: int | None

    @property
    def has_metadata(self) -> bool:
        return not ((self.old_flags or 0) | (self.new_flags or 0)) & records.REPRODUCIBLE

    def changes(self, old: Row, new: Row, has_same_content: bool) -> str:
        """Names what differs, or returns "" if nothing does."""
        if old.kind != new.kind:
            return "type"
        checks = {
            "content": not has_same_content,
            "target": old.details.target != new.details.target,
            "device": old.details.device not in (None, new.details.device),
        }
        if self.has_metadata:
            checks["mode"] = old.kind != catalog.SYMLINK and old.mode != new.mode
            checks["time"] = old.kind != catalog.FOLDER and not (
                _stands_for(old.mtime_ns, new.mtime_ns, self.old_flags)
                or _stands_for(new.mtime_ns, old.mtime_ns, self.new_flags)
            )
            checks["attributes"] = _attributes(old) != _attributes(new)
        return ", ".join(what for what, differs in checks.items() if differs)


def _stands_for(stored_ns: int, other_ns: int, flags: int | None) -> bool:
    """Whether two times agree as far as the stored one is known.

    A tar keeps whole seconds. A zip keeps steps of 100 nanoseconds, or rounds either way to two
    seconds.
    """
    if flags is None:
        return stored_ns == other_ns
    is_whole_second = not stored_ns % NANOSECONDS
    if flags & records.ZIP_TIMES:
        return abs(other_ns - stored_ns) < (2 * NANOSECONDS if is_whole_second else 100)
    return 0 <= other_ns - stored_ns < (NANOSECONDS if is_whole_second else 1)


def _attributes(row: Row) -> dict[bytes, bytes]:
    return {name: value for name, value in row.details.attributes if is_unprivileged(name)}
