"""`hz diff` and `archiver.diff`."""

import errno
import io
import itertools
import json
import os
import random
import shutil
import tarfile
from pathlib import Path

import pytest

import archiver
from archiver.checking import comparing
from archiver.reading import frames
from tests.helpers import noise, write_tree
from tests.in_process import run

TIME = 1_700_000_000_123_456_789
FRAME = 16 << 10

pytestmark = pytest.mark.usefixtures("here")


def lay_out(root, model):
    """A model maps paths to None for a folder, text for a symlink, and bytes for a file."""
    os.mkdir(root)
    for name, content in sorted(model.items()):
        path = Path(root, name)
        if content is None:
            path.mkdir()
        elif isinstance(content, str):
            path.symlink_to(content)
        else:
            with path.open("wb") as file:  # zeros at the end become a hole
                file.write(content.rstrip(b"\0"))
                file.truncate(len(content))
        os.utime(path, ns=(TIME, TIME), follow_symlinks=False)


def pack(root, archive, **options):
    archiver.pack(".", archive, directory=root, frame_size=FRAME, **options)


def expected(old, new):
    found = []
    for path in sorted(old.keys() | new.keys(), key=lambda path: path.split("/")):
        if path not in old or path not in new:
            found.append((path, "added" if path in new else "removed", ""))
        elif type(old[path]) is not type(new[path]):
            found.append((path, "changed", "type"))
        elif old[path] != new[path]:
            found.append((path, "changed", "target" if isinstance(old[path], str) else "content"))
    return found


def changed_at_random(model, rng, steps):
    model = dict(model)
    for _ in range(steps):
        folder = rng.choice([f"{path}/" for path in model if model[path] is None])
        path = folder + rng.choice(["a", "a.b", "b", "c", "d", "e"])
        files = [path for path in model if isinstance(model[path], bytes) and model[path]]
        if files and rng.random() < 0.3:  # one byte, with the same size and time
            data = bytearray(model[path := rng.choice(files)])
            data[rng.choice([0, -1, rng.randrange(len(data))])] ^= 1
            model[path] = bytes(data)
            continue
        fresh = rng.randbytes(rng.choice([0, 9, 3 * FRAME])) + bytes(rng.choice([0, 70_000]))
        copy = model[rng.choice(files)] if files else b""
        model = {p: content for p, content in model.items() if not f"{p}/".startswith(f"{path}/")}
        if rng.random() < 0.85:
            model[path] = rng.choice([None, None, None, rng.choice("xy"), fresh, fresh, copy])
    return model


def pack_in_any_order(root, archive, model, rng):
    with tarfile.open("shuffled.tar", "w", format=tarfile.PAX_FORMAT) as tar:
        for path in rng.sample(sorted(model), len(model)):
            info = tar.gettarinfo(f"{root}/{path}", path)
            info.mtime = TIME // 10**9
            tar.addfile(info, io.BytesIO(model[path]) if info.isreg() else None)
    archiver.convert("shuffled.tar", archive, frame_size=FRAME)


@pytest.mark.parametrize("seed", range(8))
def test_every_pair_of_forms_agrees_with_a_model(seed):
    rng = random.Random(seed)
    models = [changed_at_random({"top": None}, rng, 30)]
    models += [changed_at_random(models[0], rng, 8)]
    models += [changed_at_random(models[1], rng, 8)]
    forms = []
    for night, model in enumerate(models):
        lay_out(root := f"tree{night}", model)
        on_base = {"base": f"night{night - 1}.hz", "reread": True} if night else {}
        pack(root, f"night{night}.hz", **on_base)
        forms += [(root, model), (f"night{night}.hz", model)]
    pack("tree1", "reproducible.hz", reproducible=True)
    forms.append(("reproducible.hz", models[1]))
    for (old, old_model), (new, new_model) in itertools.product(forms, repeat=2):
        assert archiver.diff(old, new) == expected(old_model, new_model), (old, new)
    pack_in_any_order("tree2", "shuffled.hz", models[2], rng)
    assert archiver.diff("shuffled.hz", "tree2") == []
    for old in range(3):
        assert archiver.diff(f"night{old}.hz", "shuffled.hz") == expected(models[old], models[2])


@pytest.fixture
def decoded(monkeypatch):
    """The checksums of the frames that are decoded."""
    checksums, decode_body = [], frames.decode_body

    def counting(head, *arguments):
        checksums.append(head.body_checksum)
        return decode_body(head, *arguments)

    monkeypatch.setattr(frames, "decode_body", counting)
    return checksums


def test_what_two_nights_share_is_not_decoded(decoded):
    model = {f"f{n}": noise(FRAME, n) for n in range(40)}
    lay_out("one", model)
    lay_out("two", model | {"f7": noise(FRAME, 99), "f8": b"shorter", "moved": model["f9"]})
    pack("one", "1.hz")
    pack("two", "2.hz", base="1.hz", reread=True)
    pack("two", "3.hz", base="2.hz", reread=True)
    decoded.clear()
    assert archiver.diff("2.hz", "3.hz") == []
    assert decoded == []
    assert [found.path for found in archiver.diff("1.hz", "3.hz")] == ["f7", "f8", "moved"]
    assert 2 <= len(decoded) <= 4


