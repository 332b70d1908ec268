"""How an archive is protected, and the keys that open one."""

from __future__ import annotations

from formats.errors import HzError, UsageError
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Callable


class NoKey(HzError):
    """None of the keys opens the archive. A damaged stanza looks just the same."""


class WrongPassphrase(NoKey):
    """A passphrase was given, and is not that of the archive."""


class Keys(NamedTuple):
    """What it takes to open an archive: the keys of an encrypted one, and where its bases are."""

    identities: tuple[bytes, ...] = ()
    # Called with the archive's name, and only if that needs one. It may ask a person.
    passphrase: Callable[[str], bytes | None] | None = None
    # Called with the name of an archive that needs no key: anybody could have put it there.
    on_plain: Callable[[str], None] | None = None
    base_dirs: tuple[bytes, ...] = ()  # where to look after the archive's own folder
    file_key: bytes | None = (
        None  # age's key for this very file, if it is known. It is tried first.
    )

    def knowing(self, passphrase: bytes | None) -> Keys:
        """Returns keys that never ask a person, and have this passphrase if any."""
        return self._replace(passphrase=lambda _: passphrase)

    def __repr__(self) -> str:
        return "Keys(...)"


class Protection(NamedTuple):
    """An archive's encryption, recovery data and volumes, as read or as they are to be written.

    An archive that another program encrypted does not list its recipients. It is `encrypted`
    with no key here, and `check` refuses to write such an archive.
    """

    encrypted: bool = False
    passphrase: bytes | None = None
    recipients: tuple[bytes, ...] = ()
    recovery_percent: int = 0
    volume_size: int = 0  # 0 for one file
    volumes: int = 1  # how many an opened archive has; writing takes no notice

    def __repr__(self) -> str:
        return "Protection(...)"

    def check(self, *, reproducible: bool = False) -> None:
        percent, size = self.recovery_percent, self.volume_size
        if type(percent) is not int or not 0 <= percent <= 100:
            raise UsageError(
                f"cannot add {percent!r} percent of recovery data",
                "Give a whole number from 1 to 100, or 0 for none.",
            )
        if type(size) is not int or size < 0:
            raise UsageError(f"{size!r} is not a volume's size", "Give bytes, or 0 for one file.")
        if self.encrypted and reproducible:
            raise UsageError(
                "an encrypted archive cannot be --reproducible: each has a key of its own",
                "Choose one.",
            )
        if self.passphrase is not None and self.recipients:
            raise UsageError("an archive has a passphrase or recipients, not both", "Choose one.")
        if self.passphrase == b"":
            raise UsageError("the passphrase is empty", "Give one of several words.")
        if self.encrypted != bool(self.passphrase or self.recipients):
            raise UsageError(
                "it is not known to whom the archive is to be encrypted",
                "Give a passphrase or every recipient, or ask for no encryption.",
            )


NO_KEYS = Keys()
NO_PROTECTION = Protection()
