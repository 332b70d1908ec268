"""What makes one catalog valid. Code past this point may rely on every rule here."""

from __future__ import annotations

from itertools import accumulate, compress
from operator import lt

from formats.codec.limits import MAX_FRAME_SIZE
from formats.container import limits
from formats.container.catalog import (
    BLOCK_DEVICE,
    CHANGED,
    CHAR_DEVICE,
    CONTINUED,
    FAILED,
    FILE,
    FOLDER,
    KNOWN_FLAGS,
    NANOSECONDS,
    NO_DETAILS,
    PIECED,
    REMOVED_ENTRY,
    SHARED,
    SUPERSEDES,
    SYMLINK,
    UNFINISHED,
    Catalog,
    Details,
    Place,
    path_keys,
)
from formats.errors import DamagedArchive, NeedsNewerHz

MAX_MODE = 0o7777
MAX_ID = (1 << 32) - 1


def check_catalog(catalog: Catalog, segment_number: int, content_size: int) -> list[int]:
    """Returns where each row's bytes start in the content, and then its size.

    In a layer those count the bytes that the base has, which `content_size` does not.
    """
    _check_columns(catalog)
    _check_paths(catalog)
    numbers = range(len(catalog))
    kinds, sizes = catalog.kinds, catalog.sizes
    # A folder with nothing more to it is as plain as a file.
    unusual = {n for n in compress(numbers, kinds) if kinds[n] != FOLDER or sizes[n]}
    unusual.update(n for n in compress(numbers, catalog.flags) if catalog.flags[n] != SHARED)
    stored_sizes = catalog.sizes.tolist()
    for number in unusual.union(catalog.details):
        _check_row(catalog, Place(segment_number, number))
        stored_sizes[number] = sum(piece.size for piece in catalog.pieces(number))
    starts = list(accumulate(stored_sizes, initial=0))
    if catalog.references is not None:
        require(not catalog.any_order, "it has a base, but is not in path order")
        require(starts[-1] <= MAX_FRAME_SIZE, "it claims too much content")
        content_size += catalog.referenced_size
    require(starts[-1] == content_size, "its pieces do not add up to its content")
    return starts


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise DamagedArchive(otherwise)


def check_nesting(path: bytes, kind: int, next_path: bytes) -> None:
    if kind not in (FOLDER, REMOVED_ENTRY) and path and next_path.startswith(path + b"/"):
        raise DamagedArchive("an entry lies beneath one that is no folder")


def path_fits(path: bytes) -> bool:
    return len(path) <= limits.MAX_PATH_SIZE and path.count(b"/") < limits.MAX_PATH_DEPTH


def attributes_fit(attributes: list[tuple[bytes, bytes]]) -> bool:
    size = sum(len(name) + len(value) for name, value in attributes)
    return len(attributes) <= limits.MAX_ATTRIBUTES and size <= limits.MAX_ATTRIBUTE_BYTES


def _check_columns(catalog: Catalog) -> None:
    for noun, column, highest in (
        ("kind", catalog.kinds, 0xFF),
        ("flag", catalog.flags, 0xFFFF),
        ("mode", catalog.modes, MAX_MODE),
        ("time", catalog.nanoseconds, NANOSECONDS - 1),
        ("user", catalog.uids, MAX_ID),
        ("group", catalog.gids, MAX_ID),
        ("size", catalog.sizes, limits.MAX_FILE_SIZE),
    ):
        values = set(column)
        require(min(values) >= 0 and max(values) <= highest, f"an entry has an impossible {noun}")
    last_kind = BLOCK_DEVICE if catalog.references is None else REMOVED_ENTRY
    if max(catalog.kinds) > last_kind or max(catalog.flags) > KNOWN_FLAGS:
        raise NeedsNewerHz("it holds an unknown kind of entry")
    for name in (*catalog.users.values(), *catalog.groups.values()):
        require(is_text(name, limits.MAX_OWNER_NAME), "an owner has an impossible name")


def _check_paths(catalog: Catalog) -> None:
    paths = catalog.paths
    if max(map(len, paths)) >= limits.MAX_PATH_DEPTH:
        require(all(map(path_fits, paths)), "a path is too long or too deep")
    if catalog.any_order:
        return  # `Sequence` has the other paths to check them against
    keys = path_keys(paths)
    require(all(map(lt, keys, keys[1:])), "its entries are repeated or out of order")
    # In this order, whatever lies beneath an entry comes right after it.
    for number in compress(range(len(paths)), map(bytes.startswith, paths[1:], paths)):
        check_nesting(paths[number], catalog.kinds[number], paths[number + 1])


def _check_row(catalog: Catalog, place: Place) -> None:
    number = place.row
    kind, flags, size = catalog.kinds[number], catalog.flags[number], catalog.sizes[number]
    details = catalog.details.get(number, NO_DETAILS)
    require(catalog.any_order or not flags & SUPERSEDES, "an entry in path order supersedes one")
    flags &= ~SUPERSEDES
    if kind == FILE:
        _check_pieces(details, flags, size)
        require(number == 0 or not flags & CONTINUED, "a continued file is not its first entry")
        is_last = number == len(catalog) - 1
        require(is_last or not flags & UNFINISHED, "an unfinished file is not its last entry")
    else:
        has_content = size or flags & ~SHARED or details.pieces or details.content
        require(not has_content, "an entry that is no file has content")
    require(kind <= BLOCK_DEVICE or (not flags and details.is_empty), "a removal has details")
    require((details.target is not None) == (kind == SYMLINK), "a link target is misplaced")
    is_device = kind in (CHAR_DEVICE, BLOCK_DEVICE)
    require((details.device is not None) == is_device, "a device number is misplaced")
    if details is not NO_DETAILS:
        _check_details(details, place)
    if details.link:
        is_complete = kind != FOLDER and not flags and bool(size) == bool(details.content)
        require(is_complete, "a hard link is malformed")


def _check_pieces(details: Details, flags: int, size: int) -> None:
    if details.content:
        require(size and not flags & ~SHARED, "a reference to earlier content is malformed")
    if not flags & PIECED:
        require(not (details.pieces or flags & (CONTINUED | UNFINISHED)), "a piece is misplaced")
    is_final = not flags & UNFINISHED
    require(is_final or not flags & (CHANGED | FAILED), "a file has an outcome before its end")
    end = 0
    for piece in details.pieces:
        require(piece.size and piece.offset >= end, "the pieces of a file overlap")
        end = piece.offset + piece.size
    require(end <= size, "a piece lies beyond the end of its file")


def _check_details(details: Details, place: Place) -> None:
    for earlier in (details.content, details.link):
        require(earlier is None or earlier < place, "an entry refers to itself or to a later one")
    if details.target is not None:
        require(is_text(details.target, limits.MAX_PATH_SIZE), "a link target is impossible")
    if details.link:
        require(is_text(details.link_path, limits.MAX_PATH_SIZE), "a link target is impossible")
    require(attributes_fit(details.attributes), "an entry has too many extended attributes")


def is_text(value: bytes, longest: int) -> bool:
    return 0 < len(value) <= longest and 0 not in value
