"""Draws docs/screenshot.svg from real output: python -m scripts.screenshot FOLDER."""

import io
import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from rich.console import Console
from rich.text import Text

_WIDTH = 80


def main() -> None:
    folder = Path(sys.argv[1]).resolve()
    name = folder.name
    console = Console(record=True, width=_WIDTH, file=io.StringIO())
    env = {**os.environ, "FORCE_COLOR": "1", "COLUMNS": str(_WIDTH)}
    with tempfile.TemporaryDirectory() as work:
        subprocess.run(["cp", "-a", folder, work], check=True)
        for args in (["pack", name], ["stats", name]):
            command = [sys.executable, "-m", "archiver", *args]
            printed = subprocess.check_output(command, cwd=work, env=env, stderr=subprocess.STDOUT)
            console.print(Text(f"$ hz {shlex.join(args)}", "bold"))
            console.print(Text.from_ansi(printed.decode().rstrip()))
    # The picture should not make a reader's browser fetch a font.
    picture = re.sub(r"@font-face {.*?}", "", console.export_svg(title=""), flags=re.DOTALL)
    picture = picture.replace("Fira Code,", "DejaVu Sans Mono, Menlo, Consolas,")
    (Path(__file__).resolve().parents[1] / "docs/screenshot.svg").write_text(picture)


if __name__ == "__main__":
    main()
