"""`hz completions`."""

from __future__ import annotations

import argparse

import shtab

from archiver.cli.parser import whole_parser

DESCRIPTION = "Print a script that completes the commands and flags of hz."
EXAMPLES = [
    ("source <(hz completions bash)", "in ~/.bashrc"),
    ("source <(hz completions zsh)", "in ~/.zshrc, after compinit"),
]

_COMPLETIONS = {
    **dict.fromkeys(("ARCHIVE", "FILE", "PATH", "SOURCE"), shtab.FILE),
    **dict.fromkeys(("DEST", "DIR"), shtab.DIRECTORY),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("shell", metavar="SHELL", choices=("bash", "zsh"), help="bash or zsh")


def run(args: argparse.Namespace) -> int:
    parser = whole_parser()
    _complete_paths(parser)
    print(shtab.complete(parser, args.shell))
    return 0


def _complete_paths(parser: argparse.ArgumentParser) -> None:
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                _complete_paths(command)
        elif action.metavar in _COMPLETIONS:
            vars(action)["complete"] = _COMPLETIONS[str(action.metavar)]
