"""What the encoder writes: exact, the same everywhere, and as small as the content allows."""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from formats.buffers import allocate
from formats.codec import frame, inspection, limits, reference
from formats.codec.stream import decode_stream
from formats.errors import UsageError
from tests.formats.codec import contents
from tests.formats.codec.contents import KINDS, decode, encode

kernels = pytest.importorskip("formats.native._kernels")
pytestmark = pytest.mark.skipif(not frame.NATIVE, reason="needs the kernels")

LEVELS = range(10)
MATCH_LEVELS = range(1, 10)
ONE_OF_EACH_PARSER = [1, 3, 6, 7]


def in_every_variant(function):
    """The set of what `function` returns."""
    chosen, results = kernels.variant(), set()
    try:
        for name in kernels.variants():
            kernels.use_variant(name)
            results.add(function())
    finally:
        kernels.use_variant(chosen)
    return results


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("level", LEVELS)
def test_every_variant_writes_one_frame_that_every_decoder_reads(level, kind):
    content = kind(70_000, seed=level)
    (written,) = in_every_variant(lambda: encode(content, level))
    assert in_every_variant(lambda: decode(written, len(content))) == {content}
    assert reference.decode_frame(written, len(content)) == content


@pytest.mark.parametrize("level", LEVELS)
def test_every_small_size_round_trips(level):
    for source in (contents.two_letters(400), bytes(400)):
        for size in range(len(source)):
            assert decode(encode(source[:size], level), size) == source[:size]


@pytest.mark.parametrize("level", [0, *ONE_OF_EACH_PARSER])
def test_sizes_around_the_limits_of_chunks_and_blocks_round_trip(level):
    for source in (contents.patchwork(1_050_000), contents.noise(1_050_000)):
        for limit in (8192 + 80 + 112, 16384, 96 << 10, 256 << 10, 1 << 20):
            for size in (limit - 1, limit, limit + 1):
                assert decode(encode(source[:size], level), size) == source[:size]


@pytest.mark.parametrize("level", ONE_OF_EACH_PARSER)
def test_changing_content_round_trips_in_every_variant(level):
    rng = random.Random(level)
    content = b"".join(
        rng.choice(KINDS)(rng.choice([50, 5_000, 20_000, 150_000]), seed) for seed in range(25)
    )
    (written,) = in_every_variant(lambda: encode(content, level))
    assert in_every_variant(lambda: decode(written, len(content))) == {content}


@pytest.mark.parametrize("level", [1, 3, 6])
def test_the_largest_frame_round_trips_with_copies_beyond_the_window(level):
    piece = contents.prose(100_000)
    content = piece + bytes(limits.MAX_FRAME_SIZE - 2 * len(piece)) + piece
    assert decode(encode(content, level), len(content)) == content


@pytest.mark.parametrize("level", LEVELS)
def test_a_frame_does_not_depend_on_what_the_workspace_holds(level):
    content = contents.patchwork(60_000)
    workspace = allocate(kernels.encoder_workspace_size(level, len(content)))
    workspace[:] = contents.noise(len(workspace))
    out = allocate(frame.frame_bound(len(content)))
    size = kernels.encode_frame(memoryview(bytearray(content)), out, level, workspace)
    assert out[:size] == encode(content, level)


@pytest.mark.parametrize("size", [1, 32_769, 40_000, 1_098_576])
@pytest.mark.parametrize("kind", [contents.noise, contents.prose])
def test_the_reference_writes_the_frame_of_the_kernels_at_level_0(kind, size):
    content = kind(size)
    assert reference.encode_frame(content) == encode(content, 0)


def test_empty_content_is_an_empty_frame():
    assert encode(b"", 3) == reference.encode_frame(b"") == b""


@pytest.mark.parametrize("level", LEVELS)
def test_random_bytes_grow_by_less_than_a_ten_thousandth(level):
    content = contents.noise(1 << 20)
    assert len(encode(content, level)) < len(content) * 1.0001


