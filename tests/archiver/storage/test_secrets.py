"""No archive or key is less secret than it looks."""

import os
from pathlib import Path

import pytest

import archiver
from archiver.base.protection import Protection
from archiver.storage.output import open_output
from tests.in_process import run

pytestmark = pytest.mark.usefixtures("tree")


@pytest.mark.parametrize(
    "text",
    [
        lambda: Path("key").read_text(),
        lambda: Path("key.pub").read_text(),
        lambda: "-----BEGIN OPENSSH PRIVATE KEY-----\r\nb3BlbnNzaC1rZXk\r\n",
        lambda: "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5 me@here\n",
    ],
)
def test_the_public_line_of_a_key_file_is_no_passphrase(text):
    Path("file").write_text(text())
    run("pack", "src/z", "plain.hz")
    for command in (
        ("pack", "--passphrase-file", "file", "src/z"),
        ("convert", "--new-passphrase-file", "file", "plain.hz"),
    ):
        result = run(*command, "a.hz")
        assert (result.code, "--recipient" in result.err) == (2, True)
    with pytest.raises(archiver.HzError, match="no secret"):
        archiver.pack("src/z", "a.hz", passphrase=text().splitlines()[0])
    assert not os.path.exists("a.hz")


def test_an_archive_that_was_made_with_such_a_line_still_opens():
    weak = Protection(True, Path("key").read_bytes().splitlines()[0])
    with open_output(b"a.hz", (), False, weak) as output:
        output.write(run("pack", "src/z", "-").data)
    result = run("test", "-q", "--passphrase-file", "key", "a.hz")
    assert (result.code, result.err) == (0, "")


@pytest.mark.parametrize(
    ("content", "is_cut"),
    [(b"k\n\xf0\x9a\x07", True), (b"k\rmore", True), (b"k\r\n\r\n", False), (b"k", False)],
)
def test_a_passphrase_file_that_is_used_only_in_part_is_named(content, is_cut):
    Path("random").write_bytes(content)
    result = run("pack", "-q", "--passphrase-file", "random", "src/z", "a.hz")
    assert (result.code, "line of random" in result.err) == (0, is_cut)


def test_keygen_warns_where_a_file_cannot_be_private(monkeypatch):
    assert run("keygen", "-q", "private").err == ""
    real_open = os.open

    def as_on_fat(path, flags, mode=0, **folder):
        fd = real_open(path, flags, mode, **folder)
        if flags & os.O_CREAT:
            os.fchmod(fd, 0o755)
        return fd

    monkeypatch.setattr(os, "open", as_on_fat)
    assert "others may read stick" in run("keygen", "-q", "stick").err
