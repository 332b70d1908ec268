"""A base is found only where it may be, is proved to be the right one, and is kept from harm."""

import json
import os
import resource
import shutil
from pathlib import Path

import pytest

import archiver
from archiver.base.protection import Keys
from archiver.reading.chain import bases
from archiver.reading.reader import Reader
from formats.container import catalog, records
from formats.container.catalog_coding import encode_catalog
from formats.container.checksum import checksum
from formats.protection import age
from tests import crafting
from tests.archiver.bases.nights import edit, flip, night, restored, size, state
from tests.helpers import hz_ok, noise, write_tree
from tests.in_process import regular_files, run


@pytest.fixture
def home(here):
    write_tree("home", {"a": noise(40_000), "b": "bee", "d/c": noise(900, 1)})


@pytest.fixture
def two_nights(home):
    night(1)
    edit("home/a", 20_000, b"new")
    write_tree("home", {"fresh": "fresh"})
    night(2)


def archives():
    return {path.name: path.read_bytes() for path in Path().glob("*.hz*")}


READERS = [
    ("unpack", "d2.hz", "out"),
    ("list", "d2.hz"),
    ("info", "d2.hz"),
    ("test", "d2.hz"),
    ("cat", "d2.hz", "home/fresh"),
    ("convert", "d2.hz", "out.hz"),
    ("pack", "--base", "d2.hz", "home", "out.hz"),
]


@pytest.mark.parametrize("command", READERS, ids=lambda command: command[0])
def test_a_base_that_is_missing_or_another_is_named_before_anything_is_written(two_nights, command):
    os.mkdir("old")
    os.rename("d1.hz", "old/d1.hz")
    for words in ("d2.hz builds on d1.hz, which is not in", "d1.hz is another archive"):
        result = run(*command)
        assert (result.code, result.out, list(Path().glob("out*"))) == (1, "", [])
        assert words in result.err
        archiver.pack("home", "d1.hz", force=True)
    assert run(command[0], "--base-dir", "nowhere", "--base-dir", "old", *command[1:]).code == 0


def test_salvage_restores_what_needs_no_base(two_nights):
    os.remove("d1.hz")
    result = run("unpack", "--salvage", "d2.hz", "out")
    assert (result.code, regular_files("out")) == (4, {"home/fresh": b"fresh"})
    assert "d1.hz" in result.err and "home/a" in result.err


def test_salvage_finds_the_base_of_a_layer_whose_header_is_destroyed(two_nights):
    flip("d2.hz", 3)
    flip("d1.hz", -1)
    assert run("unpack", "--salvage", "d2.hz", "out").code == 4
    assert state("out/home") == state()


def test_salvage_does_not_pass_off_an_old_version_for_one_that_is_lost(two_nights):
    first = crafting.extents(Path("d2.hz").read_bytes())[0]
    flip("d2.hz", first.start + 60)
    assert run("unpack", "--salvage", "d2.hz", "out").code == 4
    assert regular_files("out/home").items() < regular_files("home").items()


@pytest.mark.parametrize(
    "command",
    [
        ("pack", "-f", "home", "d1.hz"),
        ("pack", "-f", "-n", "home", "d1.hz"),
        ("pack", "-f", "--volume-size", "64K", "home", "d1.hz"),
        ("pack", "-u", "home", "d1.hz"),
        ("pack", "-f", "home", "link.hz"),
        ("remove", "d1.hz", "home/b"),
        ("convert", "-f", "other.hz", "d1.hz"),
        ("pack", "-f", "--base", "other.hz", "home", "d1.hz"),
    ],
    ids=" ".join,
)
def test_an_archive_that_a_neighbour_builds_on_is_not_replaced(two_nights, command):
    archiver.pack("home", "other.hz")
    os.symlink("d1.hz", "link.hz")
    before = archives()
    result = run(*command)
    assert (result.code, archives()) == (1, before)
    assert "d2.hz builds on it" in result.err
    assert run("convert", "-f", "d2.hz", "d2.hz").code == 0  # as the hint says
    assert run(*command).code == 0


