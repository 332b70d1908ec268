"""`hz completions`."""

from __future__ import annotations

import argparse
import re
from collections.abc import Iterator

import shtab

from archiver.cli.parser import COMMANDS, SHORT_NAMES, whole_parser

DESCRIPTION = "Print a script that completes the commands and flags of hz."
EXAMPLES = [
    ("source <(hz completions bash)", "in ~/.bashrc"),
    ("source <(hz completions zsh)", "in ~/.zshrc, after compinit"),
    ("hz completions fish | source", "in ~/.config/fish/config.fish"),
]

_COMPLETIONS = {
    **dict.fromkeys(("ARCHIVE", "FILE", "PATH", "SOURCE"), shtab.FILE),
    **dict.fromkeys(("DEST", "DIR"), shtab.DIRECTORY),
}

_ZSH_MENDS = (
    (r"(?<=\$zsh_eval_context\[-1\] == )eval", "(eval|file)"),  # `source` registers it too
    (r'(--[\w-]+)(?=(?:}")?\[.*\]:[A-Z]+:)', r"\1="),  # a value may follow its flag after `=`
    (r'"\(\*\)::?', '"*:'),  # every path of several is completed, not only the first
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shells = ("bash", "zsh", "fish")
    parser.add_argument("shell", metavar="SHELL", choices=shells, help="bash, zsh or fish")


def run(args: argparse.Namespace) -> int:
    parser = whole_parser()
    _prepare(parser)
    if args.shell == "fish":
        print(*_for_fish(parser), sep="\n")
        return 0
    script = shtab.complete(parser, args.shell)
    print(_for_bash(script) if args.shell == "bash" else _for_zsh(script))
    return 0


def _prepare(parser: argparse.ArgumentParser) -> None:
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                _prepare(command)
        elif action.metavar in _COMPLETIONS:
            vars(action)["complete"] = _COMPLETIONS[str(action.metavar)]
        elif action.help == argparse.SUPPRESS:
            # A flag that the script does not know would count as a path.
            action.help = f"level {action.const}"


def _for_bash(script: str) -> str:
    """The script for bash. After `--level=1`, which bash splits in three, it offers files."""
    return f"{script}\ncompopt -o default hz"


def _for_zsh(script: str) -> str:
    for pattern, replacement in _ZSH_MENDS:
        script = re.sub(pattern, replacement, script)
    return script


def _for_fish(parser: argparse.ArgumentParser) -> Iterator[str]:
    # Only the second word is the command: a file may be called `test` too.
    yield "function __hz_runs; contains -- (commandline -opc)[2] $argv; end"
    first = "complete -c hz -f -n 'test (count (commandline -opc)) = 1'"
    for action in parser._actions:
        if not isinstance(action, argparse._SubParsersAction):
            yield f"{first} {_fish_options(action)}"
            continue
        for name, summary in COMMANDS.items():
            yield f"{first} -a {name} -d {_fish_quoted(summary)}"
            names = " ".join([name, *(s for s, full in SHORT_NAMES.items() if full == name)])
            for argument in action.choices[name]._actions:
                if argument.option_strings or argument.choices:
                    yield f"complete -c hz -n '__hz_runs {names}' {_fish_options(argument)}"


def _fish_options(action: argparse.Action) -> str:
    words = [
        f"-l {flag[2:]}" if flag.startswith("--") else f"-s {flag[1:]}"
        for flag in action.option_strings
    ]
    if action.option_strings and action.nargs != 0:
        words.append("-r")
    if action.choices:
        words.append(f"-f -a {_fish_quoted(' '.join(map(str, action.choices)))}")
    elif action.metavar == "DIR":
        words.append("-f -a '(__fish_complete_directories (commandline -ct))'")
    elif action.nargs != 0 and action.metavar not in (*_COMPLETIONS, "PATTERN"):
        words.append("-f")
    return " ".join([*words, "-d", _fish_quoted((action.help or "").replace("%%", "%"))])


def _fish_quoted(text: str) -> str:
    return "'" + re.sub(r"[\\']", r"\\\g<0>", text) + "'"
