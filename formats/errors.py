"""Failures. Each says what happened and what to do next, and carries its exit code."""


class HzError(Exception):
    """The base of every failure that hz reports."""

    exit_code = 1

    def __init__(self, message: str, hint: str = "") -> None:
        super().__init__(message)
        self.message = message
        self.hint = hint


class UsageError(HzError):
    """The request itself is wrong, whatever the files hold."""

    exit_code = 2


class NeedsNewerHz(HzError):
    """The archive is intact, but uses something that this version does not know."""


class DamagedArchive(HzError):
    """The archive is damaged, cut short, malformed or not an hz archive."""

    exit_code = 4


class CutShort(DamagedArchive):
    """The archive ends too early, or has damage that looks the same."""


class NotAnArchive(DamagedArchive):
    """The input does not begin as an hz archive does."""
