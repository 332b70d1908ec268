"""Turns tokens and raw bits into blocks of coefficients, for the plain Python decoder.

A place is 8v + u. The size of a magnitude is its logarithm, as `_size_of` has it.
"""

from array import array
from math import isqrt

from formats.lean_typing import NamedTuple
from formats.recompression.jpeg_lists import DC_LISTS, EDGE_LISTS, EXTENT_LISTS, INNER_LISTS, Lists
from formats.recompression.jpeg_markers import PLACES, Image

_EXTENTS = 15
_TRUSTS = 4

# What each frequency adds to the samples at a block's edge.
_GAINS = (32, 46, 45, 44, 41, 34, 24, 12)

# For each token: the number of raw bits, and the magnitude that they add to.
_WIDTHS = [0 if token < 8 else token // 2 - 2 for token in range(24)]
_BASES = [token if token < 8 else (2 + token % 2) << _WIDTHS[token] for token in range(24)]

# For each extent: the places up to it, by diagonals and then by u, and the inner ones of those.
_WITHIN = [
    [8 * (d - u) + u for d in range(extent + 1) for u in range(8) if 0 <= d - u < 8]
    for extent in range(_EXTENTS)
]
_INNER = [[place for place in places if place // 8 and place % 8] for places in _WITHIN]


def _size_of(thirty_seconds: int) -> int:
    value = thirty_seconds + 64
    octaves = value.bit_length() - 1
    return (value << 11 >> octaves) + 2048 * (octaves - 7)


_SIZES = [
    _size_of(32 * base + 16 * ((1 << width) - 1))
    for base, width in zip(_BASES, _WIDTHS, strict=True)
]


def _size_of_gap(gap: int, step: int) -> int:
    return _size_of(min(abs(gap), (1 << 19) - 1) * (4096 // step) >> 12)


def _wrap(value: int) -> int:
    return (value + 32768) % 65536 - 32768


def _times(one: int, other: int) -> int:
    return (one * other + 16384) >> 15


def _blend(above: int, left: int, corner: int) -> int:
    return ((above + left) >> 2) + ((above + left) >> 3) + (corner >> 2)


class _Neighbour(NamedTuple):
    """What a block leaves for the blocks below it and to its right."""

    averages: list[int]
    extent: int
    bottom: list[int]
    right: list[int]


_NOTHING = _Neighbour([0] * 64, 0, [], [])


class Model:
    """Decodes the blocks of a part's images. Its weights carry over from image to image."""

    def __init__(self, lists: Lists, coarseness: int) -> None:
        self._lists = lists
        self._coarseness = coarseness
        # By component, extent and place: the bias, and the weights of three features.
        self._weights: dict[tuple[int, int, int], list[int]] = {}

    def start(self, image: Image) -> None:
        """Start on an image, whose first scan header has been read."""
        self._image = image
        self._steps = [list(image.quantisers[c.quantiser]) for c in image.components]
        self._neighbours = [[_NOTHING] * (image.columns * c.across) for c in image.components]

    def decode_row(self, row: int) -> None:
        """Add the next row of MCUs to the blocks of the components."""
        for index, component in enumerate(self._image.components):
            columns = range(len(self._neighbours[index]))
            for y in range(row * component.down, (row + 1) * component.down):
                component.blocks[y] = [self._decode_block(index, x, y) for x in columns]

    def _decode_block(self, index: int, x: int, y: int) -> "array[int]":
        row, components = self._neighbours[index], self._image.components
        left = row[max(x - 1, 0)]
        above = row[x] if y > 0 else left
        corner = row[x + 1] if y > 0 and x + 1 < len(row) else above
        reference = left
        if index > 0:
            column = x * components[index - 1].across // components[index].across
            reference = self._neighbours[index - 1][column]

        expected = _blend(above.extent, left.extent, corner.extent)
        extent = self._lists.take(EXTENT_LISTS + _EXTENTS * (index > 0) + (expected + 16) // 32)
        around = [*map(_blend, above.averages, left.averages, corner.averages), *[0] * 8]
        block = _Block(self._lists, self._coarseness, self._steps[index])
        learners = []
        for place in _WITHIN[extent]:
            # An index below 0 or above 63 meets the zeros at the end.
            across = around[place - 1] + around[place + 1]
            down = around[place - 8] + around[place + 8]
            beside = (across >> 2) + (down >> 2) - around[place]
            features = around[place], beside, reference.averages[place]
            first = [0, 2048, 8192, 0] if place // 8 and place % 8 else [0, -4096, 0, 0]
            weights = self._weights.setdefault((index, extent, place), first)
            products = sum(map(_times, weights[1:], features))
            block.estimates[place] = _wrap((around[place] >> 1) + (weights[0] >> 1) + products)
            learners.append((place, weights, features))

        block.decode(extent, above.bottom if y > 0 else [], left.right if x > 0 else [])

        for place, weights, features in learners:
            error = _wrap(block.sizes[place] - block.estimates[place])
            weights[0] = _wrap(weights[0] + (_wrap(error + 16) >> 5))
            for number, feature in enumerate(features, 1):
                weights[number] = _wrap(weights[number] + _times(error, feature))
        averages = [(around[place] + block.sizes[place]) >> 1 for place in range(64)]
        row[x] = _Neighbour(
            averages, (expected + 32 * extent) >> 1, block.far_edge(1, 8), block.far_edge(8, 1)
        )
        return array("h", [block.values[place] for place in PLACES])


class _Block:
    """One block's coefficients. An edge is given by two distances between places: `along` it,
    and `inward` from it. They are 1 and 8 for the upper edge, and 8 and 1 for the left."""

    def __init__(self, lists: Lists, coarseness: int, steps: list[int]) -> None:
        self._lists = lists
        self._coarseness = coarseness
        self._steps = steps
        self.estimates = [0] * 64
        self.values = [0] * 64
        self.sizes = [0] * 64

    def decode(self, extent: int, above: list[int], left: list[int]) -> None:
        """Decode the coefficients. `above` and `left` are the edges that touch it, if any."""
        self._decode_inner(_INNER[extent])
        for index in range(min(extent, 7), 0, -1):
            self._decode_edge(above, index, 1, 8)
            self._decode_edge(left, index, 8, 1)
        gaps = [self._gap(edge, 0, 0, inward) for edge, inward in ((above, 8), (left, 1)) if edge]
        self._decode_dc(*(gaps * 2 + [0, 0])[:2])

    def far_edge(self, along: int, inward: int) -> list[int]:
        """Return the spectrum of the edge opposite the given one."""
        edge = [0] * 8
        for place, value in enumerate(self.values):
            if value:
                depth = place // inward % 8
                term = _GAINS[depth] * self._steps[place] * value
                edge[place // along % 8] += -term if depth % 2 else term
        return edge

    def _gap(self, edge: list[int], index: int, along: int, inward: int) -> int:
        places = [(depth, index * along + depth * inward) for depth in range(1, 8)]
        near = sum(_GAINS[depth] * self._steps[at] * self.values[at] for depth, at in places)
        return edge[index] - near if edge else 0

    def _level(self, place: int) -> int:
        return isqrt(max(self.estimates[place], 0) >> 5) >> self._coarseness

    def _magnitude(self, token: int) -> int:
        return _BASES[token] + self._lists.raw.read(_WIDTHS[token]) if token >= 8 else token

    def _decode_inner(self, places: list[int]) -> None:
        tokens = [self._lists.take(INNER_LISTS + self._level(place)) for place in places]
        signs = [-1 if token and self._lists.raw.read(1) else 1 for token in tokens]
        for place, token, sign in reversed(list(zip(places, tokens, signs, strict=True))):
            self.values[place] = sign * self._magnitude(token)
            self.sizes[place] = _SIZES[token]

    def _decode_signed(self, place: int, number: int, expects_negative: bool) -> int:
        signed_token = self._lists.take(number)
        token = (signed_token + 1) // 2
        self.sizes[place] = _SIZES[token]
        as_expected = signed_token % 2 == 1
        return self._magnitude(token) * (-1 if as_expected == expects_negative else 1)

    def _decode_edge(self, edge: list[int], index: int, along: int, inward: int) -> None:
        def size_at(position: int, depth: int) -> int:
            return self.sizes[position * along + depth * inward] if 1 <= position <= 7 else 0

        place, gap = index * along, self._gap(edge, index, along, inward)
        wanted = _size_of_gap(gap, self._steps[place])
        farther = size_at(index - 1, 1), size_at(index + 1, 1), size_at(index, 2)
        within = (size_at(index, 1) >> 3) + sum(size >> 4 for size in farther)
        estimate = _wrap(self.estimates[place] + within + ((size_at(index + 1, 0) + wanted) >> 3))
        self.estimates[place] = estimate
        trust = max(0, min((wanted - estimate + 1536) >> 10, _TRUSTS - 1))
        number = EDGE_LISTS + _TRUSTS * self._level(place) + trust
        self.values[place] = self._decode_signed(place, number, gap < 0)

    def _decode_dc(self, gap_above: int, gap_left: int) -> None:
        step, total = self._steps[0], gap_above + gap_left
        predicted = min((abs(total) + 32 * step) // (64 * step), 1023) * (-1 if total < 0 else 1)
        within = sum(self.sizes[place] for place in (1, 2, 8, 9, 16))
        discord = _size_of_gap(gap_above - gap_left, step)
        self.estimates[0] = _wrap(self.estimates[0] + ((within + 6 * discord) >> 5))
        residual = self._decode_signed(0, DC_LISTS + self._level(0), total < 64 * step * predicted)
        self.values[0] = predicted + residual
