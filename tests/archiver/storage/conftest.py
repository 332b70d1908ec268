import subprocess
from pathlib import Path

import pytest

from formats.protection import age
from tests.helpers import noise, prose, write_tree

FILES = {"src/a secret name": prose(90_000), "src/noise": noise(200_000), "src/z": b"the last"}


@pytest.fixture
def tree(quick_folder, monkeypatch):
    """`src`, a passphrase in `pass`, and two identities that age made. scrypt is made cheap."""
    monkeypatch.setattr(age, "WORK", 4)
    monkeypatch.delenv("HZ_PASSPHRASE", raising=False)
    write_tree(".", {**FILES, "pass": "correct horse\n"})
    for name in ("key", "other"):
        subprocess.run(["age-keygen", "-o", name], check=True, capture_output=True)
        Path(f"{name}.pub").write_bytes(subprocess.check_output(["age-keygen", "-y", name]))
    return FILES
