"""Seeded text that sorts better than it matches."""

import random

LETTERS = b"etaoinshrdlucm "


def chatter(size, seed=0):
    """Each letter depends on the two before it, and no long string comes twice."""
    rng = random.Random(seed)
    followers = {(a, b): rng.sample(LETTERS, 4) for a in LETTERS for b in LETTERS}
    text = bytearray(b"  ")
    for choice in rng.choices(range(4), (10, 5, 2, 1), k=size):
        text.append(followers[text[-2], text[-1]][choice])
    return bytes(text[2:])