@pytest.mark.parametrize("level", MATCH_LEVELS)
@pytest.mark.parametrize("period", [b"\0", b"ab", b"seven b", bytes(range(33))])
def test_a_long_run_takes_a_few_bytes(level, period):
    content = period * ((4 << 20) // len(period))
    written = encode(content, level)
    assert len(written) < 160
    assert decode(written, len(content)) == content


@pytest.mark.parametrize("level", MATCH_LEVELS)
def test_a_second_copy_of_random_bytes_is_found(level):
    copy = contents.noise(300_001)
    assert len(encode(copy + copy, level)) < len(copy) * 1.25


@pytest.mark.parametrize("level", MATCH_LEVELS)
def test_the_headers_of_small_compressed_files_are_found(level):
    rng = random.Random(1)
    header, count = rng.randbytes(100), 200
    content = b"".join(header + rng.randbytes(rng.randrange(3000, 9000)) for _ in range(count))
    assert len(content) - len(encode(content, level)) > 0.7 * count * len(header)


def test_higher_levels_write_smaller_prose():
    content = contents.prose(300_000)
    sizes = [len(encode(content, level)) for level in (0, 1, 3, 6, 9)]
    assert sizes == sorted(set(sizes), reverse=True)


@pytest.mark.parametrize(("kind", "number"), [(contents.x86_code, 0), (contents.arm64_code, 1)])
def test_machine_code_gets_its_filter(kind, number):
    assert encode(kind(100_000), 3)[:2] == bytes([1, number])


@pytest.mark.parametrize("kind", [contents.prose, contents.records])
def test_other_content_gets_no_filter(kind):
    assert encode(kind(100_000), 3)[0] == 0


def test_counters_are_coded_as_differences():
    content = contents.prose(100_000) + contents.records(70_000)  # too few for planes
    *_, last = blocks = list(inspection.blocks(encode(content, 3), len(content)))
    assert last.differences
    assert not blocks[0].differences


def test_the_blocks_of_an_inspection_add_up_to_the_frame():
    content = contents.prose(150_000) + contents.noise(100_000)
    written = encode(content, 3)
    blocks = list(inspection.blocks(written, len(content)))
    assert {block.kind for block in blocks} == {"match", "plain"}
    assert sum(block.content_size for block in blocks) == len(content)
    assert sum(block.frame_bytes for block in blocks) == len(written) - 1
    (stream,) = blocks[-1].streams
    symbols, _ = decode_stream(written, stream.position, stream.info.count)
    assert symbols == content[blocks[-1].content_offset :]


@pytest.mark.parametrize("size", [0, 1, 256 << 10, 1 << 20, limits.MAX_FRAME_SIZE])
def test_python_and_the_kernels_agree_on_the_buffer_for_a_frame(size):
    assert frame.frame_bound(size) == kernels.frame_bound(size)


def test_the_kernels_refuse_too_small_a_buffer():
    with pytest.raises(ValueError, match="buffer is too small"):
        frame.FrameEncoder(3).encode(allocate(1000), allocate(1000))


@pytest.mark.parametrize("level", range(11))
def test_the_kernel_counts_its_progress_up_to_the_size_of_the_content(level):
    content = memoryview(bytearray(contents.patchwork(60_000)))
    workspace = allocate(kernels.encoder_workspace_size(level, len(content)))
    kernels.encode_frame(content, allocate(frame.frame_bound(len(content))), level, workspace)
    assert workspace[:4].cast("I")[0] == len(content)


@pytest.mark.parametrize("level", [9, 10])
def test_another_thread_sees_the_position_rise_during_a_frame(level):
    content = memoryview(bytearray(contents.prose(1_000_000)))
    encoder, seen = frame.FrameEncoder(level), []
    with ThreadPoolExecutor(1) as pool:
        work = pool.submit(encoder.encode, content, allocate(frame.frame_bound(len(content))))
        while not work.done():
            seen += filter(None, [encoder.position])
    assert work.result() > 0
    assert seen == sorted(seen)
    assert 0 < seen[0] < seen[-1] <= len(content)
    assert encoder.position == 0


def test_without_the_kernels_level_0_is_written_and_every_level_is_read(monkeypatch):
    content = contents.prose(140_000)
    matched = encode(content, 9)
    with monkeypatch.context() as patch:
        patch.setattr(frame, "NATIVE", False)
        plain = encode(content, 0)
        assert decode(matched, len(content)) == content
        with pytest.raises(UsageError, match="needs the C kernels"):
            frame.FrameEncoder(1)
    assert decode(plain, len(content)) == content
