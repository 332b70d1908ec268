"""The plain decoder's predictor: guesses each token as zlib would choose it, and corrects it."""

from collections.abc import Iterator
from itertools import islice

from formats.lean_typing import NamedTuple
from formats.recompression.deflate_bits import Section, malformed, require

WINDOW = 32768
SHORTEST, LONGEST = 3, 258
_HASH_OF_FOUR = 0
_VISITS_PER_BYTE = 256
_RANK_VISITS = 1024
_NEAREST, _RANKED, _SPELLED = range(3)


class Match(NamedTuple):
    length: int
    distance: int


class Token(NamedTuple):
    length: int
    distance: int  # 0 for a literal
    first_byte: int


_NO_MATCH = Match(1, 0)


class Model(NamedTuple):
    hash_bits: int
    reach: int
    short_reach: int
    shortest: int
    chain: int
    nice: int
    good: int
    lazy: int
    hashed: int


_LARGEST_MODEL = Model(16, WINDOW - 1, WINDOW - 1, LONGEST, 4096, *[LONGEST] * 4)


def read_model(streams: Section) -> Model:
    model = Model(*(streams.number(most) for most in _LARGEST_MODEL))
    require(model.hash_bits == _HASH_OF_FOUR or model.hash_bits >= 8)
    require(model.reach > 0 and model.shortest >= SHORTEST)
    return model


class Corrections:
    """Says which guesses are wrong, through all the streams of a part."""

    def __init__(self, runs: Section, codes: Section, distances: Section) -> None:
        self._runs, self.codes, self.distances = runs, codes, distances
        self._read_run()

    def _read_run(self) -> None:
        self._run = self._runs.number() if self._runs.left() else None

    def is_next_wrong(self) -> bool:
        if self._run == 0:
            self._read_run()
            return True
        if self._run is not None:
            self._run -= 1
        return False

    def are_used_up(self) -> bool:
        return self._run is None and not self.codes.left() and not self.distances.left()


class Predictor:
    """Goes through one stream. The bytes of `content` before `position` are its window."""

    def __init__(
        self, model: Model, content: bytes, position: int, corrections: Corrections
    ) -> None:
        self._model = model
        self.content = content
        self.position = position
        self._corrections = corrections
        self._heads: dict[int, int] = {}  # by hash: the last position
        self._links: dict[int, int] = {}  # by position: the one before with its hash, or 0
        self._linked = 1
        self._deferred = _NO_MATCH
        self._visited = 0

    def take_stored(self, size: int) -> bytes:
        self._deferred = _NO_MATCH
        self.position += size
        return self.content[self.position - size : self.position]

    def take_token(self) -> Token:
        model, at = self._model, self.position
        found, following = self._deferred, _NO_MATCH
        if not found.distance:
            found = self._search(at, model.shortest - 1, model.chain)
        if found.distance and found.length < model.lazy:
            chain = model.chain // 4 if found.length >= model.good else model.chain
            following = self._search(at + 1, found.length, chain)
        chosen = _NO_MATCH if following.distance else found
        if self._corrections.is_next_wrong():
            chosen = self._read_correction(found.length)

        self._deferred = _NO_MATCH if chosen.distance else following
        self.position += chosen.length
        if not model.lazy and chosen.length > model.hashed:
            self._link_through(at)
            self._linked = self.position
        return Token(*chosen, self.content[at])

    def _link_through(self, last: int) -> None:
        bits = self._model.hash_bits
        width, shift = (4 if bits == _HASH_OF_FOUR else 3), (bits + 2) // 3
        for at in range(self._linked, min(last, len(self.content) - width) + 1):
            key = self.content[at : at + width]
            if bits == _HASH_OF_FOUR:
                bucket = (int.from_bytes(key, "little") * 2654435761 >> 16) % 65536
            else:
                bucket = (key[0] << 2 * shift ^ key[1] << shift ^ key[2]) % (1 << bits)
            self._links[at] = self._heads.get(bucket, 0)
            self._heads[bucket] = at
            self._linked = at + 1

    def _candidates(self, at: int) -> Iterator[int]:
        """Yield the distances to the earlier positions with the same hash, nearest first."""
        self._link_through(at)
        earlier = self._links.get(at, 0)
        while earlier and at - earlier < WINDOW:
            yield at - earlier
            earlier = self._links[earlier]

    def _agrees(self, at: int, distance: int, length: int) -> bool:
        return self.content.startswith(self.content[at : at + length], at - distance)

    def _search(self, at: int, best: int, chain: int) -> Match:
        model, found = self._model, _NO_MATCH
        longest = min(LONGEST, len(self.content) - at)
        if longest <= best:
            return found
        allowed = min(chain, _VISITS_PER_BYTE * at - self._visited)
        for index, distance in enumerate(islice(self._candidates(at), allowed)):
            if distance > (model.reach - 1 if index else model.reach):
                break
            self._visited += 1
            if not self._agrees(at, distance, best + 1):
                continue
            best += 1
            while best < longest and self.content[at + best] == self.content[at + best - distance]:
                best += 1
            found = Match(best, distance)
            if best >= min(model.nice, longest):
                break
        return _NO_MATCH if found.length == 3 and found.distance > model.short_reach else found

    def _read_correction(self, found_length: int) -> Match:
        at, code = self.position, self._corrections.codes.number()
        if not code:
            return _NO_MATCH
        change, form = divmod(code - 1, 3)
        length = found_length + (change + 1) // 2 if change % 2 else found_length - change // 2
        require(SHORTEST <= length <= min(LONGEST, len(self.content) - at))
        number = 0 if form == _NEAREST else self._corrections.distances.number(WINDOW - 1) + 1
        if form == _SPELLED:
            require(number <= at)
            return Match(length, number)
        visited = islice(self._candidates(at), _RANK_VISITS)
        matching = (distance for distance in visited if self._agrees(at, distance, length))
        for distance in islice(matching, number, None):
            return Match(length, distance)
        raise malformed()
