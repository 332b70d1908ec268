"""Bech32 (BIP 173), in which age writes its keys of 32 bytes."""

from __future__ import annotations

_ALPHABET = "qpzry9x8gf2tvdw0s3jn54khce6mua7l"
_GENERATOR = (0x3B6A57B2, 0x26508E6D, 0x1EA119FA, 0x3D4233DD, 0x2A1462B3)
_KEY_SIZE = 32
# 52 digits of five bits hold a key, and four bits of zeros.
_DIGITS, _PADDING = 52, 4
_CHECK_DIGITS = 6


def encode_key(prefix: str, key: bytes) -> str:
    """Encodes a key in lower case. `prefix` must be in lower case too."""
    digits = _digits(int.from_bytes(key) << _PADDING, _DIGITS)
    codes = prefix.encode()
    checked = [*(c >> 5 for c in codes), 0, *(c & 31 for c in codes), *digits, *[0] * _CHECK_DIGITS]
    digits += _digits(_remainder(checked) ^ 1, _CHECK_DIGITS)
    return f"{prefix}1" + "".join(_ALPHABET[digit] for digit in digits)


def decode_key(prefix: str, text: str) -> bytes | None:
    """Decodes what `encode_key` writes, also in upper case. Returns None for anything else."""
    number = 0
    for character in text.lower()[len(prefix) + 1 :][:_DIGITS]:
        number = number << 5 | _ALPHABET.find(character) & 31
    key = (number >> _PADDING).to_bytes(_KEY_SIZE)
    expected = encode_key(prefix, key)
    return key if text in (expected, expected.upper()) else None


def _digits(number: int, count: int) -> list[int]:
    return [number >> 5 * place & 31 for place in reversed(range(count))]


def _remainder(digits: list[int]) -> int:
    remainder = 1
    for digit in digits:
        carried, remainder = remainder >> 25, (remainder & 0x1FFFFFF) << 5 | digit
        for bit, term in enumerate(_GENERATOR):
            remainder ^= term * (carried >> bit & 1)
    return remainder
