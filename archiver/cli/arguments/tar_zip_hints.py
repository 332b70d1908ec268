"""Recognises the habits of tar, zip and 7-Zip, and suggests the hz command that was meant.

A command that is valid as typed still runs as typed, since a script may rely on it.
"""

from __future__ import annotations

import os
from itertools import pairwise

from archiver.base.names import quoted, shell_word, shown

_OTHER_NAMES = {
    "pack": ("a", "c", "compress", "create"),
    "unpack": ("d", "decompress", "e", "extract", "restore"),
    "list": ("t", "contents", "dir", "ll", "show", "tree", "view"),
    "cat": ("print", "read"),
    "repair": ("fix", "recover"),
    "remove": ("del", "delete", "rm"),
    "test": ("check", "verify"),
}
_UPDATE_NAMES = r"u|update|add|append|-?[ru]v?f"
_TAR_LETTERS = r"-?[cxtvzjJapf]+"
_TAR_ACTIONS = {"c": "pack", "x": "unpack", "t": "list"}
_TAR_VALUES = ("-C", "--directory", "--exclude", "--exclude-from", "--strip-components")
_ACTION_FLAGS = {"-d": "unpack", "--decompress": "unpack", "--extract": "unpack", "-l": "list"}
_PATTERN_FLAGS = {"pack": ("-x", "--exclude"), "unpack": ("-x", "--exclude", "--only")}
_OTHER_FORMATS = r"(?:\.tar)?\.(zip|tar|t?gz|tbz2?|bz2|t?xz|t?zst|7z|rar|lz4)$"
_ONE_PATTERN = "Each pattern needs its own flag, and quotes against the shell"


def command_line(*words: str) -> str:
    """An hz command for a hint, from flags and names. A name never passes for a flag."""
    return as_typed(
        *(f"./{word}" if word.startswith("-") and not _is_flag(word) else word for word in words)
    )


def as_typed(*words: str) -> str:
    """An hz command for a hint, from words that are already fit for a command line."""
    return f"`hz {' '.join(map(shell_word, words))}`"


def _is_flag(word: str) -> bool:
    import re

    return word == "-" or bool(re.fullmatch(r"-\w|--[a-z-]*", word) and not os.path.lexists(word))


def meant_command(name: str, arguments: list[str]) -> list[str]:
    """The command that an unknown first word stands for, or nothing if it is no known habit."""
    import re

    if name in _ACTION_FLAGS:
        return [_ACTION_FLAGS[name], *arguments]
    # `7z a` both creates an archive and adds to one.
    adds = name == "a" and any(
        _is_named_hz(word) and os.path.isfile(word) for word in arguments[:1]
    )
    if adds or re.fullmatch(_UPDATE_NAMES, name):
        return ["pack", "--update", *_archive_last(arguments)]
    for command, others in _OTHER_NAMES.items():
        if name in others:
            return [command, *(_archive_last(arguments) if command == "pack" else [])]
    actions = [command for letter, command in _TAR_ACTIONS.items() if letter in name]
    if re.fullmatch(_TAR_LETTERS, name) and len(actions) == 1:
        return [*actions, *["-v"] * ("v" in name), *_from_tar(actions[0], name, arguments)]
    if os.path.exists(name):
        return ["unpack" if _is_named_hz(name) else "pack", name, *arguments]
    return []


def _archive_last(words: list[str]) -> list[str]:
    """Moves the archive's name to the end: zip and 7-Zip take it first."""
    if words[1:] and _is_named_hz(hz_name(words[0])) and not _is_named_hz(words[-1]):
        return [*words[1:], hz_name(words[0])]
    return words


def _from_tar(command: str, letters: str, arguments: list[str]) -> list[str]:
    if arguments[:1] == ["-f"]:
        letters, arguments = "f", arguments[1:]
    if "f" not in letters or not arguments:
        return arguments
    archive, *rest = arguments
    if archive.startswith("-") and archive != "-":  # tar takes any word after `f` for the name
        archive = f"./{archive}"
    if command == "pack":
        return [*rest, hz_name(archive)]
    words = [archive]
    for before, word in pairwise([archive, *rest]):
        is_member = command == "unpack" and not (word.startswith("-") or before in _TAR_VALUES)
        words += ["--only", word] if is_member else [word]
    return words


