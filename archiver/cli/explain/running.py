"""The way through `hz explain`: read the input, prepare the lesson, draw it, print it."""

import argparse
import os
import sys
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import BinaryIO

from archiver.base.names import shown
from archiver.cli.arguments import protection
from archiver.cli.explain import pictures
from archiver.cli.explain.as_json import describe, describe_block
from archiver.cli.output import open_input, print_json
from archiver.cli.watching import watched
from archiver.explain import adaptive, source, weights
from archiver.explain.block import Block, read_block
from archiver.explain.checking import Verdict, parse_code, parse_digits
from archiver.explain.lesson import Decoding, Lesson, Request, decoding, prepare
from archiver.explain.symbols import quoted
from archiver.explain.tree import DIGITS
from archiver.fs.failures import Attempt
from archiver.reading.reader import Reader
from formats.errors import HzError, UsageError

_CHUNK_SIZE = 1 << 20
# Room for the most symbols that a code may have, at 64 bytes a line.
_MAX_WEIGHTS_FILE = 64 * source.MAX_SYMBOLS


def explain(args: argparse.Namespace) -> int:
    request = _request(args)
    pictures.check_targets(args)
    block = None if args.block is None else _block(args)
    lesson = _block_lesson(args, request, block) if block else _lesson(args, request)
    pictures.save(args, lesson)
    if args.json:
        print_json(describe_block(block, lesson) if block else describe(lesson))
    elif not (args.quiet or pictures.takes_standard_output(args)):
        _print_report(args, lesson, block)
    if lesson.verdict and not lesson.verdict.valid:
        raise _invalid(lesson.verdict, wanted_decoding=request.digits is not None)
    return 0


def _print_report(args: argparse.Namespace, lesson: Lesson, block: Block | None) -> None:
    # These load rich, which JSON does without.
    from archiver.cli.explain.block import report as block_report
    from archiver.cli.explain.page import Page
    from archiver.cli.explain.report import report

    page = Page(everything=args.verbose)
    if block:
        block_report(page, block, lesson, block.stream(args.stream) if args.stream else None)
    else:
        report(page, lesson)


def _block(args: argparse.Namespace) -> Block:
    archive = sys.stdin.buffer if args.file == "-" else os.fsencode(args.file)
    with Reader(archive, protection.keys(args)) as reader, watched(args, "Searching") as report:
        if reader.chain:
            hint = "Make a copy that stands alone with `hz convert`, and explain that."
            raise HzError(f"{reader.name} has a base, so its blocks hold only fragments", hint)
        return read_block(reader, args.block, report)


def _block_lesson(args: argparse.Namespace, request: Request, block: Block) -> Lesson:
    stream = block.stream(args.stream)
    if not stream.has_table and (args.stream or args.svg or args.dot or request.digits):
        raise HzError(
            f"{stream.source.title} are not Huffman-coded, so they have no tree",
            "Give --block alone to see the kind of each stream.",
        )
    return replace(stream.lesson, decoding=decoding(request, stream.code))


def _request(args: argparse.Namespace) -> Request:
    arity = _within("--arity", args.arity, 2, len(DIGITS))
    group = _within("--group", args.group, 1, source.MAX_GROUP)
    given = None if args.check is None else parse_code(args.check, arity)
    digits = None if args.decode is None else parse_digits(args.decode, arity, "--decode")
    return Request(arity, group, args.adaptive, args.shannon_fano, given, digits)


def _within(flag: str, value: int | None, least: int, most: int) -> int:
    if value is not None and not least <= value <= most:
        raise UsageError(f"{flag} must be from {least} to {most}", f"Try {flag} {least + 1}.")
    return least if value is None else value


def _lesson(args: argparse.Namespace, request: Request) -> Lesson:
    if request.adaptive and request.digits is not None:
        text = adaptive.decode(request.digits, is_text=True)
        lesson = prepare(source.from_text(text), replace(request, digits=None))
        return replace(lesson, decoding=Decoding(list(text), text))
    return prepare(_source(args, request.group), request)


def _source(args: argparse.Namespace, group: int) -> source.Distribution | None:
    if args.text is not None:
        return source.from_text(args.text)
    if args.file is not None:
        if args.file != "-" and not os.path.lexists(args.file):
            raise HzError(f"there is no file {shown(args.file)}", "To code a text, use --text.")
        with _open(args.file) as file, closing(_chunks(file, args)) as chunks:
            return source.from_chunks(chunks, _name(args.file), group)
    if args.weights is None:
        return None
    path = pictures.weights_path(args)
    if path is None:
        return source.from_weights(weights.parse_list(args.weights), "the given weights")
    with _open(path) as file:
        data = file.read(_MAX_WEIGHTS_FILE + 1)
    if len(data) > _MAX_WEIGHTS_FILE:
        raise HzError(
            f"{_name(path)} is too large for a list of weights",
            "To code the bytes of a file, give it without --weights.",
        )
    table, notes = weights.parse_file(data, _name(path))
    return source.from_weights(table, _name(path), notes)


@contextmanager
def _open(path: str) -> Iterator[BinaryIO]:
    with Attempt("read", _name(path)), open_input(path) as file:
        yield file


def _chunks(file: BinaryIO, args: argparse.Namespace) -> Generator[bytes, None, None]:
    """Reads a file in chunks. Progress starts after the first, which is all of most files."""
    chunk = file.read(_CHUNK_SIZE)
    if len(chunk) < _CHUNK_SIZE:
        yield chunk
        return
    with watched(args, "Counting") as report:
        report.total_bytes = os.fstat(file.fileno()).st_size or None
        while chunk:
            yield chunk
            report.content_bytes += len(chunk)
            report.show(0, os.fsencode(args.file))
            chunk = file.read(_CHUNK_SIZE)


def _name(path: str) -> str:
    return "standard input" if path == "-" else shown(path)


def _invalid(verdict: Verdict, wanted_decoding: bool) -> HzError:
    if verdict.prefix_free:
        return HzError(f"the code has no word for {quoted(verdict.missing[0])}")
    consequence = "--decode needs a prefix-free code." if wanted_decoding else ""
    return HzError(
        f"the code is not prefix-free: {verdict.describe(verdict.clashes[0])}", consequence
    )
