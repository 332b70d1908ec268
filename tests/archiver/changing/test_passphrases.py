"""An update keeps the passphrase that the archive has."""

from pathlib import Path

import pytest

import archiver
from archiver.base.protection import NO_KEYS
from archiver.reading.reader import Reader
from archiver.storage.keys import allowing_passphrase
from tests.helpers import write_tree
from tests.in_process import run

pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.slow]


@pytest.mark.slow
def test_the_other_unicode_form_does_not_change_the_key():
    write_tree(".", {"x": "1", "y": "2"})
    archiver.pack("x", "a.hz", passphrase="\xe5r")
    assert not archiver.pack("y", "a.hz", update=True, passphrase="a\u030ar").warnings
    with Reader(b"a.hz", NO_KEYS.knowing("\xe5r".encode())) as reader:
        assert reader.input.passphrase == "\xe5r".encode()


@pytest.mark.slow
def test_a_public_passphrase_that_is_in_use_only_warns():
    write_tree(".", {"x": "1", "y": "2"})
    run("keygen", "key")
    line = Path("key").read_bytes().splitlines()[0]
    with allowing_passphrase(line):
        archiver.pack("x", "a.hz", passphrase=line)
    result = run("pack", "-u", "--passphrase-file", "key", "y", "a.hz")
    assert (result.code, "protects nothing" in result.err) == (0, True)
    summary = archiver.pack("y", "a.hz", update=True, passphrase=line)
    assert "protects nothing" in summary.warnings[0]
    assert run("pack", "-u", "--passphrase-file", "key", "y", "new.hz").code == 2
    with pytest.raises(archiver.HzError, match="no secret"):
        archiver.pack("y", "new.hz", update=True, passphrase=line)
