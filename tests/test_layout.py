"""What the import checker does not see."""

import ast
import graphlib
from pathlib import Path

ROOT = Path(__file__).parent.parent
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("archiver", "formats")
    for path in (ROOT / package).rglob("*.py")
}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                if name in MODULES or not name.rpartition(".")[2].startswith("_"):
                    yield name if name in MODULES else node.module


def test_no_module_imports_itself_through_its_package():
    graph = {name: set(imported_by(path)) for name, path in MODULES.items()}
    assert "archiver.cli.output" in graph["archiver.cli"]
    graphlib.TopologicalSorter(graph).prepare()  # raises CycleError


def test_the_top_of_the_archiver_holds_no_loose_module():
    assert {path.stem for path in (ROOT / "archiver").glob("*.py")} == {"__init__", "__main__"}
