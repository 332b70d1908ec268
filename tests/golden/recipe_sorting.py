"""How the archive with sorted blocks was made: `python -m tests.golden.recipe_sorting`."""

from tests.formats.codec.contents import noise
from tests.formats.codec.transforms.chatter import chatter
from tests.golden.recipe import add_missing, packed


def by_hz():
    """One block with two chains, several groups, far ranks, long runs, a repeat and an aside."""
    text = chatter(40_000)
    lines = b"".join(b"-" * (200 + number % 90) + b"%c" % (65 + number % 53) for number in range(9))
    ruled = b"".join(word + b"." * 20 for word in chatter(140_000, seed=1).split())
    files = {"a": text + text[100:400] + lines, "b": noise(5000), "c": ruled[:190_000]}
    return packed(files, "--best", "--reproducible")


if __name__ == "__main__":
    add_missing({"sorting-10": by_hz})