def meant_without(flag: str, command: str, arguments: list[str]) -> list[str]:
    """The command that was meant with an unknown flag, or nothing if it is no known habit."""
    if flag not in arguments:
        return []
    place = arguments.index(flag)
    before, after = arguments[:place], arguments[place + 1 :]
    if flag.endswith("f") and meant_command(flag, after)[:1] == [command]:
        return [*meant_command(flag, after), *before]
    if command == "pack" and flag in ("-r", "--recursive", "-z"):
        return [command, *before, *(_archive_last(after) if not before else after)]
    if command in ("list", "test", "cat") and flag == "-f":
        return [command, *before, *after]
    if command == "list" and flag == "-l":
        return [command, *before, "-v", *after]
    import re

    match = re.fullmatch(r"(?:--output(?:-dir)?|--dest|-[od])(?:=?(.+))?", flag)
    if command not in ("pack", "unpack") or not match:
        return []
    after = [match[1], *after] if match[1] else after
    if command == "unpack" and flag == "-o" and (not after or _is_named_hz(after[0])):
        return [command, *before, "-f", *after]  # unzip's "overwrite"
    if command == "unpack" and after and _is_named_hz(after[0]):
        return [command, *before, *after]  # gzip's "decompress"
    return [command, *before, *after[1:], *after[:1]]


def doubts(command: str, arguments: list[str]) -> list[str]:
    """Warnings about valid arguments that probably do not mean what the user thinks."""
    words = arguments[: arguments.index("--")] if "--" in arguments else arguments
    found = [
        f"{word} excludes what is named {word[2:]}: in hz, -x takes a pattern, and tar's letters "
        f"are not needed. For that pattern, write -x {word[2:]}"
        for word in words
        if word.startswith("-x") and 2 < len(word) <= 6 and not word[2:].strip("vzjJpkf")
    ]
    words = [
        part for word in words for part in (word.split("=", 1) if word[:2] == "--" else [word])
    ]
    for flag, pattern in pairwise(words):
        if flag in ("-x", "--exclude") and pattern.startswith("#"):
            meant = quoted("\\" + pattern)
            found.append(f"{shown(pattern)} is a comment, as in .gitignore. Write {flag} {meant}")
    for flag, pattern, following in zip(words, words[1:], words[2:], strict=False):
        if flag in _PATTERN_FLAGS.get(command, ()) and _is_like_pattern(following, pattern):
            found.append(
                f"{shown(following)} is taken as a path. {_ONE_PATTERN}: "
                f"{flag} {shell_word(pattern)} {flag} {shell_word(following)}"
            )
    return found


def _is_like_pattern(word: str, pattern: str) -> bool:
    if word.startswith("-") or _is_named_hz(word):
        return False
    if has_wildcard(word):
        return not os.path.lexists(word)
    # The shell has expanded `-x *.log`.
    suffix = os.path.splitext(word)[1]
    return bool(suffix) and pattern.endswith(suffix) and os.path.lexists(pattern)


def has_wildcard(word: str) -> bool:
    return "*" in word or "?" in word


def hz_name(name: str) -> str:
    import re

    return re.sub(_OTHER_FORMATS, ".hz", name, flags=re.IGNORECASE)


def doubt_about_archive_name(name: str) -> str | None:
    if _is_named_hz(name) or name == "-":
        return None
    import re  # not before, as it would slow down every `pack`

    if not (match := re.search(_OTHER_FORMATS, name, re.IGNORECASE)):
        return None
    return (
        f"{shown(name)} is an hz archive, which programs for {match[0]} files cannot open. "
        f"A better name is {quoted(hz_name(name))}"
    )


def _is_named_hz(word: str) -> bool:
    return word.endswith(".hz")
