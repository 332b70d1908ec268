"""Ages a source tree by a day of work, for the benchmark of nightly backups."""

import os
import random
import sqlite3
from collections import Counter
from contextlib import closing
from pathlib import Path

_TEXTS = (".py", ".go", ".html")
_ONE_EDITED_IN = 70
_DAYS_BETWEEN_MOVES = 5


def age(tree: Path, day: int, scale: float = 1) -> None:
    """Edits and deletes texts, adds to a log and a database, saves a photo, and moves folders.

    Days count from 1, and the first one starts the log and the database. `scale` shrinks those
    two and the photo. The same day does the same to the same tree.
    """
    rng = random.Random(day)
    files = [os.path.join(folder, name) for folder, _, names in os.walk(tree) for name in names]
    texts = sorted(path for path in files if path.endswith(_TEXTS) and not os.path.islink(path))
    for text in map(Path, rng.sample(texts, len(texts) // _ONE_EDITED_IN)):
        lines = text.read_bytes().splitlines(keepends=True)
        cut = rng.randint(0, len(lines))
        text.write_bytes(b"".join([*lines[:cut], b"# changed on day %d\n" % day, *lines[cut:]]))
    os.unlink(rng.choice(texts))
    _write_log(tree / "requests.log", day, int(scale * (20_000 if day == 1 else 1_000)), rng)
    _write_rows(tree / "notes.db", int(scale * (60_000 if day == 1 else 300)), scale, rng)
    (new := tree / "new-photos").mkdir(exist_ok=True)
    (new / f"{day}.raw").write_bytes(rng.randbytes(int(scale * 100_000)))
    if day % _DAYS_BETWEEN_MOVES == 0:
        new.rename(tree / f"photos-{day}")
        largest = _largest_folder(tree, files)
        largest.rename(largest.with_name(f"{largest.name.partition('@')[0]}@{day}"))


def _write_log(path: Path, day: int, lines: int, rng: random.Random) -> None:
    with path.open("a") as log:
        log.writelines(
            f"day {day} call {n} lasted {rng.randrange(900)} ms, key {rng.getrandbits(48):x}\n"
            for n in range(lines)
        )


def _write_rows(path: Path, new_rows: int, scale: float, rng: random.Random) -> None:
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TABLE IF NOT EXISTS note (number INTEGER PRIMARY KEY, text)")
        for _ in range(new_rows):
            database.execute("INSERT INTO note (text) VALUES (?)", [rng.randbytes(40).hex()])
        for number in rng.sample(range(int(scale * 60_000)), int(scale * 50)):
            change = [rng.randbytes(40).hex(), number]
            database.execute("UPDATE note SET text = ? WHERE number = ?", change)


def _largest_folder(tree: Path, files: list[str]) -> Path:
    """The folder two levels down that has the most files."""
    split = (path.removeprefix(f"{tree}/").split("/") for path in sorted(files))
    counts = Counter((names[0], names[1]) for names in split if len(names) > 2)
    return tree.joinpath(*counts.most_common(1)[0][0])