def test_a_writer_does_not_replace_a_base(two_nights):
    with pytest.raises(archiver.HzError, match="builds on it"):
        archiver.Writer("d1.hz", force=True)


def test_a_neighbour_whose_base_is_gone_already_blocks_nothing(two_nights):
    os.remove("d1.hz")
    night(1)
    night(1, force=True)


@pytest.mark.parametrize(
    "command",
    [
        ("pack", "-f", "--base", "d2.hz", "home", "d2.hz"),
        ("pack", "-f", "--base", "d2.hz", "home", "old/d1.hz"),
        ("convert", "-f", "--base", "d2.hz", "d2.hz", "d2.hz"),
        ("convert", "-f", "d2.hz", "old/d1.hz"),
        ("pack", "-u", "home", "d2.hz"),
        ("remove", "d2.hz", "home/b"),
    ],
    ids=" ".join,
)
def test_no_output_is_in_its_own_chain_and_no_layer_is_changed(two_nights, command):
    os.mkdir("old")
    os.rename("d1.hz", "old/d1.hz")
    before = regular_files(".")
    assert run(command[0], "--base-dir", "old", *command[1:]).code == 1
    assert regular_files(".") == before


def test_a_symlink_to_the_latest_night_is_not_what_the_layer_names(two_nights):
    os.symlink("d2.hz", "latest.hz")
    night(3, base="latest.hz")
    assert json.loads(run("info", "--json", "d3.hz").out)["bases"] == ["d2.hz", "d1.hz"]


def layer(name, identity, *segments, own_identity=None):
    header = records.Header(0, base=records.Base(name, identity), identity=own_identity)
    layout, data = records.Layout(), records.encode_header(header)
    for record in (*records.leading_records(header), *segments):
        data += layout.place(record) + record.body
    return data + layout.finish()


def layer_segment(rows, references=None, content=b""):
    table = catalog.Catalog()
    for row in rows:
        table.append(row)
    table.references = references or {}
    return crafting.raw_segment(encode_catalog(table), content)


def identity_of(path):
    with Reader(path) as reader:
        return reader.records.identity()


@pytest.mark.parametrize("name", [b"../d1.hz", b"sub/d1.hz", b"..", b"", b"d1.hz\0"])
def test_a_base_s_name_is_never_a_path(two_nights, name):
    write_tree("in", {"x.hz": layer(name, identity_of(b"d1.hz")), "sub/": ""})
    shutil.copy("d1.hz", "in/sub")
    result = run("list", "in/x.hz")
    assert (result.code, result.out, "no plain file name" in result.err) == (4, "", True)


def test_a_fifo_is_not_opened_as_a_base(two_nights):
    os.remove("d1.hz")
    os.mkfifo("d1.hz")
    assert run("list", "d2.hz").code == 1
    assert run("pack", "--base", "d1.hz", "home", "new.hz").code == 2


def test_a_circle_is_refused(here):
    write_tree(".", {"a.hz": layer(b"b.hz", 1, own_identity=1)})
    write_tree(".", {"b.hz": layer(b"a.hz", 1, own_identity=1)})
    result = run("list", "a.hz")
    assert (result.code, "itself or builds on it" in result.err) == (1, True)


def test_a_chain_past_the_limit_is_neither_written_nor_read(two_nights, monkeypatch):
    night(3)
    monkeypatch.setattr("archiver.packing.layer.base.MAX_BASES", 2)
    with pytest.raises(archiver.HzError, match="the most that a chain can have"):
        night(4)
    monkeypatch.setattr(bases, "MAX_BASES", 1)
    assert (run("list", "d2.hz").code, run("list", "d3.hz").code) == (0, 1)


