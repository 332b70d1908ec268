"""The command line without a new process, for tests that run it thousands of times."""

import functools
import io
import os
import sys
from pathlib import Path
from unittest import mock

from archiver import cli
from archiver.cli import parser
from tests.helpers import Result

SOURCES = ("file", "pipe")
_parse = parser.parse


class _Pipe(io.BytesIO):
    name = "<stdin>"

    def seekable(self):
        return False

    def seek(self, *_):
        raise io.UnsupportedOperation("seek")


@functools.cache
def _parse_once(argv):
    return _parse(list(argv))


def run(*args, stdin=b""):
    saved = sys.stdin, sys.stdout, sys.stderr
    out, err = io.BytesIO(), io.StringIO()
    sys.stdin, sys.stdout, sys.stderr = io.TextIOWrapper(_Pipe(stdin)), io.TextIOWrapper(out), err
    try:
        with mock.patch.object(parser, "parse", lambda argv: _parse_once(tuple(argv))):
            return Result(cli.main(list(args)), out.getvalue(), err.getvalue())
    finally:
        sys.stdin, sys.stdout, sys.stderr = saved


def read(command, data, *args, source="file"):
    """Runs a command on an archive, given as the file a.hz or through a pipe."""
    if source == "pipe":
        return run(command, "-", *args, stdin=data)
    Path("a.hz").write_bytes(data)
    return run(command, "a.hz", *args)


def regular_files(root):
    """The content of each regular file beneath `root`, temporary ones too."""
    paths = (Path(folder, name) for folder, _, names in os.walk(root) for name in names)
    return {
        str(path.relative_to(root)): path.read_bytes()
        for path in paths
        if not path.is_symlink() and path.is_file()
    }
