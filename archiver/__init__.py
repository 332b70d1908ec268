"""hz, a file archiver. What `__all__` lists is public; everything else is internal.

archiver.pack(["dir"], "out.hz")
archiver.unpack("out.hz", "dest")
with archiver.Archive("out.hz") as archive:
    data = archive.read("dir/a.txt")
"""

try:
    from formats.errors import DamagedArchive, HzError
except ImportError as error:
    from sys import modules

    if not (namesake := getattr(modules.get("formats"), "__file__", None)):
        raise
    raise ImportError(
        f"{namesake} hides the package `formats` that hz is made of. Give it another name."
    ) from error

__version__ = "2.0.0"
__all__ = [
    "Archive",
    "DamagedArchive",
    "Entry",
    "HzError",
    "Incomplete",
    "Problem",
    "Progress",
    "Summary",
    "Writer",
    "convert",
    "diff",
    "pack",
    "remove",
    "repair",
    "unpack",
]

TYPE_CHECKING = False  # importing `typing` would slow down `hz --version`
if TYPE_CHECKING:
    from archiver.api.archive import Archive
    from archiver.api.differences import diff
    from archiver.api.entry import Entry
    from archiver.api.functions import convert, pack, remove, repair, unpack
    from archiver.api.writer import Writer
    from archiver.base.reporting import Incomplete, Problem, Progress, Summary
else:
    # Loaded on first use, since every command imports this package and needs only part of it.
    _MODULE_OF = {
        "api.functions": ("convert", "pack", "remove", "repair", "unpack"),
        "api.archive": ("Archive",),
        "api.differences": ("diff",),
        "api.entry": ("Entry",),
        "api.writer": ("Writer",),
        "base.reporting": ("Incomplete", "Problem", "Progress", "Summary"),
    }

    def __getattr__(name):
        for module, names in _MODULE_OF.items():
            if name in names:
                return getattr(__import__(f"{__name__}.{module}", fromlist=[name]), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return sorted({*globals(), *__all__})