@pytest.mark.parametrize(
    ("reference", "sum_of", "code"),
    [
        ((0, 3, (1, b"home/b"), 0), b"bee", 0),
        ((0, 3, (1, b"home/b"), 0), b"bed", 4),
        ((0, 3, (1, b"home/b"), 1), b"ee\0", 4),
        ((0, 3, (1, b"home/d"), 0), b"bee", 4),
        ((0, 3, (0, b""), 0), b"bee", 4),
        ((1, 3, (1, b"home/b"), 0), b"bee", 4),
    ],
    ids=["right", "checksum", "past the end", "a folder", "no such file", "past its row"],
)
def test_a_reference_is_checked(two_nights, reference, sum_of, code):
    references = {0: (checksum(sum_of), 3, [reference])}
    segment = layer_segment([catalog.Row(b"x", size=3)], references)
    Path("x.hz").write_bytes(layer(b"d1.hz", identity_of(b"d1.hz"), segment))
    result = run("cat", "x.hz", "x")
    assert (result.code, result.data) == (code, b"" if code else b"bee")
    assert run("test", "x.hz").code == code


def test_a_layer_cannot_put_an_entry_beneath_a_symlink_of_its_base(here):
    Path("base.hz").write_bytes(crafting.archive(crafting.segment(crafting.symlink(b"s", b".."))))
    segment = layer_segment([catalog.Row(b"s/x", mode=0o644, size=1)], content=b"x")
    Path("x.hz").write_bytes(layer(b"base.hz", identity_of(b"base.hz"), segment))
    assert run("unpack", "x.hz", "out").code == 0
    assert (os.path.islink("out/s"), os.path.exists("x")) == (False, False)


def test_a_layer_s_catalog_in_an_archive_without_a_base_is_damage(here):
    segment = layer_segment([catalog.Row(b"x", catalog.REMOVED_TREE)])
    Path("x.hz").write_bytes(crafting.archive(segment))
    assert run("list", "x.hz").code == 4


def test_a_chain_with_one_passphrase_runs_scrypt_once(home, monkeypatch):
    runs = []
    monkeypatch.setattr(
        age, "_scrypt_key", lambda *given: runs.append(1) or age._hkdf(*given[:2], b"")
    )
    for number in range(1, 21):
        edit("home/a", number, b"new")
        night(number, passphrase="a few words")
    runs.clear()
    assert (restored("d20.hz", passphrase="a few words"), len(runs)) == (state(), 1)
    Path("words").write_text("a few words")
    piped = Path("d20.hz").read_bytes()
    assert run("test", "--passphrase-file", "words", "--base-dir", ".", "-", stdin=piped).code == 0
    archiver.convert("d9.hz", "d9.hz", force=True, passphrase="a few words")
    assert restored("d20.hz", passphrase="a few words") == state()
    with pytest.raises(archiver.HzError, match=r"d10\.hz builds on it"):
        night(9, base=None, force=True, passphrase="a few words")
    with pytest.raises(archiver.HzError, match="needs a passphrase"):
        night(21)


def test_level_and_protection_are_the_base_s_unless_given(home):
    recipient = run("keygen", "key").out.strip()
    write_tree("home", {"long": noise(150_000, 2)})
    night(1, level=5, recovery=10, recipients=recipient, volume_size=100_000)
    night(2, identities="key", base="d1.hz.001")
    write_tree("home", {"longer": noise(150_000, 3)})
    night(3, identities="key")
    night(4, identities="key", level=1, recovery=0, no_encrypt=True, volume_size=0)
    keys = ("level", "recovery_percent", "encrypted", "volumes")
    found = [json.loads(run("info", "--json", "-i", "key", f"d{n}.hz").out) for n in (3, 4)]
    assert [[facts[key] for key in keys] for facts in found] == [[5, 10, True, 2], [1, 0, False, 1]]
    assert size("d3.hz.001") == 100_000
    assert restored("d4.hz", identities="key") == state()


