"""Decodes columns blocks in plain Python: docs/format-columns.md as a program."""

from __future__ import annotations

from bisect import bisect_right
from itertools import chain, repeat

from formats.codec.block import Reader, require, unknown
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Iterator

MAX_BLOCK_SIZE = 4 << 20
_MAX_COLUMNS = 680
_MAX_SEPARATORS = 1 << 17
_MAX_SHAPES = 1 << 17  # of all columns together, like the next two
_MAX_VALUES = 1 << 19
_MAX_GUESSES = 1 << 19

_TEXT, _PREFIXED_TEXT, _DECIMAL, _UPPER_HEX, _LOWER_HEX = range(5)
_FORM_MASK = 7
_HAS_DIFFERENCES = 8
_HAS_DICTIONARY = 16
_MODES = 32

_LINE_ENDS, _NEXT_COLUMN, _FIRST_COLUMN = range(3)
_GUESSED_VALUE, _NEW_VALUE, _FIRST_INDEX = range(3)

_FIRST_HEADS = (0, 160, 224, 240, 248, 252, 253, 254, 255)  # by the size of the tail
_MAX_SHAPE_SIZE = 64
_NOTATIONS = {_DECIMAL: ("d", 19), _UPPER_HEX: ("X", 16), _LOWER_HEX: ("x", 16)}  # and most places


def name_parts(header: bytes, count: int) -> list[str]:
    """Name the `count` parts, of which `header` is the first."""
    lists = ["templates of the lines"]
    for number, mode in enumerate(header):
        if mode >= _MODES or mode & _FORM_MASK > _LOWER_HEX:
            raise unknown(f"a column of mode {mode}")
        lists += [f"column {number} {name}" for name in _lists_of(mode)]
    lists.append("layout")
    names = ["modes", *(name + half for name in lists for half in ("", ", tails")), "text"]
    require(len(header) <= _MAX_COLUMNS and len(names) == count)
    return names


def _lists_of(mode: int) -> list[str]:
    names = ["references"] if mode & _HAS_DICTIONARY else []
    if mode & _FORM_MASK >= _DECIMAL:
        return [*names, "shapes", "differences" if mode & _HAS_DIFFERENCES else "numbers"]
    return [*names, "prefixes"] if mode & _FORM_MASK == _PREFIXED_TEXT else names


def decode(parts: list[bytes], size: int) -> bytearray:
    """Return exactly `size` bytes, or refuse the parts as the kernel does."""
    name_parts(parts[0], len(parts))
    halves = zip(parts[1:-1:2], parts[2:-1:2], strict=True)
    lines, *column_lists, layout = [_integers(heads, tails) for heads, tails in halves]
    templates, text = _read_templates(layout, parts[-1], len(parts[0]))
    columns = _read_columns(parts[0], layout, iter(column_lists), text)
    uncut = text.take(len(text.data) - text.position)

    content = bytearray()
    while len(content) < size - len(uncut):
        number = next(lines)
        require(number < len(templates))
        for separator, column in templates[number]:
            content += separator
            content += b"\n" if column is None else columns[column].next_cell()
            require(len(content) <= size)
    require(len(content) + len(uncut) == size)
    return content + uncut


def _integers(heads: bytes, tails: bytes) -> Iterator[int]:
    integers = []
    position = 0
    for head in heads:
        size = bisect_right(_FIRST_HEADS, head) - 1
        tail = int.from_bytes(tails[position : position + size], "little")
        integers.append((head - _FIRST_HEADS[size]) << 8 * size | tail)
        position += size
    require(position == len(tails))
    return chain(integers, repeat(0))


_Template = list[tuple[bytes, int | None]]  # each separator, and the column of the cell after it


def _read_templates(
    layout: Iterator[int], text: bytes, column_count: int
) -> tuple[list[_Template], Reader]:
    """Return the templates, and the text that follows their separators."""
    separator_count = next(layout)
    require(separator_count <= _MAX_SEPARATORS)
    *separators, rest = text.split(b"\n", separator_count)
    require(len(separators) == separator_count)
    templates: list[_Template] = []
    template: _Template = []
    column = -1
    for separator in separators:
        code = next(layout)
        if code == _LINE_ENDS:
            templates.append([*template, (separator, None)])
            template, column = [], -1
            continue
        column = column + 1 if code == _NEXT_COLUMN else code - _FIRST_COLUMN
        require(column < column_count and (separator != b"" or not template))
        template.append((separator, column))
    require(not template)
    return templates, Reader(rest)


