"""Builds the kernels with clang and its sanitizers."""

import hashlib
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
NATIVE = ROOT / "formats" / "native"
SANITIZE = ["-O1", "-g1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
_OBJECTS = ROOT / "build" / "objects"


def kernel_sources() -> list[Path]:
    return sorted(path for path in NATIVE.rglob("*.c") if path.name != "binding.c")


def compile_c(sources: list[Path], output: Path, flags: list[str]) -> None:
    """An object is built again only if its flags, its source or any header has changed."""
    _OBJECTS.mkdir(parents=True, exist_ok=True)
    headers = [path.read_bytes() for path in sorted(NATIVE.rglob("*.h"))]
    clang = ["clang", "-std=gnu11", f"-I{NATIVE}", "-Qunused-arguments", "-Wno-pass-failed", *flags]

    def build(source: Path) -> Path:
        key = hashlib.sha256(repr((flags, source.read_bytes(), headers)).encode()).hexdigest()
        built = _OBJECTS / f"{source.stem}-{key[:16]}.o"
        if not built.exists():
            subprocess.run([*clang, "-c", source, "-o", built], check=True)
        return built

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        objects = list(pool.map(build, sources))
    subprocess.run([*clang, *objects, "-o", output], check=True)
