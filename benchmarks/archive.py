"""An earlier release's code, unpacked from this clone's history, to be run beside today's."""

from __future__ import annotations

import os
import subprocess
from pathlib import Path
from typing import Final

ROOT: Final = Path(__file__).resolve().parents[1]


def absence(commit: str) -> str:
    """Return why a release cannot be unpacked, and the fix; empty if it can."""
    try:
        subprocess.run(["git", "-C", ROOT, "cat-file", "-e", f"{commit}^{{commit}}"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        return f"release {commit} is not in this copy's history; install git and use a full clone"
    return ""


def unpack(commit: str, folder: Path) -> Path:
    """Write a release's files into an existing folder, and return that."""
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def environment(code: Path) -> dict[str, str]:
    """Return the environment in which Python imports gevo_ros from that folder, and not the installed one."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, [str(code), os.environ.get("PYTHONPATH")]))}
