"""How the golden chains were made: `python -m tests.golden.bases.recipe`.

They are never made again, and this only runs while they are missing. The passphrase is no secret.
"""

import os
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import archiver
from formats.protection import age
from tests.helpers import noise, prose, write_tree

HERE = Path(__file__).parent
PASSPHRASE = "golden chain"
_LONG, _TEXT = noise(40_000), prose(3000)

# The files of each night. In the first two, "link" is a hard link to "a".
ONE = {
    "a": _TEXT,
    "d/moved": noise(500, 1),
    "gone/f": b"f",
    "kept/f": b"kept",
    "link": _TEXT,
    "long": _LONG,
    "type/f": b"f",
}
TWO = {
    **{path: ONE[path] for path in ("a", "kept/f", "link")},
    "e/moved": ONE["d/moved"],
    "long": _LONG[:9000] + b"inserted" + _LONG[9000:30_000] + _LONG[:2000] + _LONG[31_000:],
    "type": b"a file now",
}
THREE = {path: data for path, data in TWO.items() if path != "a"} | {"long": TWO["long"] + _TEXT}
# "converted.hz" is the second night standing alone, and so another base for "three.hz".
ARCHIVES = {
    "one.hz": ONE,
    "two.hz": TWO,
    "three.hz": THREE,
    "converted.hz": TWO,
    "only-kept.hz": {"kept/f": b"kept"},  # the row of the folder goes, and its content stays
    "secret-two.hz": {"a": _TEXT + b"more"},
}


def _become(files):
    """Changes only what differs, so that the other files keep their times."""
    for path in sorted(Path().rglob("*"), reverse=True):
        name = str(path)
        if path.is_file() and path.read_bytes() != files.get(name):
            path.unlink()
        elif path.is_dir() and not any(other.startswith(name + "/") for other in files):
            shutil.rmtree(path)
    write_tree(".", {name: data for name, data in files.items() if not os.path.exists(name)})


def main():
    if (HERE / "one.hz").exists():
        return
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(age, "WORK", 10):
        os.chdir(folder)
        write_tree(".", {"a": _TEXT})
        os.link("a", "link")
        base = None
        for name in ("one.hz", "two.hz", "three.hz"):
            _become(ARCHIVES[name])
            archiver.pack(".", HERE / name, base=base, frame_size=16 << 10)
            base = HERE / name
        archiver.convert(HERE / "two.hz", HERE / "converted.hz", level=1)
        archiver.pack("kept/f", HERE / "only-kept.hz", base=base)
        _become({"a": _TEXT})
        archiver.pack("a", HERE / "secret-one.hz", passphrase=PASSPHRASE)
        _become(ARCHIVES["secret-two.hz"])
        archiver.pack(
            "a", HERE / "secret-two.hz", base=HERE / "secret-one.hz", passphrase=PASSPHRASE
        )


if __name__ == "__main__":
    main()
