"""Commands of setuptools, for what pyproject.toml alone cannot say."""

import os
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext
from setuptools.command.egg_info import egg_info


class BuildExtensions(build_ext):
    """Compiles the files of each extension on all cores."""

    def build_extensions(self) -> None:
        compile_files = self.compiler.compile

        def compile_at_once(sources: list[str], **options: Any) -> list[str]:
            objects = self.compiler.object_filenames(sources, output_dir=options["output_dir"])
            for path in objects:  # the threads would race to make these folders
                os.makedirs(os.path.dirname(path), exist_ok=True)
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                list(pool.map(lambda source: compile_files([source], **options), sources))
            return list(objects)

        self.compiler.compile = compile_at_once
        super().build_extensions()


class BuildWheel(bdist_wheel):
    """Builds one wheel for every Python from 3.11 on, but for a free-threaded one.

    That has no stable ABI, and gets a wheel for its own version.
    """

    def initialize_options(self) -> None:
        super().initialize_options()
        if not sysconfig.get_config_var("Py_GIL_DISABLED"):
            self.py_limited_api = "cp311"


class ListSources(egg_info):
    """Puts this file into the sdist, which could not be built without it."""

    def find_sources(self) -> None:
        super().find_sources()
        self.filelist.append("scripts/packaging_commands.py")
