"""The kernel and the plain decoder, on parts that the encoder writes and on those it would not."""

import random
import zlib

import pytest

from formats.errors import DamagedArchive, HzError, NeedsNewerHz
from formats.recompression import deflate
from tests.formats.recompression.deflate_samples import (
    Bits,
    deflated,
    deflated_at_random,
    deflated_oddly,
    gzip_of,
    mixture,
    only_part,
    parts_of,
    rebuilt,
    text,
    zip_of,
)

LEVEL_6 = (15, 32506, 4096, 3, 128, 128, 8, 16, 258)
FINAL_FIXED_BLOCK = (6, 3)
FINAL_PREDICTED_BLOCK = (5,)


@pytest.fixture(params=["kernel", "python"])
def rebuild(request, monkeypatch):
    def run(recoded, size):
        with monkeypatch.context() as patch:
            patch.setattr(deflate, "NATIVE", request.param == "kernel")
            return rebuilt(recoded, size)

    return run


@pytest.fixture
def outcomes(monkeypatch):
    """Returns what the kernel and the plain decoder make of a part: bytes, or a kind of error."""

    def run(recoded, size):
        results = []
        for is_native in (True, False):
            with monkeypatch.context() as patch:
                patch.setattr(deflate, "NATIVE", is_native)
                try:
                    results.append(rebuilt(recoded, size))
                except HzError as error:
                    results.append(type(error))
        return results

    return run


def varints(numbers):
    out = bytearray()
    for number in numbers:
        while number >= 128:
            out.append(number & 127 | 128)
            number >>= 7
        out.append(number)
    return bytes(out)


def part_of(content, blocks, model=LEVEL_6, corrections=((), (), ()), window=0, lead=1, gaps=b""):
    """A part with one stream, as the format page lays it out."""
    streams = [1, *model, len(content) - window, *blocks, 0]
    sections = [gaps, varints(streams), *map(varints, corrections)]
    sizes = varints([window, lead, *map(len, sections)])
    return b"\0" + len(content).to_bytes(4, "little") + content + sizes + b"".join(sections)


def fixed_block(*tokens):
    bits = Bits()
    bits.begin_fixed_block(True)
    for token in tokens:
        bits.literals(token) if isinstance(token, bytes) else bits.match(*token)
    bits.symbol(256)
    return bits.finish()


def size_of(recoded):
    """The one size that the kernel accepts, found by trying."""
    for size in range(1, len(recoded) * 2):
        try:
            rebuilt(recoded, size)
        except DamagedArchive:
            continue
        return size
    raise AssertionError("the part is malformed")


CONTENT = b".abcd-abcd+abcd"


@pytest.mark.parametrize(
    ("corrections", "tokens"),
    [
        (((), (), ()), [b".abcd-", (4, 5), b"+", (4, 5)]),
        (((6,), (0,), ()), [b".abcd-a", (3, 5), b"+", (4, 5)]),
        (((6,), (7,), ()), [b".abcd-", (3, 5), b"d+", (4, 5)]),
        (((8,), (2,), (0,)), [b".abcd-", (4, 5), b"+", (4, 10)]),
        (((8,), (3,), (9,)), [b".abcd-", (4, 5), b"+", (4, 10)]),
    ],
    ids=["none", "a literal", "shorter", "ranked", "spelled"],
)
def test_each_form_of_correction_gives_its_token(rebuild, corrections, tokens):
    expected = fixed_block(*tokens)
    assert zlib.decompress(expected, -15) == CONTENT
    recoded = part_of(CONTENT, FINAL_FIXED_BLOCK, corrections=corrections)
    assert rebuild(recoded, len(expected)) == expected


@pytest.mark.parametrize(
    "changes",
    [
        {"corrections": ((9,), (), ())},
        {"corrections": ((6,), (), ())},
        {"corrections": ((), (0,), ())},
        {"corrections": ((), (), (0,))},
        {"corrections": ((6,), (13,), ())},
        {"corrections": ((8,), (6,), (0,))},
        {"corrections": ((8,), (2,), (1,))},
        {"corrections": ((8,), (3,), (11,))},
        {"model": (7, *LEVEL_6[1:])},
        {"model": (17, *LEVEL_6[1:])},
        {"model": (15, 0, *LEVEL_6[2:])},
        {"model": (15, 32768, *LEVEL_6[2:])},
        {"model": (*LEVEL_6[:3], 2, *LEVEL_6[4:])},
        {"model": (*LEVEL_6[:4], 4097, *LEVEL_6[5:])},
        {"blocks": (7, 3)},
        {"blocks": (6, 1)},
        {"blocks": (2, 8, 2, 6, 3)},
        {"blocks": (2, 16, 2, 6, 3)},
        {"blocks": (4, 0, 65535)},
        {"blocks": (12,), "lead": 2},
        {"lead": 0},
    ],
    ids=str,
)
def test_a_part_that_breaks_a_rule_is_damage_whatever_its_size(rebuild, changes):
    recoded = part_of(CONTENT, **{"blocks": FINAL_FIXED_BLOCK, **changes})
    for size in range(30):
        with pytest.raises(DamagedArchive):
            rebuild(recoded, size)


