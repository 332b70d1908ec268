"""The sentence that sums up a comparison, whoever wins."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from archiver.stats.results import Stats

# Below this, the times are those of starting threads and touching fresh memory.
SMALLEST_TIMED_INPUT = 1_000_000
# Two runs of one method differ by about this much.
_SAME_SPEED = 1.1
_SAME_SIZE = 0.0005


def verdict(stats: Stats) -> str:
    ours, theirs = stats.method("hz", stats.level), stats.rival
    names = [method.label for method in (ours, theirs)]
    if theirs.size < ours.size:
        ours, theirs, names = theirs, ours, names[::-1]
    saving = 1 - ours.size / theirs.size
    size = f"{saving:.1%} smaller than" if saving >= _SAME_SIZE else "the same size as"
    sentence = f"{names[0]} is {size} {names[1]} here"
    if stats.input_bytes < SMALLEST_TIMED_INPUT:
        return f"{sentence}; the input is too small to time."
    packs = _speed(ours.pack_seconds, theirs.pack_seconds)
    unpacks = _speed(ours.unpack_seconds, theirs.unpack_seconds)
    return f"{sentence}; it packs {packs} and unpacks {unpacks}."


def _speed(seconds: float, other_seconds: float) -> str:
    factor = max(seconds, other_seconds) / min(seconds, other_seconds)
    if factor < _SAME_SPEED:
        return "about as fast"
    return (
        f"{factor:.1f} times as fast" if seconds < other_seconds else f"{factor:.1f} times slower"
    )
