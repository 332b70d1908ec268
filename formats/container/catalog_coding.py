"""A catalog as bytes: typed sections for paths, columns, details, repeats and references."""

from __future__ import annotations

import struct

from formats.container import limits
from formats.container.catalog import Catalog, Details, Piece, Place
from formats.container.columns import encode_column, parse_column
from formats.container.records import require_optional
from formats.container.repeats import encode_repeats, parse_repeats
from formats.errors import DamagedArchive

# Section types. The eight columns take the types from FIRST_COLUMN on.
PATHS = 1
FIRST_COLUMN = 2
DETAILS = 10
REPEATS = 11
ORDER = 12
REFERENCES = 13  # in every catalog of a layer, and in no other

_ANY_ORDER = b"\1"

# Detail types.
TARGET, DEVICE, ATTRIBUTE, PIECE, CONTENT, LINK, USER, GROUP = range(1, 9)

SECTION_HEAD = struct.Struct("<HI")  # type, size
DETAIL_HEAD = struct.Struct("<IHI")  # row, type, size
_TYPE_AND_SIZE = struct.Struct("<HI")  # of a detail
_PAIR = struct.Struct("<II")
_PIECE = struct.Struct("<QI")

_MAX_SECTIONS = 256


def encode_catalog(catalog: Catalog) -> bytes:
    sections = [(PATHS, b"\0".join(catalog.paths) + b"\0")]
    sections += enumerate(map(encode_column, catalog.columns), FIRST_COLUMN)
    sections.append((DETAILS, _encode_details(catalog)))
    sections.append((REPEATS, encode_repeats(catalog.repeats) if catalog.repeats else b""))
    sections.append((ORDER, _ANY_ORDER if catalog.any_order else b""))
    if catalog.references is not None:
        from formats.container.references import encode_references

        sections.append((REFERENCES, encode_references(catalog)))
    return b"".join(SECTION_HEAD.pack(kind, len(data)) + data for kind, data in sections if data)


def parse_catalog(data: bytes) -> Catalog:
    """Checks the syntax only. `formats.container.rules` checks that the rows make sense."""
    sections = _split_sections(data)
    catalog = Catalog()
    paths = sections.pop(PATHS, b"")
    if not paths.endswith(b"\0"):
        raise DamagedArchive("its catalog has no complete list of paths")
    if paths.count(0) > limits.MAX_ROWS:
        raise DamagedArchive(f"its catalog claims more than {limits.MAX_ROWS:,} entries")
    catalog.paths = paths[:-1].split(b"\0")
    for section_type, column in enumerate(catalog.columns, FIRST_COLUMN):
        parse_column(sections.pop(section_type, b""), len(catalog), column)
    details, repeats = sections.pop(DETAILS, b""), sections.pop(REPEATS, b"")
    order, references = sections.pop(ORDER, b""), sections.pop(REFERENCES, b"")
    if order not in (b"", _ANY_ORDER):
        raise DamagedArchive("its catalog claims an impossible order")
    catalog.any_order = bool(order)
    for section_type in sections:
        require_optional(section_type, "catalog section")
    try:
        _parse_details(details, catalog)
        catalog.repeats = parse_repeats(repeats) if repeats else None
    except struct.error:
        raise DamagedArchive("a part of its catalog has the wrong size") from None
    if references:
        from formats.container.references import parse_references

        catalog.references = parse_references(references, catalog)
    return catalog


def _split_sections(data: bytes) -> dict[int, bytes]:
    sections: dict[int, bytes] = {}
    position = 0
    while position + SECTION_HEAD.size <= len(data) and len(sections) < _MAX_SECTIONS:
        section_type, size = SECTION_HEAD.unpack_from(data, position)
        if section_type in sections:
            raise DamagedArchive("its catalog repeats a section")
        position += SECTION_HEAD.size + size
        sections[section_type] = data[position - size : position]
    if position != len(data):
        raise DamagedArchive("the sections of its catalog do not add up")
    return sections


def _encode_details(catalog: Catalog) -> bytes:
    parts = []
    for detail_type, names, ids in (
        (USER, catalog.users, catalog.uids),
        (GROUP, catalog.groups, catalog.gids),
    ):
        for owner, name in sorted(names.items()):
            parts.append(DETAIL_HEAD.pack(ids.index(owner), detail_type, len(name)) + name)
    # Neighbours with the same attributes share one object, which is then encoded only once.
    previous, tails = None, [b""]
    for row, details in catalog.details.items():
        if details is not previous:
            previous, tails = details, _detail_tails(details)
        parts.append(row.to_bytes(4, "little").join(tails))
    return b"".join(parts)


def _detail_tails(details: Details) -> list[bytes]:
    """An empty string, then each detail without its row. Joining them by the row completes all."""
    tails, head = [b""], _TYPE_AND_SIZE.pack
    if details.target is not None:
        tails.append(head(TARGET, len(details.target)) + details.target)
    if details.device:
        tails.append(head(DEVICE, _PAIR.size) + _PAIR.pack(*details.device))
    for name, value in details.attributes:
        tails.append(head(ATTRIBUTE, len(name) + 1 + len(value)) + name + b"\0" + value)
    for piece in details.pieces:
        tails.append(head(PIECE, _PIECE.size) + _PIECE.pack(*piece))
    if details.content:
        tails.append(head(CONTENT, _PAIR.size) + _PAIR.pack(*details.content))
    if details.link:
        link = _PAIR.pack(*details.link) + details.link_path
        tails.append(head(LINK, len(link)) + link)
    return tails


def _parse_details(data: bytes, catalog: Catalog) -> None:
    position = 0
    for _ in range(limits.MAX_DETAILS):
        if position == len(data):
            return
        row, detail_type, size = DETAIL_HEAD.unpack_from(data, position)
        position += DETAIL_HEAD.size + size
        if position > len(data) or row >= len(catalog.paths):
            raise DamagedArchive("a detail lies outside its catalog")
        value = data[position - size : position]
        if detail_type == USER:
            catalog.users[catalog.uids[row]] = value
        elif detail_type == GROUP:
            catalog.groups[catalog.gids[row]] = value
        elif TARGET <= detail_type <= LINK:
            if row not in catalog.details:
                catalog.details[row] = Details()
            _set_detail(catalog.details[row], detail_type, value)
        else:
            require_optional(detail_type, "detail")
    if position != len(data):
        raise DamagedArchive(f"its catalog claims more than {limits.MAX_DETAILS:,} details")


def _set_detail(details: Details, detail_type: int, value: bytes) -> None:
    if detail_type == PIECE:
        details.pieces.append(Piece(*_PIECE.unpack(value)))
    elif detail_type == ATTRIBUTE:
        name, separator, content = value.partition(b"\0")
        if not (name and separator):
            raise DamagedArchive("an extended attribute in its catalog has no name")
        details.attributes.append((name, content))
    elif detail_type == TARGET and details.target is None:
        details.target = value
    elif detail_type == DEVICE and details.device is None:
        details.device = _PAIR.unpack(value)
    elif detail_type == CONTENT and details.content is None:
        details.content = Place(*_PAIR.unpack(value))
    elif detail_type == LINK and details.link is None:
        details.link = Place(*_PAIR.unpack_from(value))
        details.link_path = value[_PAIR.size :]
    else:
        raise DamagedArchive("its catalog repeats a detail")