def test_a_later_version_needs_a_newer_hz(rebuild):
    with pytest.raises(NeedsNewerHz):
        rebuild(b"\1" + part_of(CONTENT, FINAL_FIXED_BLOCK)[1:], 12)


def test_every_truncation_and_every_other_size_is_damage(rebuild):
    original, recoded = only_part(zip_of([text(150), text(200, 1)]))
    assert rebuild(recoded, len(original)) == original
    wrong = [(recoded[:size], len(original)) for size in range(len(recoded))]
    wrong += [(recoded + b"\0", len(original)), (recoded, 0)]
    wrong += [(recoded, len(original) + change) for change in (-9, -1, 1)]
    for data, size in wrong:
        with pytest.raises(DamagedArchive):
            rebuild(data, size)


@pytest.mark.parametrize("seed", range(20))
def test_the_plain_decoder_rebuilds_what_the_encoder_writes(seed, outcomes):
    rng = random.Random(seed)
    compress = deflated_oddly if seed % 4 == 0 else deflated_at_random
    contents = [text(3000, seed), mixture(6000, rng), mixture(50, rng)]
    file = b"".join(gzip_of(compress(content, rng)) for content in contents)
    original, recoded = only_part(gzip_of(deflated(text(99))) + file[: -rng.randrange(1, 60)])
    assert outcomes(recoded, len(original)) == [original] * 2


@pytest.mark.parametrize("level", [1, 5])
def test_the_plain_decoder_rebuilds_slices(level, outcomes):
    rng = random.Random(level)
    content = text(38_000) + b"".join(rng.randbytes(1500) + text(5000, n) for n in range(4))
    parts = parts_of(gzip_of(deflated(content, level, memory=4)), room=0)
    assert len(parts) > 2
    for original, recoded in parts:
        assert outcomes(recoded, len(original)) == [original] * 2


def test_the_plain_decoder_shortens_codes_as_the_kernel_does(outcomes):
    counts = [1, 2]
    while len(counts) < 18:
        counts.append(counts[-1] + counts[-2])
    content = b"".join(bytes([byte]) * count for byte, count in enumerate(counts))
    stream = deflated(content, memory=9, strategy=zlib.Z_HUFFMAN_ONLY)
    recoded = part_of(content, FINAL_PREDICTED_BLOCK, (*LEVEL_6[:4], 0, *LEVEL_6[5:]))
    assert outcomes(recoded, len(stream)) == [stream] * 2


def test_only_the_first_tokens_of_a_long_block_count_towards_its_header(rebuild):
    no_matches = (*LEVEL_6[:4], 0, *LEVEL_6[5:])
    recoded = part_of(b"a" * 65535 + b"ba", FINAL_PREDICTED_BLOCK, no_matches)
    size = 8206  # one bit for each "a", and the header
    assert zlib.decompress(rebuild(recoded, size), -15) == b"a" * 65535 + b"ba"
    with pytest.raises(DamagedArchive):
        rebuild(part_of(b"a" * 65535 + b"bc", FINAL_PREDICTED_BLOCK, no_matches), size)


@pytest.mark.parametrize("seed", range(30))
def test_any_model_gives_a_valid_stream_and_the_same_in_both_decoders(seed, outcomes):
    rng = random.Random(seed)
    reaches = (rng.choice([1, 50, 300, 32767]) for _ in range(2))
    lengths = (rng.choice([0, 3, 5, 20, 258]) for _ in range(4))
    chain = rng.choice([0, 1, 3, 40, 4096])
    model = (rng.choice([0, *range(8, 17)]), *reaches, rng.choice([3, 3, 4, 9]), chain, *lengths)
    content = mixture(1500, rng)
    recoded = part_of(content, (1, 0, *FINAL_PREDICTED_BLOCK), model)
    kernel, plain = outcomes(recoded, size_of(recoded))
    assert kernel == plain
    assert zlib.decompress(kernel, -15) == content


def test_searches_are_cut_short_once_they_have_used_up_their_allowance(outcomes):
    # Each position has the hash of about half of those before it, so searches are long.
    content = bytes(random.Random(1).choices(b"\x00\x20", k=1400))
    content += content[100:400]
    recoded = part_of(content, FINAL_FIXED_BLOCK, (8, 32767, 32767, 200, 4096, 258, 258, 258, 258))
    expected = fixed_block(content)  # a full search would find the repeat at the end
    assert outcomes(recoded, len(expected)) == [expected] * 2


@pytest.mark.parametrize("seed", range(8))
def test_both_decoders_agree_on_parts_that_are_changed_at_random(seed, outcomes):
    rng = random.Random(seed)
    streams = [deflated(text(400, seed)), deflated_oddly(text(300), rng, 0.3)]
    streams += [deflated_at_random(text(300), rng), deflated(text(600))[:-20]]
    part = only_part(b"".join(map(gzip_of, streams)))
    recipe_size = len(part.recoded) - len(part.content)
    kinds = set()
    for _ in range(60):
        changed = bytearray(part.recoded)
        changed[-rng.randrange(1, recipe_size)] ^= 1 << rng.randrange(8)
        kernel, plain = outcomes(bytes(changed), len(part.original))
        assert kernel == plain
        kinds.add(type(kernel))
    assert kinds == {bytes, type}
