"""Reads an ordinary command line without argparse, which takes longer to load than a small job.

A command declares its arguments once, for argparse. This takes the same declarations, and gives
the same result. Whatever is wrong or unusual is left to argparse, which knows what to say.
"""

from __future__ import annotations

from types import SimpleNamespace

from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any, Self

_CONSTANTS = {"store_true": True, "store_false": False}
_COUNTS = {None: (1, 1), "?": (0, 1), "*": (0, None), "+": (1, None)}  # by `nargs`


class FastParser:
    def __init__(self) -> None:
        self._flags: dict[str, dict[str, Any]] = {}
        self._positionals: list[dict[str, Any]] = []
        self._values: dict[str, Any] = {}

    def add_argument_group(self, _title: str) -> Self:
        return self

    def add_argument(self, *names: str, **declared: Any) -> None:
        dest = declared.setdefault("dest", names[-1].lstrip("-").replace("-", "_"))
        action = declared.setdefault("action", "store")
        usual = not _CONSTANTS[action] if action in _CONSTANTS else None
        self._values.setdefault(dest, declared.get("default", usual))
        if names[0].startswith("-"):
            self._flags.update(dict.fromkeys(names, declared))
        else:
            self._positionals.append(declared)

    def parse(self, words: list[str]) -> SimpleNamespace | None:
        """Returns None if argparse has to take over."""
        others, supply = [], iter(words)
        try:
            for word in supply:
                if word.startswith("--") and "=" in word:
                    self._set(*word.split("=", 1))
                elif word.startswith("-") and word != "-":
                    self._take_flags(word, supply)
                else:
                    others.append(word)
            self._take_positionals(others)
        except Exception:  # also whatever a flag's `type` raises
            return None
        return SimpleNamespace(**self._values)

    def _take_flags(self, word: str, supply: Iterator[str]) -> None:
        """Takes a long flag, or a group of short ones of which the last may have a value."""
        flag, rest = (word, "") if word.startswith("--") else (word[:2], word[2:])
        declared = self._flags[flag]
        action, dest = declared["action"], declared["dest"]
        if action in ("store", "append"):
            self._set(flag, rest or next(supply))
            return
        if action == "short_level" and self._values[dest] is None:
            self._values[dest] = self._values["level"] = declared["const"]
        else:
            self._values[dest] = (
                declared["const"] if action == "store_const" else _CONSTANTS[action]
            )
        if rest.startswith("-"):
            raise ValueError(word)
        if rest:
            self._take_flags("-" + rest, supply)

    def _set(self, flag: str, text: str) -> None:
        declared = self._flags[flag]
        action, dest = declared["action"], declared["dest"]
        is_ordinary = text == "-" or (text and not text.startswith(("-", "=")))
        if not is_ordinary or action not in ("store", "append") or "nargs" in declared:
            raise ValueError(text)
        value = _converted(declared, text)
        self._values[dest] = [*(self._values[dest] or ()), value] if action == "append" else value

    def _take_positionals(self, words: list[str]) -> None:
        for declared in self._positionals:
            fewest, most = _COUNTS[declared.get("nargs")]
            taken = [_converted(declared, word) for word in words[:most]]
            words = words[len(taken) :]
            if len(taken) < fewest:
                raise ValueError(declared["dest"])
            if taken or not most:
                self._values[declared["dest"]] = taken[0] if most else taken
        if words:
            raise ValueError(words)


def _converted(declared: dict[str, Any], text: str) -> object:
    value = declared.get("type", str)(text)
    if value not in declared.get("choices", [value]):
        raise ValueError(text)
    return value
