"""How the protected golden archives were made: `python -m tests.golden.protected.recipe`.

They are never made again, and this only adds those that are missing. Their keys are no secret.
"""

import os
import tempfile
from pathlib import Path
from unittest import mock

import archiver
from archiver.storage.recovery import writing
from formats.protection import age
from formats.protection.recovery import MIN_SPAN_SIZE
from tests.helpers import noise, prose, write_tree

HERE = Path(__file__).parent
IDENTITY = age.identity_text(bytes(range(32)))
PASSPHRASE = "golden pässphrase"
RECIPIENTS = [age.recipient_text(age.recipient_of(bytes(range(n, n + 32)))) for n in (1, 0)]

SMALL = {"d/text": prose(3000), "d/empty": b""}
# By name: the files, and how they were packed.
ARCHIVES = {
    "recovery.hz": (SMALL, {"recovery": 5}),
    "passphrase.hz": (SMALL, {"passphrase": PASSPHRASE}),
    # Three chunks, two spans and four volumes.
    "all.hz.001": (
        {**SMALL, "d/noise": noise(135_000)},
        {"recipients": RECIPIENTS, "recovery": 10, "volume_size": 50_000},
    ),
}


def main():
    for name, (files, options) in ARCHIVES.items():
        if (HERE / name).exists():
            continue
        with (
            tempfile.TemporaryDirectory() as folder,
            # Small spans keep the archive small, and little work keeps the tests quick.
            mock.patch.object(writing, "span_size_for", lambda *_: MIN_SPAN_SIZE),
            mock.patch.object(age, "WORK", 10),
        ):
            write_tree(folder, files)
            archive = os.fspath(HERE / name).removesuffix(".001")
            archiver.pack("d", archive, directory=folder, **options)


if __name__ == "__main__":
    main()
