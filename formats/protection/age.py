"""The keys and the payload of age v1 (https://c2sp.org/age), on libsodium's primitives."""

from __future__ import annotations

import hmac
import os

from nacl import bindings as sodium
from nacl.exceptions import CryptoError

from formats.errors import DamagedArchive
from formats.lean_typing import TYPE_CHECKING
from formats.protection import age_header, bech32
from formats.protection.age_header import SCRYPT, X25519, Header, Stanza, from_base64, to_base64

if TYPE_CHECKING:
    from collections.abc import Iterable

FILE_KEY_SIZE = NONCE_SIZE = TAG_SIZE = 16
KEY_SIZE = 32
CHUNK_SIZE = 1 << 16
SEALED_CHUNK_SIZE = CHUNK_SIZE + TAG_SIZE
WORK = 18  # as age itself writes: 256 MiB, and about a second

_IDENTITY_PREFIX, _RECIPIENT_PREFIX = "age-secret-key-", "age"
_ZERO_NONCE = bytes(12)


def identity_text(identity: bytes) -> str:
    return bech32.encode_key(_IDENTITY_PREFIX, identity).upper()


def parse_identity(text: str) -> bytes | None:
    return bech32.decode_key(_IDENTITY_PREFIX, text)


def recipient_of(identity: bytes) -> bytes:
    return sodium.crypto_scalarmult_base(identity)


def recipient_text(recipient: bytes) -> str:
    return bech32.encode_key(_RECIPIENT_PREFIX, recipient)


def parse_recipient(text: str) -> bytes | None:
    recipient = bech32.decode_key(_RECIPIENT_PREFIX, text)
    return recipient if recipient and is_recipient(recipient) else None


def is_recipient(key: bytes) -> bool:
    """Whether it is a usable public key. With a point of low order, anyone knows the secret."""
    return len(key) == KEY_SIZE and _shared_secret(bytes(KEY_SIZE), key) is not None


def stanza_for_recipient(file_key: bytes, recipient: bytes) -> Stanza:
    ephemeral = os.urandom(KEY_SIZE)
    share = recipient_of(ephemeral)
    key = _x25519_key(sodium.crypto_scalarmult(ephemeral, recipient), share, recipient)
    return Stanza((X25519, to_base64(share)), _seal(key, _ZERO_NONCE, file_key))


def stanza_for_passphrase(file_key: bytes, passphrase: bytes) -> Stanza:
    salt = os.urandom(age_header.SALT_SIZE)
    body = _seal(_scrypt_key(passphrase, salt, WORK), _ZERO_NONCE, file_key)
    return Stanza((SCRYPT, to_base64(salt), b"%d" % WORK), body)


def file_key_by_identities(header: Header, identities: Iterable[bytes]) -> bytes | None:
    stanzas = [stanza for stanza in header.stanzas if stanza.arguments[0] == X25519]
    for identity in identities:
        recipient = recipient_of(identity)
        for arguments, body in stanzas:
            share = from_base64(arguments[1])
            if (secret := _shared_secret(identity, share)) is None:
                raise DamagedArchive("its age header holds a key of low order")
            if file_key := _open(_x25519_key(secret, share, recipient), _ZERO_NONCE, body):
                return _verified(header, file_key)
    return None


def file_key_by_passphrase(header: Header, passphrase: bytes) -> bytes | None:
    """Unwraps the file key of a header that `needs_passphrase`. None if it is the wrong one."""
    (_, salt, work), body = header.stanzas[0]
    file_key = _open(_scrypt_key(passphrase, from_base64(salt), int(work)), _ZERO_NONCE, body)
    return _verified(header, file_key) if file_key else None


def header_mac(file_key: bytes, signed: bytes) -> bytes:
    return hmac.digest(_hkdf(file_key, b"", b"header"), signed, "sha256")


def is_file_key(header: Header, file_key: bytes) -> bool:
    return hmac.compare_digest(header_mac(file_key, header.signed), header.mac)


def mask_base_key(file_key: bytes, base_key: bytes) -> bytes:
    """Wraps or unwraps the file key of a layer's base. Each file key may wrap only one."""
    mask = _hkdf(file_key, b"", b"hz base key")
    return bytes(one ^ other for one, other in zip(base_key, mask, strict=False))


def _verified(header: Header, file_key: bytes) -> bytes:
    if not is_file_key(header, file_key):
        raise DamagedArchive("its age header was changed")
    return file_key


class Payload:
    """Seals and opens chunks, in any order and on any thread."""

    def __init__(self, file_key: bytes, nonce: bytes) -> None:
        self._key = _hkdf(file_key, nonce, b"payload")

    def seal(self, number: int, chunk: bytes, *, is_final: bool) -> bytes:
        return _seal(self._key, _chunk_nonce(number, is_final), chunk)

    def open(self, number: int, sealed: bytes, *, is_final: bool) -> bytes | None:
        """Decrypts a chunk. Returns None if it is not the one that was sealed for that place."""
        if len(sealed) < TAG_SIZE + bool(number):  # only an empty payload has an empty chunk
            return None
        if not is_final and len(sealed) != SEALED_CHUNK_SIZE:
            return None
        return _open(self._key, _chunk_nonce(number, is_final), sealed)


def _chunk_nonce(number: int, is_final: bool) -> bytes:
    return number.to_bytes(11, "big") + bytes([is_final])


def _seal(key: bytes, nonce: bytes, plain: bytes) -> bytes:
    return sodium.crypto_aead_chacha20poly1305_ietf_encrypt(plain, None, nonce, key)


def _open(key: bytes, nonce: bytes, sealed: bytes) -> bytes | None:
    try:
        return sodium.crypto_aead_chacha20poly1305_ietf_decrypt(sealed, None, nonce, key)
    except CryptoError:
        return None


def _shared_secret(secret: bytes, public: bytes) -> bytes | None:
    try:
        return sodium.crypto_scalarmult(secret, public)
    except CryptoError:  # libsodium refuses a result of all zeros, as age demands
        return None


def _x25519_key(secret: bytes, share: bytes, recipient: bytes) -> bytes:
    return _hkdf(secret, share + recipient, b"age-encryption.org/v1/X25519")


def _scrypt_key(passphrase: bytes, salt: bytes, work: int) -> bytes:
    salt = b"age-encryption.org/v1/scrypt" + salt
    try:
        return sodium.crypto_pwhash_scryptsalsa208sha256_ll(
            passphrase, salt, n=1 << work, r=8, p=1, dklen=KEY_SIZE, maxmem=2048 << work | 1 << 20
        )
    except CryptoError as error:  # with these parameters it has no other way to fail
        raise MemoryError("no memory for scrypt") from error


def _hkdf(material: bytes, salt: bytes, info: bytes) -> bytes:
    """HKDF-SHA-256 (RFC 5869) for 32 bytes, which one round of its expansion gives."""
    return hmac.digest(hmac.digest(salt, material, "sha256"), info + b"\1", "sha256")
