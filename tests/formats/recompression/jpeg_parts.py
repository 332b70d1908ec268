"""Takes JPEG parts apart and puts them together, and runs every decoder on them."""

from formats.errors import DamagedArchive, NeedsNewerHz
from formats.native import _jpeg, _kernels
from formats.recompression.jpeg_lists import Cursor
from formats.recompression.jpeg_reference import rebuild_part

PLAIN, RECORDS, RAW, FIRST_LIST = range(4)


def in_every_variant(function):
    """Return the one result that all CPU variants give."""
    results = set()
    for name in _kernels.variants():
        assert _jpeg.use_variant(name)
        results.add(function())
    _jpeg.use_variant(_kernels.variant())
    assert len(results) == 1
    return results.pop()


def recode(*files):
    """Return the recoded part, whether it pays or not."""
    original = memoryview(b"".join(files))
    return in_every_variant(lambda: _jpeg.recode(original, tuple(map(len, files))))


def rebuild_natively(recoded, size):
    """Return the original, or the class of the failure."""

    def run():
        out = bytearray(size)
        status = _jpeg.rebuild(memoryview(recoded), memoryview(out))
        return {0: bytes(out), -4: NeedsNewerHz}.get(status, DamagedArchive)

    return in_every_variant(run)


def rebuild(recoded, size):
    """The same, where the plain Python decoder must agree."""
    try:
        result = bytes(rebuild_part(recoded, size))
    except (DamagedArchive, NeedsNewerHz) as error:
        result = type(error)
    assert rebuild_natively(recoded, size) == result
    return result


def varint(value):
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + varint(value >> 7)


def sections(recoded):
    cursor = Cursor(recoded[2:])
    return [cursor.section().data for _ in range(FIRST_LIST + 222)]


def assemble(plain=b"", records=b"", raw=b"", lists=None):
    """Return a part of coarseness 0. `lists` holds the bytes of some lists, by their number."""
    bodies = [plain, records, raw, *((lists or {}).get(number, b"") for number in range(222))]
    return b"\0\0" + b"".join(varint(len(body)) + body for body in bodies)
