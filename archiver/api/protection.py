"""Turns a caller's arguments into keys and protection. It never prompts or reads a variable."""

from __future__ import annotations

import os
from collections.abc import Iterable

from archiver.api.arguments import AnyPath, all_as_bytes
from archiver.base.names import shown
from archiver.base.protection import Keys, Protection
from formats.errors import UsageError

# Each is a key as text, or the path of a file of keys.
AnyKeys = AnyPath | Iterable[AnyPath]
AnyPaths = AnyPath | Iterable[AnyPath]


def as_keys(
    passphrase: str | bytes | None, identities: AnyKeys | None, base_dir: AnyPaths | None = ()
) -> Keys:
    found: list[bytes] = []
    if items := all_as_bytes(identities or ()):
        from archiver.storage import keys

        found = keys.parse_identities(
            (text, "`identities`")
            if keys.holds_secret(text := os.fsdecode(item))
            else (keys.read_key_file(item), shown(item))
            for item in items
        )
    secret = _as_passphrase(passphrase)
    return Keys(tuple(found), lambda _: secret, base_dirs=all_as_bytes(base_dir or ()))


def as_protection(
    encrypt: bool,
    passphrase: str | bytes | None,
    recipients: AnyKeys | None,
    recovery: int,
    volume_size: int,
    *,
    is_for_update: bool = False,
) -> Protection:
    """The protection of a new archive. An empty list of recipients fails: it may be a mistake."""
    found: list[bytes] = []
    for item in all_as_bytes(() if recipients is None else recipients):
        from archiver.storage import keys

        text = os.fsdecode(item)
        is_text = keys.holds_secret(text) or (text.startswith("age1") and not os.path.exists(item))
        found += [keys.parse_recipient(text)] if is_text else keys.read_recipients(item)
    wanted = Protection(
        encrypted=encrypt or passphrase is not None or recipients is not None,
        passphrase=_as_passphrase(passphrase),
        recipients=tuple(found),
        recovery_percent=recovery,
        volume_size=volume_size,
    )
    return wanted if is_for_update else with_secret_passphrase(wanted)


def with_secret_passphrase(protection: Protection) -> Protection:
    """Refuses a passphrase that is no secret. An update asks later, once it knows the old one."""
    if protection.passphrase:
        from archiver.storage import keys

        keys.refuse_public_passphrase(protection.passphrase)
    return protection


def _as_passphrase(passphrase: str | bytes | None) -> bytes | None:
    if passphrase is None or isinstance(passphrase, bytes):
        return passphrase
    try:
        return str.encode(passphrase, "utf-8", "surrogateescape")
    except (TypeError, UnicodeError):
        raise UsageError("the passphrase is neither text nor bytes") from None
