"""Runs other archivers, and builds by hand what they would refuse to write."""

import io
import subprocess
import tarfile
import warnings
import zipfile
from pathlib import Path

import pytest

import archiver


def run(command, **options):
    done = subprocess.run(
        ["bash", "-eo", "pipefail", "-c", command], capture_output=True, **options
    )
    assert done.returncode == 0, (done.stdout, done.stderr)
    return done.stdout


def member(name, data=b"", **fields):
    """A header and its data. A `size` among the fields may lie."""
    info = tarfile.TarInfo(name)
    for field, value in ({"size": len(data)} | fields).items():
        setattr(info, field, value)
    tar_format = tarfile.PAX_FORMAT if info.pax_headers else tarfile.GNU_FORMAT
    return info.tobuf(tar_format) + data + bytes(-len(data) % 512)


def tar_of(*members):
    return b"".join(members) + bytes(1024)


def zip_of(*members, method=zipfile.ZIP_STORED):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive, warnings.catch_warnings(action="ignore"):
        for name, data in members:
            archive.writestr(name, data, method)
    return stream.getvalue()


def files_in(path="out.hz"):
    with archiver.Archive(path) as archive:
        return {entry.path: archive.read(entry.path) for entry in archive if entry.type == "file"}


def converted(data):
    """The files that come of it, and the reason for each entry that is left out."""
    problems = []
    try:
        archiver.convert(io.BytesIO(data), "out.hz", force=True, level=0)
    except archiver.Incomplete as incomplete:
        problems = incomplete.entries
    return files_in(), {problem.path: problem.reason for problem in problems}


def refusal(data):
    with pytest.raises(archiver.DamagedArchive) as caught:
        archiver.convert(io.BytesIO(data), "refused.hz", level=0)
    assert not list(Path().glob("*refused*"))
    return caught.value.message
