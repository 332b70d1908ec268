"""`hz completions`."""

from __future__ import annotations

import argparse
import re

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

_ZSH_MENDS = (
    (r"(?<=\$zsh_eval_context\[-1\] == )eval", "(eval|file)"),  # `source` registers it too
    (r'(--[\w-]+)(?=(?:}")?\[.*\]:[A-Z]+:)', r"\1="),  # a value may follow its flag after `=`
    (r'"\(\*\)::?', '"*:'),  # every path of several is completed, not only the first
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("shell", metavar="SHELL", choices=("bash", "zsh"), help="bash or zsh")


def run(args: argparse.Namespace) -> int:
    parser = whole_parser()
    _prepare(parser)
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
    """bash splits `--level=1` into three words, and the script loses count. Offer files then."""
    return f"{script}\ncompopt -o default hz"


def _for_zsh(script: str) -> str:
    for pattern, replacement in _ZSH_MENDS:
        script = re.sub(pattern, replacement, script)
    return script
