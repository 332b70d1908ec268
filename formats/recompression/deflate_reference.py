"""Rebuilds a recoded deflate part in plain Python: docs/format-deflate.md as a program.

It is slow. It serves where the C kernels are missing, and tests hold it equal to them.
"""

from formats.recompression import deflate_headers as headers
from formats.recompression.deflate_bits import (
    BitWriter,
    Section,
    malformed,
    require,
    unknown_version,
)
from formats.recompression.deflate_predictor import (
    WINDOW,
    Corrections,
    Model,
    Predictor,
    Token,
    read_model,
)

_VERSION = 0
_CONTENT_MAX = 1 << 27
_STORED_MAX = 0xFFFF
_STORED, _PREDICTED, _VERBATIM = range(3)
_FINAL, _RESUMED, _CUT = 4, 8, 16


def rebuild(recoded: bytes, size: int) -> bytes:
    """Return the `size` original bytes of a part."""
    part = Section(recoded)
    if part.take(1)[0] != _VERSION:
        raise unknown_version()
    content_size = int.from_bytes(part.take(4), "little")
    content = Section(part.take(content_size))
    window, lead = part.number(WINDOW), part.number(0xFF)
    sizes = [part.number() for _ in range(5)]
    gaps, streams, runs, fixes, distances = (Section(part.take(size)) for size in sizes)
    require(content_size <= _CONTENT_MAX and lead > 0 and not part.left())

    out = BitWriter(size)
    corrections = Corrections(runs, fixes, distances)
    model: Model | None = None
    while streams.left():
        gap, has_model = divmod(streams.number(), 2)
        out.write_bytes(gaps.take(gap))
        model = read_model(streams) if has_model else model
        if model is None:
            raise malformed()
        predictor = Predictor(model, content.take(window + streams.number()), window, corrections)
        lead_count = lead.bit_length() - 1
        out.write(lead - (1 << lead_count), lead_count)
        window, lead = 0, 1
        _write_blocks(out, streams, predictor)
        _write_padding(out, streams)
    out.write_bytes(gaps.take(gaps.left()))
    require(not content.left() and corrections.are_used_up() and len(out.whole_bytes) == size)
    return bytes(out.whole_bytes)


def _write_padding(out: BitWriter, streams: Section) -> None:
    count = -out.pending_count % 8
    out.write(streams.number((1 << count) - 1), count)


def _write_blocks(out: BitWriter, streams: Section, predictor: Predictor) -> None:
    is_last = False
    while not is_last:
        block = streams.number(31)
        require(block % 4 <= _VERBATIM)
        is_last = bool(block & (_FINAL | _CUT))
        rest = len(predictor.content) - predictor.position
        size = rest if is_last else streams.number(rest)
        write = _write_stored_block if block % 4 == _STORED else _write_coded_block
        write(out, streams, predictor, block, size)


def _write_stored_block(
    out: BitWriter, streams: Section, predictor: Predictor, block: int, size: int
) -> None:
    if not block & _RESUMED:
        out.write(bool(block & _FINAL), 3)
        _write_padding(out, streams)
        declared = size + streams.number()
        require(declared <= _STORED_MAX)
        out.write(declared, 16)
        out.write(declared ^ _STORED_MAX, 16)
    out.write_bytes(predictor.take_stored(size))


def _write_coded_block(
    out: BitWriter, streams: Section, predictor: Predictor, block: int, size: int
) -> None:
    stop = predictor.position + size
    tokens: list[Token] = []
    while predictor.position < stop:
        tokens.append(predictor.take_token())
    require(predictor.position == stop)
    if block % 4 == _PREDICTED:
        header = headers.predict(tokens, is_final=bool(block & _FINAL))
    else:
        header = headers.read(streams)
    if not block & _RESUMED:
        out.write(header.bits, header.bit_count)
    litlens = headers.canonical_codes(header.litlen_lengths)
    distances = headers.canonical_codes(header.distance_lengths)
    for token in tokens:
        _write_symbol(out, litlens, headers.litlen_symbol(token))
        if token.distance:
            _write_symbol(out, distances, headers.distance_symbol(token.distance))
    if not block & _CUT:
        out.write(*litlens[headers.END_OF_BLOCK])


def _write_symbol(out: BitWriter, codes: dict[int, headers.Code], coded: headers.Symbol) -> None:
    require(coded.symbol in codes)
    out.write(*codes[coded.symbol])
    out.write(coded.extra, coded.extra_bits)
