"""The layer of encryption: an age v1 file around the archive."""

from __future__ import annotations

import os

from archiver.base.names import shown
from archiver.base.protection import NoKey, WrongPassphrase
from archiver.storage.advice import argument_for
from formats.errors import CutShort, DamagedArchive, UsageError
from formats.lean_typing import TYPE_CHECKING
from formats.protection import age, age_header
from formats.protection.age import CHUNK_SIZE, KEY_SIZE, SEALED_CHUNK_SIZE, TAG_SIZE

if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from archiver.base.protection import Keys, Protection
    from archiver.storage.raw import Layer

_FIRST_LOOK = 256


class Encrypting:
    """Encrypts what is written, with a fresh key and nonce. Only `finish` makes it valid."""

    def __init__(self, write: Callable[[bytes], object], protection: Protection) -> None:
        recipients = list(dict.fromkeys(protection.recipients))
        if len(recipients) > age_header.MAX_STANZAS:
            raise UsageError(f"an archive has at most {age_header.MAX_STANZAS:,} recipients")
        file_key, nonce = os.urandom(age.FILE_KEY_SIZE), os.urandom(age.NONCE_SIZE)
        stanzas = [age.stanza_for_recipient(file_key, recipient) for recipient in recipients]
        if protection.passphrase:
            stanzas = [age.stanza_for_passphrase(file_key, protection.passphrase)]
        signed = age_header.encode_signed(stanzas)
        mac = age.header_mac(file_key, signed)
        # For the archive to keep. With the MAC it cannot pass for that of a later encryption.
        self.recipients_note = b"".join([mac, *recipients]) if recipients else b""
        self._write, self._file_key = write, file_key
        self._payload = age.Payload(file_key, nonce)
        self._waiting = b""
        self._number = 0
        write(age_header.encode_header(signed, mac) + nonce)

    def write(self, data: bytes | memoryview) -> None:
        rest, sealed = memoryview(data), []
        # A full chunk waits until there is more, since it may be the final one.
        while (room := CHUNK_SIZE - len(self._waiting)) < len(rest):
            sealed.append(self._seal(self._waiting + rest[:room], is_final=False))
            self._waiting, rest = b"", rest[room:]
            if len(sealed) == 8 or len(rest) <= CHUNK_SIZE:  # few calls, yet within the cache
                self._write(b"".join(sealed))
                sealed.clear()
        self._waiting += rest

    def wrap(self, base_key: bytes) -> bytes:
        return age.mask_base_key(self._file_key, base_key)

    def finish(self) -> None:
        self._write(self._seal(self._waiting, is_final=True))

    def _seal(self, chunk: bytes, *, is_final: bool) -> bytes:
        self._number += 1
        return self._payload.seal(self._number - 1, chunk, is_final=is_final)


