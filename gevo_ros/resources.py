"""Where the data folders are, in a checkout and once installed by pip or colcon."""

from pathlib import Path
from typing import Literal


def resource(folder: Literal["msg", "config", "tools"]) -> Path:
    """Return one of the repository's data folders; installing copies them to `gevo_ros/share/`."""
    package = Path(__file__).parent
    installed = package / "share" / folder
    return installed if installed.is_dir() else package.parent / folder
