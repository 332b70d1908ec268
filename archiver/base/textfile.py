"""Reading text files the way people, Windows and spreadsheets save them."""

import codecs

from formats.errors import HzError

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_WIDE_MARKS = {
    "utf-32-le": codecs.BOM_UTF32_LE,
    "utf-32-be": codecs.BOM_UTF32_BE,
    "utf-16-le": codecs.BOM_UTF16_LE,
    "utf-16-be": codecs.BOM_UTF16_BE,
}
_SAVE_AS_UTF8 = "Save it as plain text in UTF-8, and try again."


def decode_text(data: bytes, source: str, errors: str = "strict") -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a byte order mark.

    `source` names the file in messages. With `errors="surrogateescape"`, bytes that are not
    UTF-8 are kept, as file names need. Lists separated by NUL bytes are not text: split them
    as bytes.
    """
    for encoding, mark in _WIDE_MARKS.items():
        if data.startswith(mark):
            return _decode_marked(data[len(mark) :], source, encoding)
    if b"\0" in data:
        return _decode_unmarked(data, source)
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8", errors)
    except UnicodeDecodeError as error:
        line = len(data[: error.start + 1].splitlines())
        raise HzError(
            f"{source} is not UTF-8: line {line} holds the byte 0x{data[error.start]:02x}",
            _SAVE_AS_UTF8,
        ) from None


def split_lines(text: str) -> list[str]:
    """Split at LF, CRLF and CR. Other Unicode line breaks can be part of a name, and stay."""
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    if not lines[-1]:
        lines.pop()
    return lines


def _decode_marked(data: bytes, source: str, encoding: str) -> str:
    text = _as_text(data, encoding)
    if text is None:
        raise HzError(
            f"{source} begins like {encoding[:6].upper()} text, but is cut short or is not text",
            _SAVE_AS_UTF8,
        )
    return text


def _decode_unmarked(data: bytes, source: str) -> str:
    """Text holds NUL bytes only in a wide encoding; the right one shows the most ASCII."""
    readings = [_as_text(data, encoding) for encoding in _WIDE_MARKS]
    plausible = [text for text in readings if text and _is_plausible(text)]
    if not plausible:
        raise HzError(f"{source} is not text: it holds NUL bytes", _SAVE_AS_UTF8)
    return max(plausible, key=_ascii_count)


def _as_text(data: bytes, encoding: str) -> str | None:
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        return None
    return None if "\0" in text else text


def _is_plausible(text: str) -> bool:
    # Nearly any bytes decode as UTF-16, but into ideographs, without line ends.
    return "\n" in text or "\r" in text or 3 * _ascii_count(text) > 2 * len(text)


def _ascii_count(text: str) -> int:
    return len(text.encode("ascii", "ignore"))
