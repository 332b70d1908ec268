"""Finds the ignore rules that git would apply in a folder."""

from __future__ import annotations

import codecs
import errno
import os

from archiver.base.names import join
from archiver.base.patterns import Rules
from archiver.fs.folders import OPEN_FILE
from formats.lean_typing import NamedTuple

_ABSENT = (errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.ELOOP, errno.ENXIO, errno.EACCES)


class Ignores(NamedTuple):
    """The ignore lists that apply in a folder, nearest first, each with the path down to it."""

    lists: tuple[tuple[Rules, bytes], ...] = ()
    ignore_case: bool = False

    def ignores(self, name: bytes, is_folder: bool) -> bool:
        if (name.lower() if self.ignore_case else name) == b".git":
            return True
        for rules, way in self.lists:
            verdict = rules.verdict(join(way, name), is_folder)
            if verdict is not None:
                return verdict
        return False

    def descend(self, name: bytes) -> Ignores:
        return self._replace(lists=tuple((rules, join(way, name)) for rules, way in self.lists))

    def with_own(self, location: bytes, folder_fd: int | None = None) -> Ignores:
        """Adds the folder's own list. The top of a repository starts afresh."""
        lists, ignore_case = _of_repository(location) if _is_repository(location) else self
        name = b".gitignore" if folder_fd is not None else os.path.join(location, b".gitignore")
        rules = Rules(_read_lines(name, folder_fd, os.O_NOFOLLOW), ignore_case)
        return Ignores(((rules, b""), *lists) if rules else lists, ignore_case)


def inherited(location: bytes) -> Ignores:
    """The rules that the folders above `location` contribute, if it lies inside a repository."""
    folder = os.path.realpath(location)
    way = []
    while not _is_repository(folder):
        folder, name = os.path.split(folder)
        if not name:
            return Ignores()
        way.append(name)
    ignores = Ignores()
    for name in reversed(way):
        ignores = ignores.with_own(folder).descend(name)
        folder = os.path.join(folder, name)
    return ignores


def _is_repository(folder: bytes) -> bool:
    """Whether the folder's `.git` has a repository's parts, or is a file that points at one."""
    marker = os.path.join(folder, b".git")
    if os.path.isfile(marker):
        return _read_lines(marker)[0].startswith(b"gitdir: ")
    parts = (b"HEAD", b"objects", b"refs")
    return all(os.path.lexists(os.path.join(marker, part)) for part in parts)


def _of_repository(top: bytes) -> Ignores:
    """Reads `info/exclude` and the user's own list. Asks git where they are, if it is there."""
    local = _ask_git(top, "rev-parse", "--git-path", "info/exclude") or b".git/info/exclude"
    config_home = os.environb.get(b"XDG_CONFIG_HOME") or os.path.expanduser(b"~/.config")
    personal = _ask_git(top, "config", "--path", "core.excludesFile")
    if personal is None:  # an empty value means that there is no such list
        personal = os.path.join(config_home, b"git/ignore")
    ignore_case = _ask_git(top, "config", "--bool", "core.ignoreCase") == b"true"
    paths = [os.path.join(top, path) for path in (local, personal) if path]
    lists = [Rules(_read_lines(path), ignore_case) for path in paths]
    return Ignores(tuple((rules, b"") for rules in lists if rules), ignore_case)


def _ask_git(top: bytes, *arguments: str) -> bytes | None:
    import subprocess

    try:
        answer = subprocess.run(
            ["git", *arguments], cwd=top, stdin=subprocess.DEVNULL, capture_output=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        return None
    return answer.stdout.removesuffix(b"\n")


def _read_lines(path: bytes, folder_fd: int | None = None, flags: int = 0) -> list[bytes]:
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
    return [line.removesuffix(b"\r") for line in lines]
