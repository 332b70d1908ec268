"""Finds the ignore rules that git would apply in a folder."""

from __future__ import annotations

import codecs
import errno
import os
from typing import NamedTuple

from archiver.base.names import join
from archiver.base.patterns import Rules
from archiver.fs.folders import OPEN_FILE

_ABSENT = (errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.ELOOP, errno.ENXIO, errno.EACCES)


class Ignores(NamedTuple):
    """The lists in force in one folder, nearest first, each with the way from it to there."""

    lists: tuple[tuple[Rules, bytes], ...] = ()

    def ignores(self, name: bytes, is_folder: bool) -> bool:
        if name == b".git":
            return True
        for rules, way in self.lists:
            verdict = rules.verdict(join(way, name), is_folder)
            if verdict is not None:
                return verdict
        return False

    def descend(self, name: bytes) -> Ignores:
        return Ignores(tuple((rules, join(way, name)) for rules, way in self.lists))

    def with_own(self, location: bytes, folder_fd: int | None = None) -> Ignores:
        """Adds the folder's own list. The top of a repository starts afresh."""
        marker = os.path.join(location, b".git")
        lists = _repository_lists(location) if os.path.lexists(marker) else self.lists
        name = b".gitignore" if folder_fd is not None else os.path.join(location, b".gitignore")
        rules = _read_rules(name, folder_fd, os.O_NOFOLLOW)
        return Ignores(((rules, b""), *lists) if rules else lists)


def inherited(location: bytes) -> Ignores:
    """What the folders above `location` contribute, if it lies inside a repository."""
    folder = os.path.realpath(location)
    way = []
    while not os.path.lexists(os.path.join(folder, b".git")):
        folder, name = os.path.split(folder)
        if not name:
            return Ignores()
        way.append(name)
    ignores = Ignores()
    for name in reversed(way):
        ignores = ignores.with_own(folder).descend(name)
        folder = os.path.join(folder, name)
    return ignores


def _repository_lists(top: bytes) -> tuple[tuple[Rules, bytes], ...]:
    """`info/exclude`, then the user's own list. Git knows where they are, if it is installed."""
    local = _ask_git(top, "rev-parse", "--git-path", "info/exclude") or b".git/info/exclude"
    config_home = os.environb.get(b"XDG_CONFIG_HOME") or os.path.expanduser(b"~/.config")
    personal = _ask_git(top, "config", "--path", "core.excludesFile")
    paths = (local, personal or os.path.join(config_home, b"git/ignore"))
    return tuple((rules, b"") for path in paths if (rules := _read_rules(os.path.join(top, path))))


def _ask_git(top: bytes, *arguments: str) -> bytes:
    import subprocess

    try:
        answer = subprocess.run(
            ["git", *arguments], cwd=top, stdin=subprocess.DEVNULL, capture_output=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        return b""
    return answer.stdout.removesuffix(b"\n")


def _read_rules(path: bytes, folder_fd: int | None = None, flags: int = 0) -> Rules:
    def opener(name: str, _flags: int) -> int:
        return os.open(name, OPEN_FILE | flags, dir_fd=folder_fd)

    try:
        with open(path, "rb", opener=opener) as file:
            text = file.read(os.fstat(file.fileno()).st_size) or b""
    except OSError as error:
        if error.errno not in _ABSENT:
            raise
        text = b""
    lines = text.removeprefix(codecs.BOM_UTF8).split(b"\n")
    return Rules(line.removesuffix(b"\r") for line in lines)
