"""Running hz as a user does, and looking at trees without hz's help."""

import hashlib
import os
import random
import stat
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
HZ = [sys.executable, "-m", "archiver"]


@dataclass
class Result:
    code: int
    data: bytes
    err: str

    @property
    def out(self):
        return self.data.decode(errors="surrogateescape")

    @property
    def lines(self):
        return self.out.split("\n")[:-1]


def environment(**extra):
    # Without cached bytecode, every run of hz would compile it all again.
    inherited = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONUNBUFFERED": ""}
    return {**inherited, "PYTHONPATH": str(ROOT), **extra}


def hz(*args, stdin=None, cwd=None, env=None, timeout=120, **options):
    """`stdin` is text or bytes, and arrives through a pipe. A traceback fails any test."""
    done = subprocess.run(
        [*HZ, *(arg if isinstance(arg, bytes) else str(arg) for arg in args)],
        input=stdin.encode() if isinstance(stdin, str) else stdin or b"",
        capture_output=True,
        cwd=cwd,
        env=environment(**env or {}),
        timeout=timeout,
        **options,
    )
    result = Result(done.returncode, done.stdout, done.stderr.decode(errors="replace"))
    assert "Traceback" not in result.err, result.err
    return result


def hz_ok(*args, **options):
    result = hz(*args, **options)
    assert result.code == 0, result.err
    return result


def write_tree(root, files):
    """`files` maps paths to text or bytes. A path that ends in a slash is a folder."""
    for name, content in files.items():
        path = Path(root, os.fsdecode(name))
        if os.fsdecode(name).endswith("/"):
            path.mkdir(parents=True, exist_ok=True)
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content.encode() if isinstance(content, str) else content)
    return Path(root)


def snapshot(root):
    """Every path beneath `root`, with its type, mode, time, and content or target."""
    found = {}
    for folder, folders, files in os.walk(root):
        for name in folders + files:
            path = Path(folder, name)
            status = path.lstat()
            content = None
            if stat.S_ISREG(status.st_mode):
                with path.open("rb") as file:
                    content = hashlib.file_digest(file, "sha1").hexdigest()
            elif stat.S_ISLNK(status.st_mode):
                content = os.readlink(path)
            mode = stat.filemode(status.st_mode)
            found[str(path.relative_to(root))] = (mode, status.st_mtime_ns, content)
    return found


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def prose(size, seed=0):
    """Compressible text: words from a small vocabulary, some far more common than others."""
    rng = random.Random(seed)
    words = ["".join(rng.choices("etaoinshrdlu", k=rng.randint(2, 9))) for _ in range(2000)]
    chosen = rng.choices(words, [1 / rank for rank in range(1, 2001)], k=size // 3 + 1)
    return " ".join(chosen).encode()[:size]


def round_trip(*options, unpack_options=()):
    """Packs `src` in the working folder, unpacks it into `out`, and requires the same tree."""
    hz_ok("pack", *options, "src", "a.hz")
    hz_ok("unpack", *unpack_options, "a.hz", "out")
    assert snapshot("out/src") == snapshot("src")


def listed(archive="a.hz", *options):
    return hz_ok("list", archive, *options).lines


def peak_memory(*args, **options):
    """Runs hz to a good end, and returns its peak resident size in bytes."""
    report = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", report, *HZ, *args]
    return 1024 * int(subprocess.check_output(command, env=environment(), **options))
