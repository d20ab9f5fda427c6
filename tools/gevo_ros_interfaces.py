"""Makes the messages that `gevo_ros.nodes.embedded` has built importable, with nothing sourced.

It is copied into site-packages and run by a .pth file. It is asked last, so a sourced workspace takes precedence. A
path entry would not do: `gevo_ros.msg` must join whichever `gevo_ros` was found, be it a checkout or a wheel.
"""

import sys
from importlib.machinery import ModuleSpec, PathFinder


class Finder:
    """Finds `tf2_msgs`, `vision_msgs` and the generated modules of `gevo_ros`."""

    @staticmethod
    def find_spec(name: str, _path: object = None, _target: object = None) -> ModuleSpec | None:
        """Return where the module is, having loaded its package's type support."""
        package, _, module = name.partition(".")
        if (package, bool(module)) not in (("gevo_ros", True), ("tf2_msgs", False), ("vision_msgs", False)):
            return None
        import ctypes
        from pathlib import Path

        prefix = Path(sys.prefix, "gevo_ros_interfaces", package)
        spec = None if "." in module else PathFinder.find_spec(name, [str(prefix / "python" / (module and package))])
        if spec:
            # ROS opens these by bare name, which works without LD_LIBRARY_PATH once they are loaded.
            for library in prefix.glob("lib/*__rosidl_typesupport_*_c.so"):
                ctypes.CDLL(str(library))
        return spec


sys.meta_path.append(Finder)
