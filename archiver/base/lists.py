"""Lists of paths and of patterns, as people, Windows, spreadsheets and git write them.

A line that names an existing file is that file. Only otherwise is it read in other ways.
"""

from __future__ import annotations

import os
import re
import unicodedata
from contextlib import suppress

from archiver.base.names import shown
from archiver.base.textfile import decode_text, split_lines
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

# Blanks, and what editors, web pages and joined files leave behind unseen.
_PADDING = " \t\xa0\u200b\ufeff\x1a"
_QUOTES = ('""', "''", "\u201c\u201d", "\u2018\u2019")
# A blank row, a comment, or Excel's line about its separator.
_NO_PATH = re.compile(r'[\s,;"]*|#+(\s.*)?|sep=.')
_REMARK = re.compile(r"(?<!\\)\s+#\s.*")
_C_ESCAPE = re.compile(rb'\\([0-3][0-7]{2}|[abtnvfr"\\])')
_C_LETTERS = dict(zip(b'abtnvfr"\\', b'\a\b\t\n\v\f\r"\\', strict=True))
_WINDOWS_SEPARATOR = re.compile(r"\\(?:\w|\*[.*\\]|$)")


def listed_paths(
    data: bytes, source: str, warn: Callable[[str], object], directory: bytes = b""
) -> Iterator[bytes]:
    """Yields the paths, which may be relative to `directory`.

    `warn` hears of each line that is not taken as typed, unless it is blank. A line that names no
    file in any reading is yielded as it stands, to be reported as missing.
    """
    for whole in decode_text(data, source, "surrogateescape").split("\n"):
        # A carriage return can be part of a name, as in the `Icon\r` of macOS.
        is_name = "\r" in whole and _exists(whole, directory)
        for line in [whole] if is_name else split_lines(whole):
            if _exists(line, directory):
                yield _encoded(line)
            elif found := next((r for r in _readings(line) if _exists(r, directory)), None):
                warn(f"{source}: there is no file {shown(line)}, so {shown(found)} is taken")
                yield _encoded(found)
            elif not _NO_PATH.fullmatch(line.strip(_PADDING)):
                yield _encoded(line)
            elif line.strip(_PADDING + ',;"'):
                warn(
                    f"{source}: there is no file {shown(line)}, so that line is taken as a comment"
                )


def listed_patterns(
    data: bytes, source: str, directory: bytes = b""
) -> tuple[list[bytes], list[str]]:
    """Returns the patterns, and a warning for each line that was not taken as typed."""
    patterns, notes = [], []
    for number, line in enumerate(split_lines(decode_text(data, source, "surrogateescape")), 1):
        tidied = _tidied_pattern(line, directory)
        is_comment = line.startswith(("#", "; "))
        is_tidy = tidied == line.rstrip(" ") or is_comment or line.endswith("\\ ")
        if is_tidy or _exists(line, directory):
            patterns.append(line)
            continue
        if "/" not in line:  # it may still name a file, at any depth
            patterns.append(line)
        if tidied and not tidied.startswith("#"):
            patterns.append(tidied)
            notes.append(f"{source}, line {number}: the pattern is read as {shown(tidied)}")
    return list(map(_encoded, patterns)), notes


def _tidied_pattern(line: str, directory: bytes) -> str:
    text = _from_windows_bytes(_unquoted(_trimmed(line)))
    # Before punctuation, as in `app\.env`, a backslash is an escape unless the disk says otherwise.
    is_from_windows = _WINDOWS_SEPARATOR.search(text) or _exists(_with_slashes(text), directory)
    return text.replace("\\", "/") if is_from_windows and "/" not in text else text


def _readings(line: str) -> Iterator[str]:
    """Yields what else the line may mean, the closest reading first."""
    bare = line.strip(_PADDING)
    cells = (bare, _trimmed(line))
    for text in dict.fromkeys((line, *cells, *map(_unquoted, cells), *map(_inside_quotes, cells))):
        as_in_shell = os.path.expanduser(re.sub(r"\\(\W)", r"\1", text))
        for spelling in (text, as_in_shell, _with_slashes(text)):
            decoded = _from_windows_bytes(spelling)
            yield spelling
            yield unicodedata.normalize("NFC", decoded)
            yield unicodedata.normalize("NFD", decoded)


def _with_slashes(text: str) -> str:
    """Turns Windows separators into slashes. A leading one stays, or a stray one would pack `/`."""
    return text if text.startswith("\\") else text.replace("\\", "/")


def _trimmed(line: str) -> str:
    """Removes padding, a trailing comment, and a spreadsheet's empty cells."""
    return _REMARK.sub("", line).strip(_PADDING + ",;")


def _inside_quotes(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] + text[-1] in _QUOTES else text


def _unquoted(text: str) -> str:
    """Removes the quotes, and inside double ones undoes the escapes of a spreadsheet or of git."""
    inside = _inside_quotes(text)
    if inside == text or text[0] != '"':
        return inside
    if '""' in inside and '\\"' not in inside:
        return inside.replace('""', '"')
    if b"\\" in _C_ESCAPE.sub(b"", _encoded(inside)):
        return inside
    return _C_ESCAPE.sub(_unescaped, _encoded(inside)).decode("utf-8", "surrogateescape")


def _unescaped(escape: re.Match[bytes]) -> bytes:
    return bytes([int(escape[1], 8) if escape[1].isdigit() else _C_LETTERS[escape[1][0]]])


def _from_windows_bytes(text: str) -> str:
    """Reads what is not UTF-8 as Windows-1252, which Excel and the old Notepad save."""
    data = _encoded(text)
    for encoding in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            return data.decode(encoding)
    return text


def _exists(path: str, directory: bytes) -> bool:
    return bool(path) and os.path.lexists(os.path.join(directory, _encoded(path)))


def _encoded(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")
