"""What is intact is not called damaged, and a hint about the rest works when it is pasted."""

import base64
import io
import os
import random
import re
import shlex
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
from nacl.bindings import crypto_sign_keypair

import archiver
from archiver.base.names import quoted
from archiver.base.protection import Keys
from archiver.storage.input import Input
from archiver.storage.keys import read_identities
from archiver.storage.volume_sets import one_name_per_archive
from tests.in_process import SOURCES, read, run

pytestmark = pytest.mark.usefixtures("tree")

VOLUMES = ("--volume-size", "30K")
TO_KEY = ("--recipients-file", "key.pub")


def by_age(data, recipients="key.pub"):
    return subprocess.check_output(["age", "-R", recipients], input=data)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("flags", [(), VOLUMES, TO_KEY, (*VOLUMES, *TO_KEY), "file object"])
def test_forked_processes_read_side_by_side_without_moving_a_file_position(monkeypatch, flags):
    run("pack", "src", "plain.hz")
    run("pack", *(flags if isinstance(flags, tuple) else ()), "src", "a.hz")
    keys = Keys(tuple(read_identities(b"key")))
    with open("plain.hz", "rb") as file:
        source = Input(file if flags == "file object" else b"a.hz", keys)
        with closing(source):
            whole, position = source.read(0, source.size), os.lseek(file.fileno(), 0, os.SEEK_CUR)
            child = os.fork()
            try:
                offsets = random.Random(child).sample(range(len(whole)), 300)
                is_right = all(source.read(at, 999) == whole[at : at + 999] for at in offsets)
            finally:
                if not child:
                    os._exit(0 if locals().get("is_right") else 1)
            assert (is_right, os.waitpid(child, 0)[1]) == (True, 0)
            assert os.lseek(file.fileno(), 0, os.SEEK_CUR) == position


@pytest.mark.parametrize("source", SOURCES)
def test_recovery_data_inside_the_encryption_is_passed_over_and_checked(tree, source):
    plain = run("pack", "--recovery", "40", "src", "-").data
    assert read("unpack", by_age(plain), "out", "-i", "key", source=source).code == 0
    assert Path("out/src/noise").read_bytes() == tree["src/noise"]
    assert read("test", by_age(plain), "-i", "key", source=source).code == 0
    for spoiled in plain[:-1], plain[:-900] + b"?" + plain[-899:], plain + b"more":
        assert read("test", by_age(spoiled), "-i", "key", source=source).code == 4


@pytest.mark.parametrize("command", [["repair"], ["test"], ["unpack", "--salvage"]])
def test_a_later_volume_leads_to_the_set_even_if_the_first_is_lost(command):
    run("pack", *VOLUMES, "--recovery", "30", "src", "a.hz")
    os.unlink("a.hz.001")
    assert re.search(r"volume of a\.hz(?!\.\d)", run(*command, "a.hz.002").err)
    assert (run("repair", "a.hz").code, run("test", "a.hz").code) == (0, 0)


def test_the_names_of_volumes_are_reduced_to_one_for_each_archive():
    run("pack", *VOLUMES, "src", "a.hz")
    for name in "b.hz", "b.hz.001", "b.hz.002":
        run("pack", "src/z", name)
    names = sorted(os.fsencode(path) for path in Path().glob("?.hz*"))
    expected = [b"a.hz.001", b"b.hz", b"b.hz.001", b"b.hz.002", b"a.hz.099"]
    assert one_name_per_archive([*names, b"a.hz.099"]) == expected


@pytest.mark.parametrize("flags", [(), TO_KEY, ("--recovery", "5")])
def test_a_first_volume_as_a_file_object_is_not_damaged(flags):
    run("pack", *VOLUMES, *flags, "src", "a.hz")
    file = io.BytesIO(Path("a.hz.001").read_bytes())
    file.path = "bucket/a.hz.001"
    with pytest.raises(archiver.HzError, match="first volume") as caught:
        archiver.Archive(file, identities="key").read("src/z")
    assert caught.value.exit_code == 1


@pytest.mark.parametrize("error", [ValueError, io.UnsupportedOperation, NotImplementedError])
def test_a_file_that_only_claims_to_seek_is_read_as_a_stream(tree, error):
    class Streamed(io.BytesIO):
        def seek(self, *_):
            raise error

    with archiver.Archive(Streamed(run("pack", "src", "-").data)) as archive:
        assert archive.read("src/z") == tree["src/z"]


@pytest.mark.parametrize(("made", "typed"), [("\xe5r", "a\u030ar"), ("a\u030ar", "\xe5r")])
def test_either_unicode_form_of_a_passphrase_opens_the_archive(tree, made, typed):
    archiver.pack("src/z", "a.hz", passphrase=made)
    with archiver.Archive("a.hz", passphrase=typed) as archive:
        assert archive.read("src/z") == tree["src/z"]
    with pytest.raises(archiver.HzError, match="does not open"):
        archiver.Archive("a.hz", passphrase="\xe4r")


@pytest.mark.parametrize("line", ["AGE-SECRET-KEY-PQ-1QQQSYQ", "AGE-PLUGIN-YUBIKEY-1QQQSYQ"])
def test_identities_of_other_kinds_are_passed_over(line):
    run("pack", *TO_KEY, "src/z", "a.hz")
    Path("foreign").write_text(line)
    Path("both").write_text(f"{line}\n{Path('key').read_text()}")
    assert run("test", "-i", "both", "a.hz").code == 0
    assert run("test", "-i", "foreign", "-i", "key", "a.hz").code == 0
    alone = run("test", "-i", "foreign", "a.hz")
    assert (alone.code, "age -d" in alone.err, "QQQ" in alone.err) == (1, True, False)


def write_ssh_key():
    """KEY and KEY.pub, in OpenSSH's formats."""

    def fields(*values):
        return b"".join(len(value).to_bytes(4, "big") + value for value in values)

    public, secret = crypto_sign_keypair()
    key = fields(b"ssh-ed25519", public)
    private = bytes(8) + key + fields(secret, b"hz-me")
    body = b"openssh-key-v1\0" + fields(b"none", b"none", b"") + b"\0\0\0\1" + fields(key, private)
    armor = b"-----%s OPENSSH PRIVATE KEY-----\n"
    Path("KEY").write_bytes(armor % b"BEGIN" + base64.encodebytes(body) + armor % b"END")
    Path("KEY.pub").write_bytes(b"ssh-ed25519 " + base64.b64encode(key))


def test_an_archive_for_an_ssh_key_gets_the_command_that_opens_it():
    write_ssh_key()
    result = read("test", by_age(run("pack", "src/z", "-").data, "KEY.pub"))
    subprocess.run(shlex.split(result.err.split("`")[1]), check=True)
    assert (result.code, run("test", "PLAIN.hz").code) == (1, 0)


@pytest.mark.parametrize("name", ["-f.hz", "--force", "it's a.hz", "a\nb'\\.hz", "\udcff\u202e"])
def test_the_shell_takes_a_name_in_a_hint_for_that_file(name):
    Path(name).write_text("found")
    assert quoted(name).isprintable()
    assert subprocess.check_output(["bash", "-c", f"cat {quoted(name)}"]) == b"found"
