"""Copies and hard links get their content whatever has become of their first name."""

import os
from pathlib import Path
from unittest import mock

import pytest

from archiver.reading import frames
from archiver.storage import frame_spool
from archiver.unpacking.new_file import NewFile
from formats.container.catalog import CONTINUED, SHARED, UNFINISHED
from tests.crafting import archive, copy, file, folder, link, part, segment, shared, symlink
from tests.helpers import write_tree
from tests.in_process import SOURCES, read, regular_files

each_source = pytest.mark.parametrize("source", SOURCES)
DATA = b"first half, second half"
LATER = dict.fromkeys(["z/copy", "z/link", "z/link2"], DATA)


def near(path, *between, **values):
    return archive(segment(shared(path, DATA, **values), *between, *references()))


def far(path, *between, **values):
    return archive(segment(shared(path, DATA, **values)), segment(*between, *references()))


def split(path, *between, **values):
    first = part(path, DATA[:9], 0, SHARED | UNFINISHED, **values)
    last = part(path, DATA[9:], 9, SHARED | CONTINUED, **values)
    return archive(segment(first), segment(last), segment(*between, *references()))


def references():
    return [(copy if "copy" in path else link)(path, len(DATA), (0, 0)) for path in LATER]


each_layout = pytest.mark.parametrize("layout", [near, far, split])


def require_later_files(prefix="out/z"):
    assert [Path(prefix, name).read_bytes() for name in ("copy", "link", "link2")] == [DATA] * 3
    assert os.path.samefile(f"{prefix}/link", f"{prefix}/link2")
    assert os.stat(f"{prefix}/copy").st_nlink == 1


@each_source
@each_layout
@pytest.mark.parametrize("options", [["--only", "z"], ["-x", "a"]])
def test_the_first_name_is_not_selected(quick_folder, source, layout, options):
    assert read("unpack", layout("a"), "out", *options, source=source).code == 0
    assert regular_files("out") == LATER
    require_later_files()


@each_source
@each_layout
def test_the_first_name_is_skipped_and_the_old_file_is_no_source(quick_folder, source, layout):
    write_tree("out", {"a": DATA.upper()})
    assert read("unpack", layout("a"), "out", "--skip-existing", source=source).code == 0
    assert (Path("out/a").read_bytes(), os.stat("out/a").st_nlink) == (DATA.upper(), 1)
    require_later_files()


@each_source
@each_layout
def test_the_first_name_cannot_be_made(quick_folder, source, layout):
    result = read("unpack", layout("a" * 300), "out", source=source)
    assert (result.code, result.err.count("not restored")) == (3, 1)
    require_later_files()


@each_source
@each_layout
@pytest.mark.parametrize("later", [file("y/a", DATA.upper()), symlink("y/a", b"b"), folder("y/a")])
def test_the_first_name_is_replaced_by_a_later_entry(quick_folder, source, layout, later):
    options = ["--strip-components", "1", "--force"]
    assert read("unpack", layout("x/a", later), "out", *options, source=source).code == 0
    assert regular_files("out").get("a", b"") == later.data
    require_later_files("out")


@each_source
@each_layout
def test_the_first_file_is_changed_by_someone_else(quick_folder, monkeypatch, source, layout):
    copy_restored = NewFile.copy

    def meddling(*args):
        Path("out/a").write_bytes(DATA.upper())
        return copy_restored(*args)

    monkeypatch.setattr(NewFile, "copy", meddling)
    result = read("unpack", layout("a"), "out", "-x", "link*", source=source)
    assert (result.code, regular_files("out").get("z/copy")) == (0, DATA)


@each_source
def test_the_first_file_or_a_copy_or_their_folder_may_not_be_read(as_user, source):
    data = archive(
        segment(shared("a", DATA, mode=0), folder("b", mode=0), shared("b/c", DATA[1:])),
        segment(copy("d", len(DATA) - 1, (0, 2), mode=0)),
        segment(copy("e", len(DATA) - 1, (0, 2)), link("f", len(DATA) - 1, (0, 2)), *references()),
    )
    Path("a.hz").write_bytes(data)
    result = as_user("unpack", "-q", "a.hz" if source == "file" else "-", "out", stdin=data)
    assert (result.code, result.err) == (0, "")
    assert [Path("out", name).read_bytes() for name in ("e", "f", "z/copy")] == [DATA[1:]] * 2 + [
        DATA
    ]
    assert (os.stat("out/f").st_nlink, os.stat("out/a").st_nlink) == (2, 3)


@pytest.mark.parametrize("option", ["-q", "--force", "--skip-existing"])
def test_a_pipe_is_not_spooled_when_the_first_name_is_restored(quick_folder, monkeypatch, option):
    os.mkdir("out")
    monkeypatch.setattr(frame_spool, "_IN_MEMORY", 0)
    monkeypatch.delattr(frame_spool.FrameSpool, "keep")
    monkeypatch.setattr(frame_spool, "Spool", mock.Mock(side_effect=OSError))
    assert read("unpack", split("a"), "out", option, source="pipe").code == 0
    require_later_files()


@each_source
@pytest.mark.parametrize(("layout", "segments"), [(near, 1), (far, 2), (split, 3)])
def test_a_copy_is_read_back_and_not_decoded_again(
    quick_folder, monkeypatch, source, layout, segments
):
    decoded, decode = [], frames.decode_body
    monkeypatch.setattr(frames, "decode_body", lambda *a: decoded.append(a[0].number) or decode(*a))
    assert read("unpack", layout("a"), "out", source=source).code == 0
    require_later_files()
    assert sorted(decoded) == list(range(segments))


def test_comparing_hard_links_decodes_their_content_once(quick_folder, monkeypatch):
    links = (link(f"c{n}", len(DATA), (n % 2, 0)) for n in range(10))
    data = archive(segment(shared("a", DATA)), segment(shared("b", DATA[::-1])), segment(*links))
    assert read("unpack", data, "out").code == 0
    decoded, decode = [], frames.decode_body
    monkeypatch.setattr(frames, "decode_body", lambda *a: decoded.append(a[0].number) or decode(*a))
    assert (read("test", data, "--against", "out").code, sorted(decoded)) == (0, [0, 1, 2])
    os.unlink("out/c0")
    os.link("out/b", "out/c0")
    assert read("test", data, "--against", "out").lines == ["changed: c0 (content)"]