def _read_columns(
    modes: bytes, layout: Iterator[int], lists: Iterator[Iterator[int]], text: Reader
) -> list[_Values | _Dictionary]:
    columns: list[_Values | _Dictionary] = []
    dictionaries: dict[int, _Dictionary] = {}  # by the key that names them
    shape_count = guess_count = 0
    for number, mode in enumerate(modes, start=1):
        if mode & _HAS_DICTIONARY:
            capacity, key, references = next(layout), next(layout), next(lists)
        values = _Values(mode, text.take(next(layout)), lists)
        shape_count += len(values.shapes)
        require(shape_count <= _MAX_SHAPES)
        if mode & _HAS_DICTIONARY:
            dictionary = dictionaries[number] = _Dictionary(values, capacity, references)
            require(capacity > 0 and (key == 0 or key in dictionaries))
            dictionary.key = dictionaries.get(key)
            guess_count += dictionary.key.capacity if dictionary.key else 1
        columns.append(dictionaries.get(number, values))
    require(sum(dictionary.capacity for dictionary in dictionaries.values()) <= _MAX_VALUES)
    require(guess_count <= _MAX_GUESSES)
    return columns


class _Shape(NamedTuple):
    text: bytes
    places: list[int]
    decimals: int


def _read_shape(text: bytes, form: int) -> _Shape:
    if len(text) > _MAX_SHAPE_SIZE:
        return _Shape(text, [], 0)
    places = [at for at, byte in enumerate(text) if byte == ord("0")][-_NOTATIONS[form][1] :]
    stop = text.rfind(b".") if form == _DECIMAL else -1
    return _Shape(text, places, sum(at > stop >= 0 for at in places))


class _Values:
    """The values of a column, as they are written out."""

    def __init__(self, mode: int, text: bytes, lists: Iterator[Iterator[int]]) -> None:
        self._form = mode & _FORM_MASK
        self._differences = mode & _HAS_DIFFERENCES
        *lines, unended = text.split(b"\n")
        self._lines = iter(lines)
        self.shapes: list[_Shape] = []
        if self._form >= _DECIMAL:
            require(not unended)
            self.shapes = [_read_shape(line, self._form) for line in lines]
            self._shape_indexes = next(lists)
        self._numbers = repeat(0) if self._form == _TEXT else next(lists)
        self._last_text = b""
        self._last_number = self._last_decimals = 0

    def next_cell(self) -> bytes:
        return self._next_text() if self._form < _DECIMAL else self._next_number()

    def _next_text(self) -> bytes:
        prefix, line = next(self._numbers), next(self._lines, b"\n")
        require(prefix <= len(self._last_text) and line != b"\n")
        self._last_text = self._last_text[:prefix] + line
        return self._last_text

    def _next_number(self) -> bytes:
        index = next(self._shape_indexes)
        require(index < len(self.shapes))
        text, places, decimals = self.shapes[index]
        if not places:
            return text
        number = next(self._numbers)
        if self._differences:
            base = self._last_number * 10**decimals // 10**self._last_decimals
            number = (base + (-(number + 1) // 2 if number % 2 else number // 2)) % 2**64
        self._last_number, self._last_decimals = number, decimals

        digits = format(number, _NOTATIONS[self._form][0]).zfill(len(places)).encode()
        extra = len(digits) - len(places)
        cell = bytearray(text)
        for place, digit in zip(places, digits[extra:], strict=True):
            cell[place] = digit
        cell[places[0] : places[0]] = digits[:extra]
        return bytes(cell)


class _Dictionary:
    """A column that writes each value once, and refers to it from then on."""

    def __init__(self, values: _Values, capacity: int, references: Iterator[int]) -> None:
        self.capacity = capacity
        self.key: _Dictionary | None = None
        self.last_index = 0
        self._values = values
        self._references = references
        self._known: list[bytes] = []
        self._guesses: dict[int, int] = {}

    def next_cell(self) -> bytes:
        key_index = self.key.last_index if self.key else 0
        reference = next(self._references)
        if reference >= _FIRST_INDEX:
            index = reference - _FIRST_INDEX
            require(index < len(self._known))
        else:
            guessed = reference == _GUESSED_VALUE
            index = self._guesses.get(key_index, 0) if guessed else len(self._known)
        if index == len(self._known):
            require(index < self.capacity)
            self._known.append(self._values.next_cell())
        self._guesses[key_index] = self.last_index = index
        return self._known[index]
