"""No conversion drops protection in silence."""

import json
import os
from pathlib import Path

import pytest

import archiver
from archiver.cli import main
from archiver.storage.keys import create_identity
from formats.protection import age
from tests.archiver.converting.foreign import member, run, tar_of
from tests.helpers import hz, hz_ok, noise

CONTENT = noise(30_000)


@pytest.fixture(autouse=True)
def _tar(here):
    Path("in.tar").write_bytes(tar_of(member("a", CONTENT)))


def content_of(path, **keys):
    with archiver.Archive(path, **keys) as archive:
        return archive.read("a")


def protection_of(path, *flags):
    info = json.loads(hz_ok("info", "--json", path, *flags).out)
    return info["encrypted"], info["recovery_percent"], info["volumes"] > 1


def test_what_is_not_given_stays():
    recipients = [create_identity(b"first"), create_identity(b"second")]
    archiver.convert("in.tar", "a.hz", recipients=recipients, recovery=7, volume_size=20_000)
    archiver.convert("a.hz", "b.hz", identities="first", level=1)
    assert protection_of("b.hz", "-i", "second") == (True, 7, True)
    archiver.convert("b.hz", "c.hz", identities="second", recovery=0, volume_size=0)
    assert protection_of("c.hz", "-i", "first") == (True, 0, False)
    hz_ok("convert", "-i", "first", "--no-encrypt", "b.hz.001", "d.hz")
    assert protection_of("d.hz") == (False, 7, True)
    assert content_of("d.hz") == CONTENT


def test_plaintext_must_be_asked_for():
    archiver.convert("in.tar", "a.hz", recipients=create_identity(b"key"), recovery=5)
    refused = hz("convert", "-i", "key", "a.hz", "-")
    assert (refused.code, refused.data) == (2, b"")
    assert "--no-encrypt" in refused.err
    summary = archiver.convert("a.hz", "a.tar", identities="key", no_encrypt=True)
    assert summary.warnings == ["not kept: the recovery data"]
    assert run("tar -xOf a.tar") == CONTENT


def test_a_passphrase_stays_until_there_is_a_new_one(monkeypatch):
    monkeypatch.setattr(age, "WORK", 4)
    Path("old").write_text("old words")
    Path("new").write_text("new words")
    archiver.convert("in.tar", "a.hz", new_passphrase="old words")
    archiver.convert("a.hz", "b.hz", passphrase="old words")
    with pytest.raises(archiver.HzError, match="passphrase"):
        content_of("b.hz")
    flags = ["--passphrase-file", "old", "--new-passphrase-file", "new"]
    assert main(["convert", *flags, "b.hz", "c.hz"]) == 0
    assert content_of("c.hz", passphrase="new words") == CONTENT


def test_a_passphrase_that_encrypts_nothing_is_pointed_out():
    (warning,) = archiver.convert("in.tar", "a.hz", passphrase="words").warnings
    assert "not encrypted" in warning


def test_encrypting_and_not_encrypting_contradict():
    with pytest.raises(archiver.HzError, match="contradicts"):
        archiver.convert("in.tar", "a.hz", new_passphrase="words", no_encrypt=True)
    assert not os.path.exists("a.hz")