@pytest.mark.parametrize("into", [(), ("d1.hz", "--force")])
def test_a_repaired_base_is_the_same_base(home, into):
    night(1, recovery=20)
    night(2)
    flip("d1.hz", 5000)
    result = run("test", "d2.hz")
    assert (result.code, "hz repair d1.hz" in result.err) == (4, True)
    assert run("unpack", "--salvage", "d2.hz", "saved").code == 4
    assert run("repair", "d1.hz", *into).code == 0
    assert restored("d2.hz") == state() == state("saved/home")


@pytest.mark.slow
def test_a_long_chain_needs_few_descriptors_and_notices_a_replaced_base(home):
    for number in range(1, 61):
        edit("home/a", 500 * number, b"night %d" % number)
        night(number)

    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (48, 48))

    hz_ok("unpack", "d60.hz", "out", preexec_fn=limit)
    assert state("out/home") == state()
    with archiver.Archive("d60.hz") as archive:
        archiver.convert("d58.hz", "d58.hz", force=True)
        with pytest.raises((archiver.HzError, OSError), match=r"d58\.hz was replaced"):
            archive.open("home/a").read()


def test_unpacking_with_force_does_not_replace_a_base(home):
    night(1)
    write_tree("other", {"d1.hz": "an entry of that name"})
    archiver.pack("d1.hz", "d2.hz", directory="other", base="d1.hz")
    before = archives()
    assert (run("unpack", "-f", "d2.hz", ".").code, archives()) == (3, before)


def test_a_plain_layer_does_not_decrypt_its_base_unasked(home):
    night(1, recipients=run("keygen", "key").out.strip())
    night(2, identities="key", no_encrypt=True)
    for output in ("out.hz", "out.tar"):
        assert run("convert", "-i", "key", "d2.hz", output).code == 2
        assert run("convert", "-i", "key", "--no-encrypt", "d2.hz", output).code == 0


def test_a_base_with_another_passphrase_is_asked_for_anew(home, monkeypatch):
    monkeypatch.setattr(age, "WORK", 10)
    night(1, passphrase="old")
    night(2, passphrase="old")
    archiver.convert("d1.hz", "d1.hz", force=True, passphrase="old", new_passphrase="new")
    with pytest.raises(archiver.HzError, match=r"does not open d1\.hz"):
        restored("d2.hz", passphrase="old")
    with Reader(b"d2.hz", Keys(passphrase={"d2.hz": b"old", "d1.hz": b"new"}.get)) as reader:
        assert sum(len(segment.catalog.entries()) for segment in reader.segments()) == 5


def test_a_layer_that_a_reader_would_refuse_for_its_memory_is_not_written(two_nights, monkeypatch):
    monkeypatch.setattr("archiver.reading.chain.rows.MAX_CHAIN_COST", 20_000)
    write_tree("home", {f"many/{number}": "" for number in range(100)})
    with pytest.raises(archiver.HzError, match="too many entries"):
        night(3)
    assert (run("list", "d2.hz").code, os.path.exists("d3.hz")) == (0, False)


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["d2.hz", "d3.hz"])
def test_no_change_or_cut_of_a_layer_gives_a_wrong_byte(quick_folder, victim):
    write_tree("home", {"a": noise(400), "b": "bee", "d/c": noise(90, 1), "z": "gone"})
    night(1)
    os.remove("home/z")
    for number, name in ((2, "home/a"), (3, "home/d/c")):
        edit(name, 50, b"night %d" % number)
        night(number)
    intact, files = Path(victim).read_bytes(), regular_files("home")
    for offset in range(len(intact)):
        flipped = intact[:offset] + bytes([intact[offset] ^ 1]) + intact[offset + 1 :]
        for data in (flipped, intact[:offset]):
            Path(victim).write_bytes(data)
            assert run("test", "d3.hz").code == 4, offset
            shutil.rmtree("out", ignore_errors=True)
            assert run("unpack", "--salvage", "d3.hz", "out").code == 4, offset
            assert regular_files("out/home").items() <= files.items(), offset