class Decrypting:
    """Decrypts, and returns only authenticated bytes. In a file, any thread may read anywhere."""

    def __init__(self, below: Layer, name: bytes | str, keys: Keys) -> None:
        self._below = below
        self._ahead = b""  # read from below, and not yet used
        self._position = 0
        self.passphrase: bytes | None = None
        self._header = self._read_header()
        self._start = self._header.size + age.NONCE_SIZE
        nonce = self._take(self._start)[self._header.size :]
        if len(nonce) < age.NONCE_SIZE:
            raise CutShort("it ends right after its age header")
        known = keys.file_key
        is_known = known and age.is_file_key(self._header, known)
        self.file_key = known if known and is_known else self._file_key(os.fsencode(name), keys)
        self._payload = age.Payload(self.file_key, nonce)
        self.size: int | None = None  # known after `find_end`, and never for a stream
        self.end = 0  # of the age file, as far as it is known
        self._is_tolerant = False
        self._has_final = False
        self._latest = (-1, b"")

    def find_end(self, ends: Sequence[int], *, tolerant: bool) -> bool:
        """Takes the first of the possible ends at which a final chunk ends, if there is one.

        `tolerant` is for salvage: chunks that fail come as zeros from then on.
        """
        self._is_tolerant = tolerant
        for self.end in ends:
            last, rest = divmod(max(self.end - self._start - 1, 0), SEALED_CHUNK_SIZE)
            self.size = last * CHUNK_SIZE + max(rest + 1 - TAG_SIZE, 0)
            if self._payload.open(last, self._sealed(last), is_final=True) is not None:
                return True
        return False

    def unwrap(self, wrapped: bytes) -> bytes:
        return age.mask_base_key(self.file_key, wrapped)

    def recipients(self, note: bytes) -> tuple[bytes, ...]:
        """The recipients in a `recipients_note`, or none if it is about another header."""
        mac, *keys = (note[at : at + KEY_SIZE] for at in range(0, len(note) or 1, KEY_SIZE))
        is_ours = mac == self._header.mac and len(keys) == len(self._header.stanzas)
        return tuple(keys) if is_ours and all(map(age.is_recipient, keys)) else ()

    def read(self, offset: int, size: int) -> bytes:
        parts = []
        while size > 0:
            number, skipped = divmod(offset, CHUNK_SIZE)
            if not (part := self._chunk(number)[skipped : skipped + size]):
                break
            parts.append(part)
            offset, size = offset + len(part), size - len(part)
        return b"".join(parts)

    def _chunk(self, number: int) -> bytes:
        latest = self._latest  # in one step, since another thread may replace it
        if latest[0] != number:
            chunk = self._next_of_stream(number) if self.size is None else self._of_file(number)
            self._latest = latest = number, chunk
        return latest[1]

    def _of_file(self, number: int) -> bytes:
        rest = (self.size or 0) - number * CHUNK_SIZE
        if rest <= 0:
            return b""
        sealed, is_final = self._sealed(number), rest <= CHUNK_SIZE
        chunk = self._payload.open(number, sealed, is_final=is_final)
        if chunk is None and self._is_tolerant:  # the file may be cut right after this chunk
            chunk = self._payload.open(number, sealed, is_final=not is_final)
            return chunk or bytes(min(rest, CHUNK_SIZE))
        if chunk is None:
            raise self._changed(number)
        return chunk

    def _sealed(self, number: int) -> bytes:
        offset = self._start + number * SEALED_CHUNK_SIZE
        return self._below.read(offset, max(min(SEALED_CHUNK_SIZE, self.end - offset), 0))

    def _next_of_stream(self, number: int) -> bytes:
        if self._has_final:
            return b""
        self._look_ahead(SEALED_CHUNK_SIZE + 1)
        sealed = self._take(SEALED_CHUNK_SIZE)
        is_final = not self._ahead
        if (chunk := self._payload.open(number, sealed, is_final=is_final)) is None:
            raise self._changed(number)
        self._has_final, self.end = is_final, self._position
        return chunk

    def _changed(self, number: int) -> DamagedArchive:
        offset = self._start + number * SEALED_CHUNK_SIZE
        return CutShort(f"its encrypted chunk at byte {offset:,} is changed or cut short")

    def _look_ahead(self, size: int) -> bool:
        """Buffers `size` bytes. Returns whether there were that many."""
        more = self._below.read(self._position, max(size - len(self._ahead), 0))
        self._position += len(more)
        self._ahead += more
        return len(self._ahead) >= size

    def _take(self, size: int) -> bytes:
        self._look_ahead(size)
        taken, self._ahead = self._ahead[:size], self._ahead[size:]
        return taken

    def _read_header(self) -> age_header.Header:
        size = _FIRST_LOOK
        while self._look_ahead(size) and not age_header.holds_header(self._ahead):
            size *= 4
        return age_header.parse_header(self._ahead)

    def _file_key(self, path: bytes, keys: Keys) -> bytes:
        name = shown(path)
        if not self._header.needs_passphrase:
            if file_key := age.file_key_by_identities(self._header, keys.identities):
                return file_key
            raise self._no_identity(path, has_some=bool(keys.identities))
        given = keys.passphrase(name) if keys.passphrase else None
        if given is None:
            hint = "Give it with --passphrase-file or HZ_PASSPHRASE, or run hz on a terminal."
            raise NoKey(f"{name} is encrypted, and needs a passphrase", hint)
        if not given:
            raise UsageError("the passphrase is empty", f"Give the one that {name} was made with.")
        for self.passphrase in unicode_forms(given):
            if file_key := age.file_key_by_passphrase(self._header, self.passphrase):
                return file_key
        raise WrongPassphrase(f"the passphrase does not open {name}", "Check it, and try again.")

    def _no_identity(self, path: bytes, *, has_some: bool) -> NoKey:
        kinds = {stanza.arguments[0] for stanza in self._header.stanzas}
        by_age = f"`age -d -i KEY -o PLAIN.hz {argument_for(path)}`"
        if age_header.X25519 not in kinds:
            message = f"{shown(path)} is encrypted to a kind of key that hz lacks, such as SSH"
            return NoKey(message, f"Decrypt it with {by_age}, and open that.")
        fault = "none of the identities opens it" if has_some else "needs an identity"
        hint = "Name a recipient's with -i FILE."
        if len(kinds) > 1:
            hint += f" For a key of another kind than X25519, such as SSH, run {by_age}."
        return NoKey(f"{shown(path)} is encrypted, and {fault}", hint)


def unicode_forms(passphrase: bytes) -> list[bytes]:
    """The passphrase as given, then with its accents composed and decomposed: systems differ."""
    from unicodedata import normalize

    text = passphrase.decode("utf-8", "surrogateescape")
    forms = dict.fromkeys([text, normalize("NFC", text), normalize("NFD", text)])
    return [form.encode("utf-8", "surrogateescape") for form in forms]
