"""A tar's hard link has the attributes of its target, or their loss is named."""

import struct
import tarfile

import pytest

import archiver
from archiver.fs import acl
from archiver.reading.reader import Reader
from tests.in_process import run

pytestmark = pytest.mark.usefixtures("here")

# The owner and one user may read and write. The group may do nothing.
RULES = (1, 6, 0), (2, 6, 1000), (4, 0, 0), (16, 6, 0), (32, 0, 0)
ACL = struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *rule) for rule in RULES)


def converted(attributes):
    with tarfile.open("a.tar", "w") as tar:
        first, link = tarfile.TarInfo("first"), tarfile.TarInfo("link")
        first.mode = link.mode = 0o660
        first.pax_headers = {
            f"SCHILY.xattr.{name}": value.decode(errors="surrogateescape")
            for name, value in {acl.ACCESS.decode(): ACL, **attributes}.items()
        }
        link.type, link.linkname = tarfile.LNKTYPE, "first"
        tar.addfile(first)
        tar.addfile(link)
    warnings = archiver.convert("a.tar", "a.hz").warnings
    with Reader(b"a.hz") as reader:
        (segment,) = reader.segments()
        return segment.catalog.row(0), segment.catalog.row(1), warnings


@pytest.mark.parametrize(
    "attributes", [{"user.a": b"x" * 60_000}, {f"user.{n}": b"1" for n in range(200)}]
)
def test_large_and_many_attributes_are_repeated(attributes):
    first, link, warnings = converted(attributes)
    assert len(link.details.attributes) == len(attributes) + 1
    assert (link.details.attributes, link.mode, warnings) == (first.details.attributes, 0o660, [])


@pytest.mark.parametrize("limit", ["_MAX_KEPT_BYTES", "_MAX_REPEATED_BYTES"])
def test_past_a_limit_the_loss_is_named_and_the_group_gains_nothing(monkeypatch, limit):
    monkeypatch.setattr(f"archiver.packing.hard_links.{limit}", 1000)
    first, link, (warning,) = converted({"user.a": b"x" * 9000})
    assert (first.mode, link.mode, link.details.attributes) == (0o660, 0o600, [])
    assert "hard links" in warning and "(1 entry)" in warning


def test_a_tar_as_its_own_output_is_wrong_usage():
    converted({})
    assert run("convert", "-f", "a.tar", "a.tar").code == 2
