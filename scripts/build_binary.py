"""Builds dist/hz, a single file, and dist/hz-folder/, which starts faster. `make binary` runs it.

With --compare it times their start beside that of the file which PyInstaller makes by default.
"""

import argparse
import re
import statistics
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
WORK = ROOT / "build/binary"
SINGLE_FILE = ROOT / "dist/hz"
FOLDER = ROOT / "dist/hz-folder"
TIMED_STARTS = 11


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--compare", action="store_true", help="time the start of each build")
    if parser.parse_args().compare:
        compare_starts()
    else:
        build()


def build() -> None:
    pyinstaller("--clean", "--distpath", ROOT / "dist", ROOT / "scripts/hz.spec")
    files = [path for path in FOLDER.rglob("*") if path.is_file() and not path.is_symlink()]
    size = SINGLE_FILE.stat().st_size
    print(f"dist/hz            {size / 1e6:4.1f} MB")
    print(f"dist/hz-folder/hz  {sum(path.stat().st_size for path in files) / 1e6:4.1f} MB in all")
    if glibc := max(map(glibc_needed, files)):
        print(f"Both need glibc {'.'.join(map(str, glibc))} or later.")


def pyinstaller(*arguments: str | Path) -> None:
    """Its log shows only if it fails."""
    command = [sys.executable, "-m", "PyInstaller", "--noconfirm", "--workpath", str(WORK)]
    done = subprocess.run([*command, *arguments], stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    if done.returncode:
        sys.exit(done.stdout.decode(errors="replace"))


def glibc_needed(path: Path) -> tuple[int, ...]:
    """The newest version of a glibc symbol that the file uses. Empty if it is no program."""
    headers = subprocess.run(["objdump", "-p", path], capture_output=True, text=True).stdout
    versions = re.findall(r"GLIBC_(\d[\d.]*)", headers)
    return max((tuple(map(int, version.split("."))) for version in versions), default=())


def compare_starts() -> None:
    default = WORK / "default"
    if not default.exists():
        places = ("--paths", ROOT, "--distpath", WORK / "out", "--specpath", WORK)
        pyinstaller("--onefile", "--name", "plain", *places, ROOT / "archiver/__main__.py")
        (WORK / "out/plain").rename(default)
    times: dict[Path, list[float]] = {default: [], SINGLE_FILE: [], FOLDER / "hz": []}
    for _ in range(TIMED_STARTS):
        for program, seconds in times.items():
            start = time.perf_counter()
            subprocess.run([program, "--version"], check=True, stdout=subprocess.DEVNULL)
            seconds.append(time.perf_counter() - start)
    for program, seconds in times.items():
        median = statistics.median(seconds)
        share = median / statistics.median(times[default])
        print(f"{program.relative_to(ROOT)!s:22}{1000 * median:5.0f} ms  {share:.2f}")


if __name__ == "__main__":
    main()
