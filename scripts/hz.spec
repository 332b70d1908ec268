# PyInstaller's recipe for dist/hz and dist/hz-folder/. build_binary.py runs it.
import tomllib
from pathlib import Path

from PyInstaller.utils.hooks import collect_submodules

ROOT = Path(SPECPATH).parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
MAX_BYTES = 15_000_000

# Commands, and rich's tables of character widths, are imported by name, which the analysis
# cannot follow.
OWN_MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for package in ("archiver", "formats")
    for path in (ROOT / package).rglob("*.py")
]
EXTENSIONS = [extension["name"] for extension in PROJECT["tool"]["setuptools"]["ext-modules"]]
# PyNaCl's extension imports this one from C.
FOR_SODIUM = ["_cffi_backend"]
WIDTH_TABLES = collect_submodules("rich._unicode_data")

# What hz's dependencies can use, but never do for hz. A single file unpacks every library that it
# holds at each start.
UNUSED = """
    IPython PIL _curses _hashlib _ssl asyncio attr cffi fsspec http
    ipywidgets markdown_it multiprocessing numpy pkg_resources pydoc pygments readline
    setuptools sqlite3 ssl tkinter unittest xml zstandard._cffi zstandard.backend_cffi
""".split()

analysis = Analysis(
    [str(ROOT / "scripts/binary_entry.py")],
    pathex=[str(ROOT)],
    hiddenimports=OWN_MODULES + EXTENSIONS + FOR_SODIUM + WIDTH_TABLES,
    excludes=UNUSED,
)
# libfuse has to be the system's own, which fits its fusermount3.
analysis.binaries = [binary for binary in analysis.binaries if "libfuse" not in binary[0]]
bundled = {name.partition(".")[0].replace("/", ".") for name, *_ in analysis.binaries}
if missing := set(EXTENSIONS) - bundled:
    raise SystemExit(f"{', '.join(sorted(missing))} is not built. Run `make kernels` first.")

# The run-time hooks patch modules that hz does not use, and import them at each start to do so.
entry = [script for script in analysis.scripts if script[0] == "binary_entry"]
modules = PYZ(analysis.pure)
settings = {"name": "hz", "strip": True, "upx": False}

# Inflating the interpreter at each start takes longer than a small command does, so it is stored
# as it is if the file stays small enough. That depends on how this Python was built.
for deflate_libraries in (False, True):
    deflate = dict.fromkeys(("EXTENSION", "DATA", "PYMODULE", "PYSOURCE"), True)
    deflate["BINARY"] = deflate_libraries
    single = EXE(modules, entry, analysis.binaries, analysis.datas, cdict=deflate, **settings)
    if Path(single.name).stat().st_size <= MAX_BYTES:
        break

launcher = EXE(modules, entry, exclude_binaries=True, **settings)
COLLECT(launcher, analysis.binaries, analysis.datas, **settings | {"name": "hz-folder"})
