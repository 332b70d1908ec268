"""Makes the manual page from the parser: `python -m scripts.manual_page` rewrites docs/hz.1."""

import argparse
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from archiver.cli.parser import COMMANDS, SHORT_NAMES, whole_parser

PAGE = Path(__file__).resolve().parent.parent / "docs/hz.1"

_COMMON_GROUP = "messages"
_ENVIRONMENT = {
    "HZ_PASSPHRASE": "The passphrase, where no file with one is given.",
    "SOURCE_DATE_EPOCH": "The time of the entries with --reproducible.",
    "TMPDIR": "Where an archive from a pipe is spooled.",
}
_EXIT_CODES = {
    "0": "Everything was done, and every byte is right.",
    "1": "It failed. Or a comparison found differences, or a search found nothing.",
    "2": "Wrong usage.",
    "3": "Done, except for entries that are named on standard error.",
    "4": "The archive is damaged, cut short, malformed or not an hz archive.",
}


def manual_page() -> str:
    """Returns the page in roff. It has no date and no version, so only the parser changes it."""
    return "".join(f"{line}\n" for line in _lines(whole_parser()))


def _lines(parser: argparse.ArgumentParser) -> Iterator[str]:
    (commands,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    summary = (parser.description or "").removesuffix(".")
    yield r".\" Made from the parser by `python -m scripts.manual_page`. Do not edit."
    yield from ('.TH HZ 1 "" "hz" "User Commands"', ".nh", ".ad l")
    yield from (".SH NAME", rf"hz \- {_text(summary[0].lower() + summary[1:])}")
    yield from (".SH SYNOPSIS", r"\fBhz\fR COMMAND [options] [ARGUMENT...]")
    yield ".SH COMMANDS"
    yield from _definitions(COMMANDS)
    yield ".SH OPTIONS"
    yield from _arguments([a for a in parser._actions if a is not commands])
    yield from (".PP", "Every command also takes these:")
    groups = commands.choices["pack"]._action_groups
    yield from _arguments(next(g for g in groups if g.title == _COMMON_GROUP)._group_actions)
    for name in COMMANDS:
        yield from _command(name, commands.choices[name])
    yield from (".SH ENVIRONMENT", *_definitions(_ENVIRONMENT))
    yield from ('.SH "EXIT STATUS"', *_definitions(_EXIT_CODES))
    yield from ('.SH "SEE ALSO"', r"\fBtar\fR(1), \fBzstd\fR(1), \fBfusermount3\fR(1)")


def _command(name: str, parser: argparse.ArgumentParser) -> Iterator[str]:
    module = import_module(f"archiver.cli.{name}")
    positionals = [str(a.metavar) for a in parser._actions if not a.option_strings]
    usage = parser.usage or " ".join([f"hz {name} [options]", *positionals])
    yield from (f'.SH "HZ {name.upper()}"', ".nf")
    yield from (_bold(line.strip()) for line in usage.splitlines())
    yield from (".fi", ".PP", _text(module.DESCRIPTION))
    if short_names := [f"hz {short}" for short, full in SHORT_NAMES.items() if full == name]:
        yield _text(f"For short: {', '.join(short_names)}.")
    for number, group in enumerate(parser._action_groups):
        actions = [action for action in group._group_actions if action.dest != "help"]
        if actions and group.title != _COMMON_GROUP:
            if number > 1:  # the first two are argparse's own
                yield f'.SS "{_text(str(group.title).capitalize())}"'
            yield from _arguments(actions)
    yield ".SS Examples"
    yield from _definitions(dict(module.EXAMPLES))


def _arguments(actions: list[argparse.Action]) -> Iterator[str]:
    for action in actions:
        if action.help != argparse.SUPPRESS:
            words = [", ".join(map(_bold, action.option_strings))]
            if action.nargs != 0:
                words.append(rf"\fI{_text(str(action.metavar or action.dest.upper()))}\fR")
            yield from (".TP", " ".join(words).strip(), _text((action.help or "") % vars(action)))


def _definitions(meanings: dict[str, str]) -> Iterator[str]:
    for term, meaning in meanings.items():
        yield from (".TP", _bold(term), _text(meaning))


def _bold(text: str) -> str:
    return rf"\fB{_text(text)}\fR"


def _text(text: str) -> str:
    """Escapes what roff would take for a request, or print as a sign that cannot be pasted."""
    signs = {"\\": r"\e", "-": r"\-", "'": r"\(aq", "`": r"\(ga", "~": r"\(ti", "^": r"\(ha"}
    escaped = "".join(signs.get(c, c if c.isascii() else rf"\[u{ord(c):04X}]") for c in text)
    return rf"\&{escaped}" if text.startswith(".") else escaped.replace("\n", " ")


if __name__ == "__main__":
    PAGE.write_text(manual_page())
