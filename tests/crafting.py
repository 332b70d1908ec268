"""Archives that `hz pack` would never write, with every checksum valid."""

import struct
from typing import NamedTuple

from formats.codec.frame import FrameEncoder, frame_bound
from formats.container import catalog, records
from formats.container.catalog import Catalog, Details, Piece, Place, Row
from formats.container.catalog_coding import encode_catalog
from formats.container.checksum import checksum
from tests.helpers import prose

TIME = 1_700_000_000_123_456_789


class Entry(NamedTuple):
    row: Row
    data: bytes


def entry(path, kind=catalog.FILE, data=b"", *, flags=0, mode=0o644, size=None, **values):
    """`values` are fields of the row or of its details."""
    details = Details()
    for name in set(values) & set(Details.__slots__):
        setattr(details, name, values.pop(name))
    path = path.encode() if isinstance(path, str) else path
    size = len(data) if size is None else size
    row = Row(path, kind, flags, mode, TIME, size=size, details=details)
    return Entry(row._replace(**values), data)


def file(path, data=b"", **values):
    return entry(path, catalog.FILE, data, **values)


def folder(path, mode=0o755, **values):
    return entry(path, catalog.FOLDER, mode=mode, **values)


def symlink(path, target, **values):
    return entry(path, catalog.SYMLINK, mode=0o777, target=target, **values)


def shared(path, data, **values):
    return file(path, data, flags=catalog.SHARED, **values)


def part(path, data, offset, flags, **values):
    """One row of a file that has holes or spans segments."""
    values = {"size": offset + len(data), "pieces": [Piece(offset, len(data))], **values}
    return file(path, data, flags=flags | catalog.PIECED, **values)


def copy(path, size, place, **values):
    return file(path, size=size, content=Place(*place), **values)


def link(path, size, place, link_path=b"first", **values):
    content = Place(*place) if size else None
    return file(path, size=size, content=content, link=Place(*place), link_path=link_path, **values)


def frame_of(content, level=1):
    out = memoryview(bytearray(frame_bound(len(content))))
    return bytes(out[: FrameEncoder(level).encode(memoryview(bytearray(content)), out)])


def catalog_bytes(entries, any_order=False):
    made = Catalog()
    made.any_order = any_order
    for row, _ in entries:
        made.append(row)
        for names, number, name in (
            (made.users, row.uid, row.user),
            (made.groups, row.gid, row.group),
        ):
            if name:
                names[number] = name
    return encode_catalog(made)


def section(section_type, data):
    return struct.pack("<HI", section_type, len(data)) + data


def detail(row, detail_type, value):
    return struct.pack("<IHI", row, detail_type, len(value)) + value


def raw_segment(plain, content=b"", *, frame=None, content_size=None, catalog_size=None):
    """The keywords put lies in place of the truth."""
    sizes = (content_size or len(content), catalog_size or len(plain))
    fields = struct.pack("<IQIQ", sizes[0], checksum(content), sizes[1], checksum(plain))
    body = frame_of(content) if frame is None else frame
    return records.Record.of(records.SEGMENT, fields + frame_of(plain), body)


def segment(*entries, **lies):
    return raw_segment(catalog_bytes(entries), b"".join(data for _, data in entries), **lies)


def unordered(*entries):
    """A segment of an archive in any order."""
    return raw_segment(catalog_bytes(entries, True), b"".join(data for _, data in entries))


def repeating(entries, stored, listed, repeats, *, size=None):
    """A segment by docs/format-repeats.md alone. A repeat is its gap, size, source and shift.

    `listed` has a segment's number and its stored bytes for each earlier frame.
    """
    content = b"".join(data for _, data in entries)
    data = struct.pack("<IQB", size or len(content), checksum(content), len(listed))
    data += b"".join(struct.pack("<IIQ", n, len(bytes_), checksum(bytes_)) for n, bytes_ in listed)
    rows = b"".join(struct.pack("<IIBI", *repeat) for repeat in repeats)
    data += b"".join(rows[plane::13] for plane in range(13))
    return raw_segment(catalog_bytes(entries) + section(11, data), stored)


def archive(*segments, flags=0):
    layout = records.Layout()
    parts = [records.encode_header(records.Header(1, flags))]
    for record in segments:
        parts += [layout.place(record), record.body]
    return b"".join([*parts, layout.finish()])


def head(offset, record_type, number, front_size, body_size):
    """A record's head alone, for claims that no record could back."""
    fields = struct.pack("<4sHIIIQQ", b"\xa7hzR", record_type, number, front_size, body_size, 0, 0)
    return fields + struct.pack("<Q", checksum(fields) ^ offset)


class Extent(NamedTuple):
    start: int
    body: int
    end: int


def extents(data):
    """Where each record of an intact archive stands, by docs/format.md alone."""
    found, start = [], 20
    while start < len(data):
        front_size, body_size = struct.unpack_from("<II", data, start + 10)
        body = start + 42 + front_size
        found.append(Extent(start, body, body + body_size))
        start = body + body_size
    return found


_TEXT = prose(300)
# The regular files of `every_kind`.
EVERY_FILE = {
    "d/empty": b"",
    "d/plain": _TEXT,
    "d/shared": b"shared",
    "long": b"begin" + bytes(5) + b"end",
    "x-copy": b"begin" + bytes(5) + b"end",
    "y-link": b"shared",
}


def every_kind():
    """A small archive of three segments with every kind of entry. Two entries are devices."""
    return archive(
        segment(
            folder("d", attributes=[(b"user.a", b"b")], user=b"root"),
            file("d/empty"),
            file("d/plain", _TEXT),
            shared("d/shared", b"shared"),
            symlink("d/symlink", b"plain"),
        ),
        segment(
            entry("e-block", catalog.BLOCK_DEVICE, device=(0, 0)),
            entry("e-char", catalog.CHAR_DEVICE, device=(0, 0)),
            entry("fifo", catalog.FIFO),
            part("long", b"begin", 0, catalog.SHARED | catalog.UNFINISHED),
        ),
        segment(
            part("long", b"end", 10, catalog.SHARED | catalog.CONTINUED),
            copy("x-copy", 13, (1, 3)),
            link("y-link", 6, (0, 3)),
        ),
    )
