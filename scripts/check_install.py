"""Installs hz in every way that the manual names, and uses it. `make test-install` runs this.

Each way gets a clean virtual environment outside the checkout. The git URL stands for the last
commit; the wheel and the sdist are those in dist/.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
LEVELS = range(11)

# What a wheel that was built with newer headers can get wrong: `#` formats, and None's references.
CALLS = """
import sys
from formats.native import _kernels as kernels

assert kernels.decode_stream(kernels.encode_stream(b"banana"), 6)[0] == b"banana"
before = sys.getrefcount(None)
for _ in range(1000):
    kernels.use_variant(kernels.variant())
assert sys.getrefcount(None) > before - 500, "None loses references"
"""


class Installation:
    def __init__(self, folder: Path, python: str, source: Path | str, has_compiler: bool = True):
        self.folder = folder
        pip = new_environment(python, folder)
        # A cached wheel would stand in for the build that is to be checked.
        options = ["--no-compile", "--no-cache-dir", "--disable-pip-version-check"]
        path = os.environ["PATH"] if has_compiler else str(folder / "bin")
        run(*pip, "install", *options, source, cwd=folder, path=path)

    def hz(self, *arguments: str | Path) -> str:
        return run(self.folder / "bin/hz", *arguments, cwd=self.folder)

    def check_unpacking(self, archive: Path, tree: Path) -> str:
        copy = self.folder / f"from-{archive.stem}"
        messages = self.hz("unpack", archive, copy)
        run("diff", "--recursive", "--no-dereference", tree, copy / tree.name)
        return messages


def new_environment(python: str, folder: Path) -> list[str]:
    """Returns the command for its pip. Ours saves time, but may be too old for another Python."""
    if python == sys.executable:
        run(python, "-m", "venv", "--without-pip", folder)
        return [python, "-m", "pip", "--python", str(folder / "bin/python")]
    run(python, "-m", "venv", folder)
    return [str(folder / "bin/python"), "-m", "pip"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pythons", nargs="*", help="others to try the wheel on, and to build one")
    pythons = parser.parse_args().pythons
    (wheel,), (sdist,) = ROOT.glob("dist/*-abi3-*.whl"), ROOT.glob("dist/*.tar.gz")
    ways: list[tuple[str, str, Path | str]] = [
        ("wheel", sys.executable, wheel),
        ("sdist", sys.executable, sdist),
        ("git URL", sys.executable, f"git+{ROOT.as_uri()}"),
        *((f"wheel on {python}", python, wheel) for python in pythons),
    ]
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(os.cpu_count()) as pool:
        scratch = Path(name)
        tree = real_tree(scratch / "tree")
        jobs = [
            pool.submit(check_with_kernels, scratch / str(number), tree, *way)
            for number, way in enumerate(ways)
        ]
        jobs += [
            pool.submit(check_wheel_built_by, python, scratch / f"built-{number}", tree, sdist)
            for number, python in enumerate(pythons)
        ]
        check_without_compiler(scratch / "plain", tree, sdist, jobs[0].result())
        for job in jobs:
            job.result()


def real_tree(tree: Path) -> Path:
    """Source text and machine code, and small enough for the decoder in plain Python."""
    shutil.copytree(ROOT / "formats", tree, ignore=shutil.ignore_patterns("__pycache__"))
    (tree / "link").symlink_to("native")
    return tree


def check_with_kernels(
    folder: Path, tree: Path, name: str, python: str, source: Path | str
) -> Installation:
    installation = Installation(folder, python, source)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    for extension in project["tool"]["setuptools"]["ext-modules"]:
        run(folder / "bin/python", "-c", f"import {extension['name']}", cwd=folder)
    run(folder / "bin/python", "-c", CALLS, cwd=folder)
    version = installation.hz("--version")
    require("slow" not in version, f"{name}: the kernels are not in use")
    page = folder / "share/man/man1/hz.1"
    require(page.is_file() and ".TH HZ 1" in page.read_text(), f"{name}: it has no manual page")
    installation.hz("pack", "--stats", tree, "tree.hz")
    installation.check_unpacking(folder / "tree.hz", tree)
    print(f"{name}: {version.strip()}")
    return installation


def check_wheel_built_by(python: str, folder: Path, tree: Path, sdist: Path) -> Installation:
    """The wheel is tagged for 3.11, whichever Python builds it."""
    pip = new_environment(python, folder / "builder")
    run(*pip, "wheel", "--no-deps", "--no-cache-dir", "--wheel-dir", folder, sdist, cwd=folder)
    (wheel,) = folder.glob("*-cp311-abi3-*.whl")
    return check_with_kernels(folder / "user", tree, f"wheel by {python}", sys.executable, wheel)


def check_without_compiler(folder: Path, tree: Path, sdist: Path, packer: Installation) -> None:
    installation = Installation(folder, sys.executable, sdist, has_compiler=False)
    version = installation.hz("--version")
    require("slow" in version, "no compiler: --version does not say that it is slow")
    for level in LEVELS:
        archive = folder / f"{level}.hz"
        packer.hz("pack", f"-l{level}", tree, archive)
        messages = installation.check_unpacking(archive, tree)
        require("slow" in messages, "no compiler: unpack does not say that it is slow")
    installation.hz("pack", tree, "own.hz")
    packer.check_unpacking(folder / "own.hz", tree)
    print(f"no compiler: {version.strip()}")


def run(*command: str | Path, cwd: Path | None = None, path: str = os.environ["PATH"]) -> str:
    """Returns all that it printed. Nothing in its environment leads back to the checkout."""
    hidden = ("CC", "HZ_KERNEL", "PYTHONPATH")
    env = {key: value for key, value in os.environ.items() if key not in hidden} | {"PATH": path}
    done = subprocess.run(
        command, cwd=cwd, env=env, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    require(not done.returncode, f"{done.stdout}\nThis failed: {' '.join(map(str, command))}")
    return done.stdout


def require(condition: bool, otherwise: str) -> None:
    if not condition:
        sys.exit(otherwise)


if __name__ == "__main__":
    main()
