"""Translates POSIX ACLs between tar's text and Linux's extended attribute."""

from __future__ import annotations

import os
import re
import stat
import struct

_HEADER = struct.pack("<I", 2)
_RULE = struct.Struct("<HHI")  # whom it is for, the rights, and a user's or group's number
_NO_NUMBER = 0xFFFF_FFFF
# The word for whom a rule is, and whether it names somebody.
_TAGS = {
    (b"user", False): 1,
    (b"user", True): 2,
    (b"group", False): 4,
    (b"group", True): 8,
    (b"mask", False): 16,
    (b"other", False): 32,
}
_WORDS = {tag: whom for whom, tag in _TAGS.items()}
_RIGHTS = (b"---", b"--x", b"-w-", b"-wx", b"r--", b"r-x", b"rw-", b"rwx")
# bsdtar adds the number after the rights. GNU tar has the name alone.
_TEXT_RULE = rb"(\w+):([^:\0]*):([r-][w-][x-])(?::(\d{1,10}))?"


def as_attribute(text: bytes) -> bytes | None:
    """Parses an ACL. Returns None if it is malformed, or names an unknown user or group."""
    rules = []
    for line in filter(None, map(bytes.strip, re.split(rb"[,\n]", re.sub(rb"#.*", b"", text)))):
        match = re.fullmatch(_TEXT_RULE, line)
        if not (match and (tag := _TAGS.get((match[1], bool(match[2]))))):
            return None
        number = _number_of(match[4] or match[2], match[1]) if match[2] else _NO_NUMBER
        if number is None or number > _NO_NUMBER:
            return None
        rules.append((tag, number, _RIGHTS.index(match[3])))
    return _HEADER + b"".join(_RULE.pack(tag, rights, n) for tag, n, rights in sorted(rules))


def as_text(attribute: bytes) -> bytes | None:
    """Formats an ACL. Returns None if it is malformed."""
    if not attribute.startswith(_HEADER) or len(attribute) % _RULE.size != len(_HEADER):
        return None
    lines = []
    for tag, rights, number in _RULE.iter_unpack(attribute[len(_HEADER) :]):
        if tag not in _WORDS or rights >= len(_RIGHTS):
            return None
        word, is_named = _WORDS[tag]
        lines.append(b"%s:%s:%s" % (word, b"%d" % number if is_named else b"", _RIGHTS[rights]))
    return b",".join(lines)


def mode_with(attribute: bytes, mode: int) -> int:
    """Sets the group's bits to the ACL's mask, as Linux has them. bsdtar stores other bits."""
    if not as_text(attribute):
        return mode
    rules = _RULE.iter_unpack(attribute[len(_HEADER) :])
    masks: list[int] = [rights for tag, rights, _ in rules if _WORDS[tag][0] == b"mask"]
    return mode & ~stat.S_IRWXG | masks[0] << 3 if masks else mode


def mode_without(text: bytes, mode: int) -> int:
    """Cuts the group's bits down to the owning group's rights, for an ACL that is not kept."""
    rule = re.search(rb"group::([r-][w-][x-])", text)
    return mode & (~stat.S_IRWXG | _RIGHTS.index(rule[1]) << 3) if rule else mode


def _number_of(name: bytes, word: bytes) -> int | None:
    if name.isdigit() and len(name) <= 10:
        return int(name)
    import grp
    import pwd

    try:
        return (pwd.getpwnam if word == b"user" else grp.getgrnam)(os.fsdecode(name))[2]
    except KeyError:
        return None
