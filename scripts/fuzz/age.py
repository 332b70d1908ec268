"""The atheris target for the age header, and for the payload behind it.

Only an HzError may come out, a header that parses has no other spelling, and nothing decrypts to
other bytes than were encrypted.
"""

import io
import sys
from contextlib import suppress

import atheris  # type: ignore[import-not-found, import-untyped, unused-ignore]

with atheris.instrument_imports(include=["archiver", "formats"]):
    from archiver.base.protection import Keys
    from archiver.storage.encryption import Decrypting
    from archiver.storage.raw import RawInput
    from formats.errors import HzError
    from formats.protection import age_header
    from scripts.fuzz.protection_seeds import IDENTITY

_KEYS = Keys((IDENTITY,), lambda _: b"a passphrase")


def run_one(data: bytes) -> None:
    with suppress(HzError):
        header = age_header.parse_header(data)
        signed = age_header.encode_signed(header.stanzas)
        assert age_header.encode_header(signed, header.mac) == data[: header.size]
        for has_size in (False, True):
            layer = Decrypting(RawInput(io.BytesIO(data)), "a.hz", _KEYS)
            if not has_size or layer.find_end([len(data)], tolerant=False):
                assert layer.read(0, len(data)) == b"plain"


if __name__ == "__main__":
    age_header.MAX_WORK = 4  # or scrypt would take all the time
    atheris.Setup(sys.argv, run_one)
    atheris.Fuzz()
