"""Finds literals of which every match of a pattern must contain one."""

from __future__ import annotations

import re
from importlib import import_module

from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from typing import Any

# `re` has no public way to a pattern's parts. Whatever is not known here just gives no literal.
_parser = import_module("re._parser")

# Longer ones rule out no more, and would slow the worst case down.
_LONGEST = 32
_MOST_LITERALS = 16
# Without regard to case, `re` takes these letters for ASCII ones: dotted and dotless I, the Kelvin
# sign and the long S.
_OTHER_FORMS = {"i": "\u0130\u0131", "k": "\u212a", "s": "\u017f"}


def required_literals(regex: re.Pattern[str]) -> list[bytes]:
    """Returns them in UTF-8, and in lower case if case is ignored. Without any, all may match."""
    ignore_case = bool(regex.flags & re.IGNORECASE)
    texts = _of_sequence(_parser.parse(regex.pattern, regex.flags), ignore_case)
    literals = {text[:_LONGEST] for text in texts}
    if ignore_case:
        literals.update(*(_OTHER_FORMS.get(letter, "") for letter in "".join(literals)))
    return sorted(literal.encode(errors="surrogateescape") for literal in literals)


def _of_sequence(parts: Any, ignore_case: bool) -> list[str]:
    """Each part has to match, so the one whose shortest literal is longest is chosen."""
    choices: list[list[str]] = []
    run = ""
    for operator, operand in parts:
        if operator is _parser.LITERAL and _is_plain(chr(operand), ignore_case):
            run += chr(operand).lower() if ignore_case else chr(operand)
        else:
            choices += [[run], _of_part(operator, operand, ignore_case)]
            run = ""
    usable = [choice for choice in (*choices, [run]) if choice and all(choice)]
    return max(usable, key=lambda choice: min(map(len, choice)), default=[])


def _of_part(operator: object, operand: Any, ignore_case: bool) -> list[str]:
    if operator is _parser.SUBPATTERN and not operand[1]:  # a group that adds no flags
        return _of_sequence(operand[-1], ignore_case)
    if operator in (_parser.MAX_REPEAT, _parser.MIN_REPEAT) and operand[0]:  # at least once
        return _of_sequence(operand[-1], ignore_case)
    if operator is _parser.BRANCH:
        branches = [_of_sequence(branch, ignore_case) for branch in operand[1]]
        if all(branches) and sum(map(len, branches)) <= _MOST_LITERALS:
            return [literal for branch in branches for literal in branch]
    return []


def _is_plain(character: str, ignore_case: bool) -> bool:
    """Whether its bytes are stored wherever it matches. A zero may be part of a hole."""
    if character.isascii():
        return character not in "\0\n"
    is_cased = character.lower() != character or character.upper() != character
    is_surrogate = "\ud800" <= character <= "\udfff"
    return not (ignore_case and is_cased) and (not is_surrogate or "\udc80" <= character < "\udd00")
