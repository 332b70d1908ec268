"""No archive byte can pass through another compressor."""

import ast
import subprocess
import sys

from tests.helpers import ROOT, environment

COMPRESSORS = {"bz2", "compression", "gzip", "lzma", "tarfile", "zipfile", "zlib"}


def importers_of(packages):
    found = set()
    for path in [*ROOT.glob("archiver/**/*.py"), *ROOT.glob("formats/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_bytes())):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            names += [node.module or ""] if isinstance(node, ast.ImportFrom) else []
            if any(name.partition(".")[0].lstrip("_") in packages for name in names):
                found.add(path.relative_to(ROOT).as_posix())
    return found


def test_only_the_stats_import_zstandard():
    assert importers_of({"zstandard"}) == {"archiver/stats/zstd_trial.py"}


def test_only_tar_and_zip_import_a_compressor_of_the_standard_library():
    folders = {path.rpartition("/")[0] for path in importers_of(COMPRESSORS)}
    assert folders == {"archiver/converting", "archiver/sources/foreign"}


def test_every_other_command_works_without_zstandard(tmp_path):
    (tmp_path / "a.txt").write_text("some text")
    script = """if True:
        import sys
        sys.modules["zstandard"] = None
        from archiver.cli import main
        lines = "pack a.txt, list a.txt.hz, test a.txt.hz, unpack a.txt.hz out, cat a.txt.hz a.txt"
        for line in [*lines.split(", "), "explain a.txt", "completions bash", "--help"]:
            assert main(line.split()) == 0, line
    """
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment(), check=True)
    assert (tmp_path / "out/a.txt").read_text() == "some text"
