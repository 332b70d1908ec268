"""The options of an operation, as they travel through the core."""

from archiver.base.protection import NO_KEYS, NO_PROTECTION, Keys, Protection
from formats.lean_typing import NamedTuple

DEFAULT_LEVEL = 3
BEST_LEVEL = 10
LEVELS = range(BEST_LEVEL + 1)


class PackOptions(NamedTuple):
    level: int = DEFAULT_LEVEL
    threads: int | None = None
    force: bool = False
    exclude: tuple[bytes, ...] = ()
    gitignore: bool = False
    dereference: bool = False
    one_file_system: bool = False
    recursive: bool = True
    reproducible: bool = False
    directory: bytes = b""  # what relative paths in patterns start from
    protection: Protection = NO_PROTECTION
    exclude_caches: bool = False
    frame_size: int | None = None  # None leaves it to the level
    reread: bool = False  # compare content with the old archive's, even where size and time agree
    keys: Keys = NO_KEYS  # to see whether an encrypted neighbour builds on what `force` replaces


class UnpackOptions(NamedTuple):
    threads: int | None = None
    force: bool = False
    skip_existing: bool = False
    only: tuple[bytes, ...] = ()
    exclude: tuple[bytes, ...] = ()
    strip_components: int = 0
    preserve_all: bool = False
    max_size: int | None = None
    salvage: bool = False
    numeric_owner: bool = False
    dry_run: bool = False
    keys: Keys = NO_KEYS
    name_encoding: str | None = None  # of the names in a zip that are not marked as UTF-8


class ConvertOptions(NamedTuple):
    """None leaves a thing as the input has it."""

    level: int | None = None
    threads: int | None = None
    force: bool = False
    keys: Keys = NO_KEYS
    has_passphrase: bool = False  # whether one was given for the input
    encryption: Protection | None = None  # only its keys count
    recovery: int | None = None
    volume_size: int | None = None
    frame_size: int | None = None
    name_encoding: str | None = None  # of the names in a zip that are not marked as UTF-8
    base: bytes | None = None


class RepairOptions(NamedTuple):
    force: bool = False
    strip: bool = False
    keys: Keys = NO_KEYS  # only to tell whether an archive without recovery data is intact
