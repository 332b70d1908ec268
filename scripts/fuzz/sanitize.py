"""Runs the kernels' tests under the address and undefined-behaviour sanitizers.

It works on a copy of the packages, so the extensions in the checkout stay the fast ones.
Arguments go to pytest.
"""

import os
import platform
import shutil
import subprocess
import sys
import sysconfig
import tomllib

from scripts.fuzz.compiling import ROOT, SANITIZE, compile_c

WORK = ROOT / "build" / "sanitize"
# The second runs the batched file calls, and all else on the way.
TESTS = ["tests/formats", "tests/golden/test_golden.py"]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
EXTENSIONS = {
    module["name"].replace(".", "/"): [ROOT / source for source in module["sources"]]
    for module in PROJECT["tool"]["setuptools"]["ext-modules"]
}


def main() -> int:
    shutil.rmtree(WORK, ignore_errors=True)
    for folder in ("archiver", "formats", "tests", "scripts", "docs"):
        shutil.copytree(ROOT / folder, WORK / folder, ignore=shutil.ignore_patterns("*.so"))
    shutil.copy(ROOT / "pyproject.toml", WORK)
    flags = [*SANITIZE, "-fPIC", "-shared", "-shared-libasan", f"-I{sysconfig.get_path('include')}"]
    for name, sources in EXTENSIONS.items():
        compile_c(sources, WORK / f"{name}.abi3.so", flags)
    query = ["clang", f"-print-file-name=libclang_rt.asan-{platform.machine()}.so"]
    environment = {
        **os.environ,
        "LD_PRELOAD": subprocess.check_output(query, text=True).strip(),
        # Python leaks by design. Its own allocator hides the ends of buffers up to 512 bytes;
        # PYTHONMALLOC=malloc shows those too, as the fuzz targets do, but is much slower.
        "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=0:quarantine_size_mb=16",
    }
    # A report ends the process, and pytest must not be holding it back then.
    pytest = [sys.executable, "-m", "pytest", "-q", "-n", "auto", "--capture=sys"]
    return subprocess.call([*pytest, *(sys.argv[1:] or TESTS)], cwd=WORK, env=environment)


if __name__ == "__main__":
    sys.exit(main())
