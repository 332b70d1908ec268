"""Each input is taken for what it is, and the hint for one that hz cannot read works."""

import gzip
import io
import re
import sys
from pathlib import Path

import pytest

import archiver
from archiver.storage.keys import create_identity
from tests.archiver.converting.foreign import (
    converted,
    files_in,
    member,
    refusal,
    run,
    tar_of,
    zip_of,
)
from tests.helpers import environment, noise, write_tree

CONTENT = noise(150_000)
TAR, ZIP = tar_of(member("a", CONTENT)), zip_of(("a", CONTENT))


def failure(path, **options):
    with pytest.raises(archiver.HzError) as caught:
        archiver.convert(path, "refused.hz", **options)
    return caught.value


def follow(hint):
    command = re.search("`(.*?)`", hint)[1]
    run(f'hz() {{ "{sys.executable}" -m archiver "$@"; }}; {command}', env=environment())


@pytest.mark.parametrize("header", [b"JM\1\0", b"\xcf\xfa\xed\xfe" + noise(5000), bytes(600)])
def test_a_zip_may_follow_any_header(header):
    summary = archiver.convert(io.BytesIO(header + ZIP), "out.hz")
    assert (files_in(), summary.warnings) == (
        {"a": CONTENT},
        ["not kept: the header before the zip"],
    )


def test_a_zip_between_other_data_is_read_and_reported():
    files, lost = converted(b"before" + ZIP + b"after")
    assert (files, ["after its end" in reason for reason in lost.values()]) == (
        {"a": CONTENT},
        [True],
    )


@pytest.mark.parametrize("start", [bytes(16), b"?" * 16, b"?" * 100, bytes(512)])
def test_an_hz_archive_that_has_lost_its_header_is_not_the_zip_that_it_holds(start):
    converted(tar_of(member("inner.zip", ZIP)))
    data = Path("out.hz").read_bytes()
    assert "beginning is destroyed" in refusal(start + data[len(start) :])
    end = data.rindex(b"PK\5\6") + 22
    assert "beginning is destroyed" in refusal(start[:16] + data[16:end])


def test_a_tar_that_has_lost_its_header_is_not_the_zip_that_it_holds():
    assert "beginning is destroyed" in refusal(b"?" * 512 + tar_of(member("a.zip", ZIP))[512:])


@pytest.mark.parametrize(
    ("start", "name"), [(b"LZIP\1", "lzip"), (b"\x1f\x9d\x90", ".Z"), (b"070701", "cpio")]
)
def test_a_format_that_hz_does_not_read_is_named(start, name):
    assert name in refusal(start + ZIP)


def test_a_split_zip_is_read_by_the_name_of_its_last_part():
    files = {"a": CONTENT, "b": noise(70_000, 1), "c": b"small"}
    write_tree(".", files)
    run("zip -q -s 64k in.zip a b c")
    assert archiver.convert("in.zip", "out.hz").warnings == []
    assert files_in() == files
    for error in map(failure, ["in.z01", "in.z02"]):
        assert (error.exit_code, "in.zip" in error.hint) == (1, True)
    assert "split" in failure(io.BytesIO(Path("in.zip").read_bytes())).message
    Path("in.z02").unlink()
    assert "in.z02 is missing" in failure("in.zip").message


def test_the_hint_for_lz4_converts_it():
    Path("in.tar.lz4").write_bytes(run("lz4 -c", input=TAR))
    follow(failure("in.tar.lz4").hint)
    assert files_in("in.hz") == {"a": CONTENT}


def test_the_hint_for_a_tar_without_its_end_marker_converts_it():
    Path("in.tar").write_bytes(member("a", b"text"))
    follow(failure("in.tar").hint)
    assert files_in("NEW.hz") == {"a": b"text"}


def test_a_tar_that_age_has_encrypted_is_sent_to_age():
    Path("secret").write_bytes(run(f"age -r {create_identity(b'key')}", input=gzip.compress(TAR)))
    follow(failure("secret", identities="key").hint.replace("age -d", "age -d -i key"))
    assert converted(Path("PLAIN").read_bytes()) == ({"a": CONTENT}, {})


def test_a_gzip_file_that_is_not_named_as_a_tar_is_sent_to_gzip():
    Path("notes.gz").write_bytes(gzip.compress(b"text"))
    with pytest.raises(archiver.DamagedArchive) as caught:
        archiver.Archive("notes.gz")
    assert caught.value.hint.startswith("Open it with gzip -d.")
