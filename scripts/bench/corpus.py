"""Six real trees, taken from Debian's packages. Fetching them needs apt-get, but not root."""

import gzip
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

TREES = {
    "source": ["golang-1.19-src"],  # many small files
    "docs": ["python3.11-doc"],  # HTML and its text sources
    "program": ["cpp-12"],  # one large executable
    "tables": ["unicode-data", "ieee-data"],  # delimited text
    "prose": ["dict-gcide"],  # one large English text
    "media": ["gnome-backgrounds"],  # already compressed
}


def lay_out(root: Path) -> None:
    """Fetches the trees that `root` lacks."""
    root.mkdir(parents=True, exist_ok=True)
    for name, packages in TREES.items():
        if (root / name).is_dir():
            continue
        print(f"Fetching {' and '.join(packages)}", file=sys.stderr)
        with tempfile.TemporaryDirectory(dir=root.parent) as work:
            tree = extract(packages, Path(work))
            (_dictionary_text(tree) if name == "prose" else tree).rename(root / name)


def largest_file(tree: Path) -> Path:
    return max(files_of(tree), key=lambda path: path.stat().st_size)


def files_of(tree: Path) -> list[Path]:
    return sorted(path for path in tree.rglob("*") if path.is_file() and not path.is_symlink())


def extract(packages: list[str], work: Path) -> Path:
    download = ["apt-get", "-qq", "-o", "APT::Sandbox::User=root", "download", *packages]
    if not shutil.which("apt-get") or subprocess.run(download, cwd=work).returncode:
        sys.exit(
            f"cannot fetch {' and '.join(packages)}\n"
            "    On Debian 12, run `apt-get update`. Elsewhere, give --corpus a folder of trees."
        )
    for package in work.glob("*.deb"):
        subprocess.run(["dpkg-deb", "-x", package, work / "tree"], check=True)
    return work / "tree"


def _dictionary_text(tree: Path) -> Path:
    folder = tree.with_name("text")
    folder.mkdir()
    packed = (tree / "usr/share/dictd/gcide.dict.dz").read_bytes()
    (folder / "gcide.txt").write_bytes(gzip.decompress(packed))
    return folder
