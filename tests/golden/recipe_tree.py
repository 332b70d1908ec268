"""How the `tree-*` archives were made: `python -m tests.golden.recipe_tree PATH/TO/hz`, as root.

That program was release 1.0.0 (commit a544092). The other archives of version 1 have their rarer
rows built by hand; these have them as that release wrote them, from a real folder.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.crafting import TIME
from tests.golden.recipe import HERE, described, samples
from tests.helpers import noise, prose, write_tree

LEVELS = (0, 3, 9)
HOLE = 1 << 20


def lay_out(root):
    """Returns the descriptions of the entries, in the archive's order."""
    large = prose(2000) + bytes(70_000) + noise(300)
    # Longer than the largest frame of any level, so that it always spans segments.
    long = noise(200, 1) + bytes(33 << 20) + noise(200, 2)
    files = {
        "d/copy": large,
        "d/empty": b"",
        "d/large": large,
        "d/not utf-8 \udcff": b"odd",
        "long": long,
        "program": samples()["code"]["x86"],
        "z/late copy": large,
    }
    write_tree(root, files)
    with open(root / "sparse", "wb") as file:
        for data in (b"first", b"second"):
            file.seek(HOLE, os.SEEK_CUR)
            file.write(data)
        file.truncate(3 * HOLE)
    files["sparse"] = (root / "sparse").read_bytes()
    os.link(root / "d/large", root / "z/link")
    os.link(root / "long", root / "z/long link")
    os.symlink("d/large", root / "symlink")
    os.mkfifo(root / "fifo")
    os.setxattr(root / "d", "user.of a folder", b"\0\xff")
    os.setxattr(root / "d/empty", "user.empty", b"")
    os.chown(root / "d/empty", 54321, 1)
    for path in root.rglob("*"):
        if not path.is_symlink():
            path.chmod(0o750 if path.is_dir() else 0o644)
        os.utime(path, ns=(TIME, TIME), follow_symlinks=False)
    entries = [described(name, data) for name, data in files.items()] + [
        described("d", kind="dir", mode=0o750),
        described("fifo", kind="fifo"),
        described("symlink", kind="symlink", mode=0o777, target="d/large"),
        described("z", kind="dir", mode=0o750),
        described("z/link", large, "hardlink", target="d/large"),
        described("z/long link", long, "hardlink", target="long"),
    ]
    return sorted(entries, key=lambda entry: entry["path"].split("/"))


def main(program):
    with tempfile.TemporaryDirectory() as source:
        lines = ",\n".join(map(json.dumps, lay_out(Path(source))))
        for level in LEVELS:
            if not (path := HERE / f"tree-{level}.hz").exists():
                subprocess.run([program, "pack", f"-{level}", ".", path], cwd=source, check=True)
                path.with_suffix(".json").write_text(f"[\n{lines}\n]\n")


if __name__ == "__main__":
    main(sys.argv[1])
