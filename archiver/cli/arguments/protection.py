"""The flags for keys and for protection, and the one place that asks for a passphrase."""

from __future__ import annotations

import os
import sys
from functools import cache

from archiver.base.names import shown
from archiver.base.protection import NO_PROTECTION, Keys, Protection
from archiver.cli import output
from archiver.cli.arguments import flags
from formats.errors import HzError, UsageError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    import argparse

_VARIABLE = b"HZ_PASSPHRASE"
_PASSPHRASE_HELP = "take the passphrase from the first line of FILE"


def add_keys(parser: argparse.ArgumentParser, *, has_passphrase_file: bool = False) -> None:
    parser.add_argument(
        "--base-dir",
        action="append",
        default=[],
        metavar="DIR",
        help="where to look for bases that are not beside the archive; may repeat",
    )
    group = parser.add_argument_group("opening an encrypted archive")
    group.add_argument(
        "-i",
        "--identity",
        action="append",
        default=[],
        metavar="FILE",
        help="a file of age identities; may repeat",
    )
    if not has_passphrase_file:
        group.add_argument("--passphrase-file", metavar="FILE", help=_PASSPHRASE_HELP)


def add_protection(parser: argparse.ArgumentParser, file_flag: str = "--passphrase-file") -> None:
    group = parser.add_argument_group("protecting the archive")
    group.add_argument(
        "--recovery",
        type=_percent,
        metavar="PERCENT",
        help="add this much recovery data, with which hz repair mends damage",
    )
    group.add_argument(
        "--encrypt", action="store_true", help="with a passphrase, unless recipients are given"
    )
    group.add_argument("--no-encrypt", action="store_true", help="write a plain archive")
    group.add_argument(file_flag, metavar="FILE", help=f"encrypt, and {_PASSPHRASE_HELP}")
    group.add_argument(
        "--recipient",
        action="append",
        default=[],
        metavar="KEY",
        help="encrypt to this age key, as hz keygen prints it; may repeat",
    )
    group.add_argument(
        "--recipients-file",
        action="append",
        default=[],
        metavar="FILE",
        help="encrypt to the keys in a file, one a line; may repeat",
    )
    group.add_argument(
        "--volume-size",
        type=flags.size,
        metavar="SIZE",
        help="write ARCHIVE.001, .002 and so on, of this size (500M, 2G)",
    )


def _percent(text: str) -> int:
    digits = text.removesuffix("%")
    if not (digits.isascii() and digits.isdigit() and len(digits) <= 3 and int(digits) <= 100):
        raise flags.invalid_value(f"{text} is not a whole percentage from 0 to 100")
    return int(digits)


def keys(args: argparse.Namespace, *, expects_encryption: bool = True) -> Keys:
    """The keys that open an archive. Files are read now, so that a wrong name always shows."""
    identities: list[bytes] = []
    if args.identity:
        from archiver.storage.keys import read_identities

        identities = read_identities(*map(os.fsencode, args.identity))
    given, _ = _given_passphrase(args)

    @cache
    def passphrase(name: str) -> bytes | None:
        return _ask(f"Passphrase for {name}: ") if given is None else given

    @cache
    def warn(name: str) -> None:
        output.say(f"{name} is not encrypted, so the key was not used")

    has_key = args.identity or args.passphrase_file is not None
    on_plain = warn if has_key and expects_encryption else None
    return Keys(tuple(identities), passphrase, on_plain, tuple(map(os.fsencode, args.base_dir)))


def chosen(args: argparse.Namespace, *, reproducible: bool = False) -> Protection:
    """The protection of a new archive. `Protection.check` finds the remaining contradictions."""
    has_recipients = args.recipient or args.recipients_file
    has_file = args.passphrase_file is not None
    wanted = NO_PROTECTION._replace(
        recovery_percent=args.recovery or 0, volume_size=args.volume_size or 0
    )
    if not (args.encrypt or has_recipients or has_file):
        return wanted
    if args.no_encrypt:
        raise UsageError("--no-encrypt contradicts the flags that encrypt", "Choose one.")
    from archiver.storage.keys import parse_recipient, read_recipients

    recipients = list(map(parse_recipient, args.recipient))
    for name in args.recipients_file:
        recipients += read_recipients(os.fsencode(name))
    passphrase = None if recipients and not has_file else _new_passphrase(args)
    if passphrase is None and not recipients and not reproducible:
        passphrase = _ask_twice()
    return wanted._replace(encrypted=True, passphrase=passphrase, recipients=tuple(recipients))


def _given_passphrase(args: argparse.Namespace) -> tuple[bytes | None, bool]:
    """The passphrase from the file or the variable, and whether more follows it in the file."""
    if (name := args.passphrase_file) is None:
        return os.environb.get(_VARIABLE), False
    from archiver.storage.keys import read_passphrase

    # One file may both open an archive and encrypt the new one, and a pipe can be read only once.
    known: dict[str, tuple[bytes, bool]] = vars(args).setdefault("passphrases_read", {})
    if name not in known or os.path.isfile(name):
        known[name] = read_passphrase(os.fsencode(name))
    return known[name]


def _new_passphrase(args: argparse.Namespace) -> bytes | None:
    from archiver.storage.keys import refuse_public_passphrase

    passphrase, has_more = _given_passphrase(args)
    name = args.passphrase_file
    source = _VARIABLE.decode() if name is None else f"the first line of {shown(name)}"
    refuse_public_passphrase(passphrase, source)
    if has_more:
        output.say(
            f"only {source} is the passphrase, and the rest of that file is not used",
            "For a random passphrase on one line, run `head -c 32 /dev/urandom | base64 > FILE`.",
        )
    return passphrase


def _ask_twice() -> bytes:
    passphrase = _ask("New passphrase: ")
    if passphrase is None:
        raise HzError(
            "--encrypt needs a passphrase, and there is no terminal to ask on",
            "Give --passphrase-file, HZ_PASSPHRASE or --recipient.",
        )
    if passphrase and _ask("The same again: ") != passphrase:
        raise HzError("the two passphrases differ", "Nothing was written. Try again.")
    return passphrase


def _ask(prompt: str) -> bytes | None:
    """Prompts on the terminal. Returns None unless standard input or error is on one."""
    if not (sys.stdin.isatty() or (sys.stderr.isatty() and _has_own_terminal())):
        return None
    from getpass import getpass

    with output.SCREEN:
        try:
            return os.fsencode(getpass(prompt))
        except EOFError:
            return b""
        except UnicodeError:
            hint = "Give it with --passphrase-file."
            raise HzError("the passphrase is not in the terminal's encoding", hint) from None


def _has_own_terminal() -> bool:
    try:
        os.close(os.open("/dev/tty", os.O_RDWR | os.O_NOCTTY))
    except OSError:
        return False
    return True
