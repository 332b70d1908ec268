"""Names are bytes. This module turns them into text that is safe to show."""

from __future__ import annotations

import os

_SHORT_ESCAPES = {"\n": "\\n", "\r": "\\r", "\t": "\\t"}
# Emoji and several scripts need the joiners, and they cannot disguise a name.
_JOINERS = "\u200c\u200d"
# How `surrogateescape` represents the bytes that it could not decode.
_RAW_BYTES = range(0xDC80, 0xDD00)


def shown(name: bytes | str) -> str:
    """A name as one line of text without control codes, for a message."""
    text = name if isinstance(name, str) else os.fsdecode(name)
    if text.isprintable():
        return text
    return text.translate({ord(character): _escape(character) for character in set(text)})


def _escape(character: str) -> str:
    import unicodedata

    if character.isprintable() or character in _JOINERS or unicodedata.category(character) == "Zs":
        return character
    if character in _SHORT_ESCAPES:
        return _SHORT_ESCAPES[character]
    code = ord(character)
    if code < 0x80 or code in _RAW_BYTES:
        return f"\\x{code & 0xFF:02x}"
    return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"


def quoted(name: bytes | str) -> str:
    """A file's name as one word of a shell command, for a hint that can be pasted."""
    text = os.fsdecode(name)
    return shell_word(f"./{text}" if text.startswith("-") and text != "-" else text)


def shell_word(text: str) -> str:
    """Quotes text for the shell. Unlike `quoted`, it lets a flag be a flag."""
    if shown(text) == text:
        import shlex

        return shlex.quote(text)
    parts = (
        part if shown(part) == part else "".join(f"\\x{byte:02x}" for byte in os.fsencode(part))
        for part in text.replace("\\", "\\\\").replace("'", "\\'")
    )
    return f"$'{''.join(parts)}'"


def composed(path: bytes) -> bytes:
    """The path in Unicode's composed form (NFC), so that both spellings of `é` compare equal."""
    if path.isascii():
        return path
    import unicodedata

    text = unicodedata.normalize("NFC", path.decode("utf-8", "surrogateescape"))
    return text.encode("utf-8", "surrogateescape")


def tidy(path: bytes) -> bytes:
    """A typed path as it would be stored: without `.`, or leading, doubled or trailing `/`."""
    return b"/".join(part for part in path.split(b"/") if part not in (b"", b"."))


def is_safe(path: bytes) -> bool:
    """Whether a stored path names something strictly inside the destination."""
    wrapped = b"/" + path + b"/"
    return not (b"//" in wrapped or b"/./" in wrapped or b"/../" in wrapped)


def join(folder: bytes, name: bytes) -> bytes:
    return folder + b"/" + name if folder else name


def counted(count: int, singular: str, plural: str = "") -> str:
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def size_text(size: float) -> str:
    """A size in decimal units, as `ls --si` shows it."""
    if size < 1000:
        return f"{size:.0f} B"
    for unit in ("kB", "MB", "GB", "TB", "PB"):
        size /= 1000
        if size < 999.95:
            return f"{size:.1f} {unit}"
    return f"{size / 1000:,.1f} EB"
