"""The golden chains stay readable. recipe.py says how they were made."""

import os
import shutil
from unittest import mock

import pytest

import archiver
from archiver.reading.reader import Reader
from formats.container import catalog
from formats.protection import age
from tests.golden.bases.recipe import ARCHIVES, HERE, PASSPHRASE, THREE
from tests.helpers import hz_ok
from tests.in_process import regular_files

pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize("name", ARCHIVES)
def test_each_night_restores(name):
    archiver.unpack(HERE / name, "out", passphrase=PASSPHRASE)
    assert regular_files("out") == ARCHIVES[name]
    if "link" in ARCHIVES[name] and "a" in ARCHIVES[name]:
        assert os.path.samefile("out/a", "out/link")


def test_plain_python_restores_a_night_on_a_converted_base():
    shutil.copy(HERE / "converted.hz", "two.hz")
    shutil.copy(HERE / "three.hz", ".")
    hz_ok("unpack", "three.hz", "out", env={"HZ_KERNEL": "python"})
    assert regular_files("out") == THREE


def test_the_base_s_key_spares_a_run_of_scrypt():
    with mock.patch.object(age, "_scrypt_key", wraps=age._scrypt_key) as scrypt:
        archiver.unpack(HERE / "secret-two.hz", "out", passphrase=PASSPHRASE)
    assert scrypt.call_count == 1


def test_the_layers_have_both_kinds_of_removal_and_renamed_references():
    kinds, prefixes = set(), set()
    for name in ("two.hz", "only-kept.hz"):
        with Reader(bytes(HERE / name)) as reader:
            for segment in reader.records.walk(reader.records.segment_at):
                kinds.update(segment.catalog.kinds)
                for _, _, references in segment.catalog.references.values():
                    prefixes.update(renaming[1] for _, _, renaming, _ in references)
    assert {catalog.REMOVED_TREE, catalog.REMOVED_ENTRY} <= kinds
    assert {b"", b"d"} <= prefixes
