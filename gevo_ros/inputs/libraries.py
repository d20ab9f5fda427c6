"""Say what to install when a library from the system does not import beside a newer NumPy from pip."""

from __future__ import annotations

import traceback
from typing import Final

_REMEDIES: Final = {"transforms3d": "'transforms3d>=0.4.2'", "scipy": "--upgrade scipy"}


def remedy(error: BaseException) -> str:
    """Return the cause and the fix if the error came from importing such a library; empty if it did not."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__) if frame.f_code.co_name == "<module>"]
    modules = [str(frame.f_globals.get("__name__")) for frame in frames]
    packages = (name.partition(".")[0] for name in (*modules, getattr(error, "name", None) or ""))
    if (library := next((name for name in packages if name in _REMEDIES), None)) is None:
        return ""
    import numpy as np

    cause = str(error).strip().partition("\n")[0]
    return (
        f"{library} does not import beside NumPy {np.__version__} ({cause}); "
        f"run: pip install {_REMEDIES[library]} numpy=={np.__version__}"
    )
