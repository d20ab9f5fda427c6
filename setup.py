"""The pip build: pyproject.toml, plus the version from package.xml and the data folders. colcon uses CMakeLists.txt."""

import shutil
from pathlib import Path
from xml.etree import ElementTree as ET

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithData(build_py):
    """Copies the data folders to where `gevo_ros.resources` looks for them."""

    def run(self) -> None:
        """Build the package afresh, so that no file left by an earlier build ends up in the wheel."""
        package = Path(self.build_lib, "gevo_ros")
        shutil.rmtree(package, ignore_errors=True)
        super().run()
        for folder in ("config", "msg", "tools"):
            shutil.copytree(folder, package / "share" / folder, ignore=shutil.ignore_patterns("__pycache__"))


setup(version=ET.parse("package.xml").findtext("version"), cmdclass={"build_py": BuildWithData})
