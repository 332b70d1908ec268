"""Saving the tree for `--svg` and `--dot`, without harm to any other file."""

import argparse
import os
import sys
from pathlib import Path

from archiver.base.names import shown
from archiver.explain.dot import to_dot
from archiver.explain.lesson import Lesson
from archiver.explain.picture import SIGNATURE, picture_of
from archiver.explain.svg import to_svg
from archiver.fs.atomic import Pending, write_all
from archiver.fs.failures import Attempt
from archiver.fs.folders import ENTER_FOLDER
from formats.errors import HzError, UsageError

_DRAWERS = {"svg": to_svg, "dot": to_dot}
# The signature is on a picture's first or second line.
_HEAD_SIZE = 80


def weights_path(args: argparse.Namespace) -> str | None:
    """The FILE of `--weights @FILE`. In `@=3,a=1`, the `@` is a symbol."""
    text: str = args.weights or ""
    if not text.startswith("@") or ("=" in text and not os.path.lexists(text[1:])):
        return None
    if text == "@":
        raise UsageError("--weights @ needs a file name", "Try --weights @weights.csv.")
    return text[1:]


def takes_standard_output(args: argparse.Namespace) -> bool:
    return "-" in _targets(args).values()


def check_targets(args: argparse.Namespace) -> None:
    """Refuses a file that a picture may not replace, before any work is done."""
    targets = _targets(args)
    if len({os.path.realpath(path) for path in targets.values()}) < len(targets):
        raise UsageError("--svg and --dot name the same file", "Give each a file of its own.")
    if args.json and takes_standard_output(args):
        raise UsageError("--json and the picture both want standard output", "Draw into a file.")
    inputs = [path for path in (args.file, weights_path(args)) if path and os.path.isfile(path)]
    for kind, path in targets.items():
        if not path:
            raise UsageError(f"--{kind} needs a file name", f"Try --{kind} tree.{kind}.")
        if path == "-" or not (os.path.isfile(path) or Path(path).is_block_device()):
            continue
        advice = f"Choose another name, such as tree.{kind}"
        if any(os.path.samefile(path, other) for other in inputs):
            raise HzError(f"--{kind} {shown(path)} would overwrite the input", f"{advice}.")
        if not args.force and not _is_replaceable(path):
            raise HzError(
                f"{shown(path)} exists, and is not a picture that hz explain drew",
                f"{advice}, or give --force to replace it.",
            )


def save(args: argparse.Namespace, lesson: Lesson) -> None:
    for kind, path in _targets(args).items():
        data = _DRAWERS[kind](picture_of(lesson)).encode()
        if path == "-":
            sys.stdout.buffer.write(data)
        else:
            with Attempt("write", path):
                _write(os.fsencode(path), data)


def _write(path: bytes, data: bytes) -> None:
    """Writes a picture. A file is replaced atomically, and a pipe or a device is written to."""
    if os.path.exists(path) and not os.path.isfile(path):
        with open(path, "wb") as stream:
            stream.write(data)
        return
    folder, name = os.path.split(os.path.realpath(path))
    folder_fd = os.open(folder, ENTER_FOLDER)
    try:
        with Pending(folder_fd, name) as pending:
            pending.create_file(0o666)
            write_all(pending.fd, data, 0)
            pending.publish(replace=True)
    finally:
        os.close(folder_fd)


def _targets(args: argparse.Namespace) -> dict[str, str]:
    paths = {kind: getattr(args, kind) for kind in _DRAWERS if getattr(args, kind) is not None}
    return {kind: "-" if path == "/dev/stdout" else path for kind, path in paths.items()}


def _is_replaceable(path: str) -> bool:
    with Attempt("read", path), open(path, "rb") as file:
        head = file.read(_HEAD_SIZE)
    return not head or SIGNATURE.encode() in head
