"""How the archive in any order was made: `python -m tests.golden.recipe_order`.

Like `recipe`, it only adds it if it is missing.
"""

import json

from formats.container.catalog import CONTINUED, SHARED, SUPERSEDES, UNFINISHED
from tests.crafting import archive, file, folder, link, part, shared, symlink, unordered
from tests.golden.recipe import HERE, described


def any_order():
    """A folder after its content, and entries superseded across segments and by another kind."""
    return archive(
        unordered(
            shared("z", b"old"),
            symlink("d", b".."),
            folder("d", flags=SUPERSEDES),
            file("d/e/f", b"deep"),
            part("z", b"ne", 0, SUPERSEDES | SHARED | UNFINISHED),
        ),
        unordered(
            part("z", b"w", 2, SUPERSEDES | SHARED | CONTINUED),
            link("a", 3, (0, 0), b"z"),
            folder("d/e", 0o750),
        ),
    ), [
        described("a", b"old"),
        {"path": "d", "type": "dir", "mode": 0o755},
        {"path": "d/e", "type": "dir", "mode": 0o750},
        described("d/e/f", b"deep"),
        described("z", b"new"),
    ]


def main():
    if not (HERE / "any-order.hz").exists():
        content, expected = any_order()
        (HERE / "any-order.hz").write_bytes(content)
        lines = ",\n".join(map(json.dumps, expected))
        (HERE / "any-order.json").write_text(f"[\n{lines}\n]\n")


if __name__ == "__main__":
    main()
