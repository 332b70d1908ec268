"""All that sets format version 1 apart: it has no repeats, and it seals its heads another way."""

from formats.container.checksum import checksum

_MARKER = b"\xa7hzR"


def is_sealed_as_in_version_1(fields: bytes, seal: int, offset: int) -> bool:
    """The offset is the checksum's seed, so a head that has moved cannot tell from where."""
    return fields.startswith(_MARKER) and seal == checksum(fields, offset)
