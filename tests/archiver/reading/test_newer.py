"""What a later version may add: skipped if it is optional, and otherwise no damage."""

import struct

import pytest

from formats.container.checksum import checksum
from formats.container.records import Record
from tests.crafting import (
    archive,
    catalog_bytes,
    detail,
    entry,
    file,
    raw_segment,
    section,
    segment,
)
from tests.in_process import SOURCES, read, regular_files

pytestmark = [pytest.mark.usefixtures("quick_folder"), pytest.mark.parametrize("source", SOURCES)]

OPTIONAL = 0x8000
FILE = file("a", b"text")


def with_record(new_type):
    record = Record.of(new_type, b"some front", b"some body")
    return archive(record, segment(FILE), record)


def with_section(new_type, data=b"anything"):
    return archive(raw_segment(section(new_type, data) + catalog_bytes([FILE]), FILE.data))


def with_detail(new_type):
    return with_section(10, detail(0, new_type, b"anything"))


def with_version(version):
    fields = b"\x89HZ\r\n\x1a\n\0" + struct.pack("<HBB", version, 3, 0)
    return fields + struct.pack("<Q", checksum(fields)) + archive(segment(FILE))[20:]


SKIPPED = {
    "record": with_record(OPTIONAL | 99),
    "section": with_section(OPTIONAL | 99),
    "detail": with_detail(OPTIONAL | 99),
    "header-flag": archive(segment(FILE), flags=0x80),
}
REQUIRED = {
    "record": with_record(99),
    "section": with_section(99),
    "detail": with_detail(99),
    "version": with_version(4),
    "kind": archive(segment(entry("a", 6))),
    "flag": archive(segment(file("a", flags=128))),
    "filter": archive(segment(FILE, frame=b"\x01\xff\x00\x04")),
    "block": archive(segment(FILE, frame=b"\x00\xff\x04text")),
}


@pytest.mark.parametrize("case", SKIPPED)
def test_an_optional_addition_is_skipped(source, case):
    data = SKIPPED[case]
    assert read("test", data, source=source).code == 0
    assert read("cat", data, "a", source=source).data == b"text"
    for options in ([], ["--salvage", "--force"]):
        assert read("unpack", data, "out", *options, source=source).code == 0
        assert regular_files("out") == {"a": b"text"}


@pytest.mark.parametrize("case", REQUIRED)
def test_a_required_addition_needs_a_newer_hz(source, case):
    for command in (["test"], ["cat", "a"], ["unpack", "out"], ["unpack", "out", "--salvage"]):
        if (case, command[0]) == ("record", "cat"):
            continue  # it goes by the index, and meets no record but the segments that it needs
        result = read(command[0], REQUIRED[case], *command[1:], source=source)
        assert (result.code, "needs a newer hz" in result.err) == (1, True), (command, result)
        assert (result.data, regular_files("out")) == (b"", {})


def test_a_skipped_record_is_still_verified(source):
    data = SKIPPED["record"].replace(b"some body", b"some Body")
    assert read("test", data, source=source).code == 4
