"""The program that PyInstaller bundles."""

import os

from archiver.cli import run

# The bootloader has put the bundle's libraries first, and programs that hz starts, such as git,
# must not load those. This process has read the variable already.
os.environ.pop("LD_LIBRARY_PATH", None)
if "LD_LIBRARY_PATH_ORIG" in os.environ:
    os.environ["LD_LIBRARY_PATH"] = os.environ.pop("LD_LIBRARY_PATH_ORIG")

run()
