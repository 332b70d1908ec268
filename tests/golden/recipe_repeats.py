"""How the archives with repeats were made: `python -m tests.golden.recipe_repeats`.

Like `recipe`, it only adds those that are missing.
"""

from tests.crafting import archive, file, repeating, segment
from tests.golden.recipe import add_missing, described, packed
from tests.helpers import noise, prose


def by_hand():
    """Every source, a shift each way, a frame with no stored bytes, and a file across sources."""
    a, b, own = prose(900), noise(300), b"own bytes"
    c, d = a[100:400] + b"own" + b[:50] + bytes(40), b" bytes" + b"own b" + a[:64]
    table = [(0, 300, 3, 200), (3, 50, 2, 605), (0, 40, 0, 0), (6, 5, 1, 797), (0, 64, 3, 1007)]
    return archive(
        segment(file("a", a)),
        segment(file("b", b)),
        repeating([file("c", c), file("d", d)], own, [(1, b), (0, a)], table),
        repeating([file("e", own[4:])], b"", [(2, own)], [(0, 5, 2, 8)]),
    ), [described(*item) for item in zip("abcde", (a, b, c, d, own[4:]), strict=True)]


def by_hz():
    """The zeros push the edited copy into the next segment."""
    first = noise(9000)
    edited = first[:3000] + b"inserted" + first[3000:6000] + first[6100:]
    return packed({"a": first * 2 + bytes(9 << 20), "b": edited}, "-3", "--reproducible")


if __name__ == "__main__":
    add_missing({"repeats": by_hand, "repeats-3": by_hz})
