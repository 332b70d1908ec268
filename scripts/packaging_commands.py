"""Two commands of setuptools, for what pyproject.toml alone cannot say."""

import sysconfig

from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.egg_info import egg_info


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