def test_archives_in_different_orders_are_decoded_once_even_with_a_small_cache(
    decoded, monkeypatch
):
    model = {f"f{n}": noise(FRAME // 4, n) for n in range(120)}
    lay_out("tree", model)
    pack("tree", "sorted.hz")
    pack_in_any_order("tree", "shuffled.hz", model, random.Random(0))
    monkeypatch.setattr("archiver.reading.reader.window_size", lambda _: 128 << 10)
    decoded.clear()
    assert archiver.diff("sorted.hz", "shuffled.hz") == []
    assert 60 <= len(decoded) == len(set(decoded))


@pytest.fixture
def pair():
    lay_out("old", {"gone": None, "gone/f": b"1", "kept": noise(5 * FRAME), "x.log": b"old"})
    lay_out("new", {"kept": noise(5 * FRAME), "more": None, "more/f": b"2", "x.log": b"new"})
    os.chmod("new/kept", 0o700)
    pack("old", "old.hz")
    pack("new", "new.hz")
    return [
        *("removed: gone", "removed: gone/f", "changed: kept (mode)"),
        *("added: more", "added: more/f", "changed: x.log (content)"),
    ]


@pytest.mark.parametrize("sides", list(itertools.product(["old", "old.hz"], ["new", "new.hz"])))
def test_the_command_prints_each_entry_and_leaves_out_what_it_is_told(pair, sides):
    result = run("diff", *sides)
    assert (result.code, result.lines, result.err) == (1, pair, "")
    lines = run("diff", "--json", "-x", "gone/", "-x", "more", "-x", "*.log", *sides).lines
    assert list(map(json.loads, lines)) == [{"path": "kept", "kind": "changed", "detail": "mode"}]
    Path("list").write_text("gone\nmore\nkept\n*.log\n")
    assert run("diff", "--exclude-from", "list", *sides).code == 0
    assert archiver.diff(*sides, exclude_from="list") == []


def test_pipes_volumes_keys_and_bases_elsewhere_work_on_either_side(pair):
    assert run("diff", "-", "new.hz", stdin=Path("old.hz").read_bytes()).lines == pair
    assert run("diff", "old", "-", stdin=Path("new.hz").read_bytes()).lines == pair
    assert run("diff", "-", "-").code == 2
    recipient = run("keygen", "key").out.strip()
    os.mkdir("elsewhere")
    options = {"recipients": recipient, "volume_size": 64 << 10, "identities": "key"}
    pack("new", "elsewhere/2.hz", base="old.hz", reread=True, base_dir=".", **options)
    assert run("diff", "-i", "key", "--base-dir", ".", "old.hz", "elsewhere/2.hz.001").lines == pair
    stream = io.BytesIO(Path("new.hz").read_bytes())
    assert archiver.diff("elsewhere/2.hz.001", stream, identities="key", base_dir=".") == []
    result = run("diff", "-i", "key", "old.hz", "elsewhere/2.hz.001")
    assert (result.code, result.out) == (1, "")
    assert "builds on old.hz" in result.err


@pytest.mark.parametrize("other", ["old", "old.hz", "new.hz"])
def test_damage_is_a_failure_even_beside_an_intact_copy(pair, other):
    data = bytearray(Path("old.hz").read_bytes())
    data[data.index(noise(5 * FRAME)[FRAME * 2 + 500 :][:20])] ^= 1
    Path("damaged.hz").write_bytes(data)
    for sides in ((other, "damaged.hz"), ("damaged.hz", other)):
        result = run("diff", *sides)
        assert (result.code, result.out) == (4, "")


@pytest.mark.parametrize("sides", [("old.hz", "old"), ("old", "old.hz"), ("old", "copy")])
def test_a_file_that_cannot_be_read_is_never_equal(pair, monkeypatch, sides):
    shutil.copytree("old", "copy")
    open_file = comparing.OpenFile.at

    def refusing(folder_fd, name):
        if name == b"kept":
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        return open_file(folder_fd, name)

    monkeypatch.setattr(comparing.OpenFile, "at", refusing)
    ((path, kind, detail),) = archiver.diff(*sides)
    assert (path, kind, detail.lower()) == ("kept", "changed", "cannot be read: permission denied")


def test_what_pack_left_out_is_not_added():
    tag = "Signature: 8a477f597d28d172789f06886806bc55"
    write_tree("a", {".gitignore": "*.o\n", "f.o": "", "cache/CACHEDIR.TAG": tag})
    flags = {"gitignore": True, "exclude_caches": True}
    pack("a", "a.hz", **flags)
    archiver.unpack("a.hz", "b")
    write_tree("a", {"new/f.o": "", "new/f.c": ""})
    for old in ("a.hz", "b"):
        added = [("new", "added", ""), ("new/f.c", "added", "")]
        assert archiver.diff(old, "a", **flags) == added
        assert archiver.diff("a", old, **flags) == [(path, "removed", "") for path, *_ in added]
    assert run("diff", "--gitignore", "a.hz", "a.hz").code == 2
