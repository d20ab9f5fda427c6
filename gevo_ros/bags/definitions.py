"""How a recorded type is laid out: as its bag says, or else as this package or the sourced workspace does."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, Final

from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, TypesysError, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from gevo_ros.bags.storage import ROS1, Definition
from gevo_ros.resources import resource

_NAME: Final = re.compile(r"[A-Za-z]\w*/(msg|srv|action)/[A-Za-z]\w*", re.ASCII)
"""rosbags puts a type's name into code that it runs, so no other name may reach it."""
_ROS2_HEADER: Final = "std_msgs/msg/Header"
_UNUSABLE: Final = (TypesysError, SyntaxError, LookupError, ValueError, TypeError, AssertionError, RecursionError)
"""What rosbags raises for a definition that is damaged, incomplete or circular."""


@cache
def typestore() -> Typestore:
    """Return the standard message types, with those of vision_msgs and gevo_ros."""
    store = get_typestore(Stores.ROS2_JAZZY)
    types = {}
    for package, folder in (("gevo_ros", resource("msg")), ("vision_msgs", resource("tools") / "vision_msgs/msg")):
        for file in folder.glob("*.msg"):
            types.update(get_types_from_msg(file.read_text(encoding="utf-8"), f"{package}/msg/{file.stem}"))
    store.register(types)
    return store


@lru_cache(maxsize=1024)
def store_for(type_name: str, definition: Definition | None) -> Typestore | None:
    """Return the types that decode one type's CDR, or None. It is `typestore()` itself where the layouts agree.

    Each definition has a store of its own, since two robots may have recorded different versions of one type.
    """
    if not _NAME.fullmatch(type_name):
        return None
    own = typestore()
    try:
        given = _parse(type_name, definition) if definition else {}
        types: dict[str, Any] = {}
        _collect(type_name, given, types)
        if all(name in own.fielddefs and fields == own.fielddefs[name][1] for name, (_, fields) in types.items()):
            return own
        store = get_typestore(Stores.EMPTY)
        store.register(types)
        for name in types:
            store.get_msgdef(name)
    except (*_UNUSABLE, OSError):
        return store_for(type_name, None) if definition else None
    return store


def layout(store: Typestore, type_name: str) -> dict[str, str]:
    """Return the type of each field of a type, with `[]` after that of a list."""
    fields = store.fielddefs[type_name][1] if type_name in store.fielddefs else []
    return {name: _element(kind) + "[]" * (kind[0] in (Nodetype.ARRAY, Nodetype.SEQUENCE)) for name, kind in fields}


def _parse(type_name: str, definition: Definition) -> dict[str, Any]:
    encoding, text = definition
    text = text.replace("\r\n", "\n")
    if encoding == "ros2idl":
        parts = [re.sub(r"(?m)^\s*#include.*", "", part) for part in re.split(r"(?m)^=+\nIDL: .*\n", text)]
        return {name: entry for part in parts if part.strip() for name, entry in get_types_from_idl(part).items()}
    types: dict[str, Any] = dict(get_types_from_msg(text + "\n", type_name))
    if encoding == ROS1:  # rosbags drops the header's sequence number when it makes CDR of ROS 1's bytes.
        types[_ROS2_HEADER] = typestore().fielddefs[_ROS2_HEADER]
    return types


def _collect(type_name: str, given: dict[str, Any], types: dict[str, Any]) -> None:
    """Add a type and all that it holds to `types`, without their constants, or raise `LookupError`."""
    if type_name not in types:
        _, fields = given.get(type_name) or typestore().fielddefs.get(type_name) or _installed(type_name)
        types[type_name] = [], fields
        for name in _nested(fields):
            _collect(name, given, types)


def _installed(type_name: str) -> Any:
    """Return a type from the sourced workspace, for bags that hold no definitions."""
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        for suffix, encoding in ((".msg", "ros2msg"), (".idl", "ros2idl")):
            if (file := Path(prefix, "share", type_name + suffix)).is_file():
                return _parse(type_name, Definition(encoding, file.read_text(encoding="utf-8")))[type_name]
    raise LookupError(type_name)


def _element(kind: Any) -> str:
    """Return the name of a field's type, or of its entries' type if it is a list."""
    if kind[0] in (Nodetype.ARRAY, Nodetype.SEQUENCE):
        return _element(kind[1][0])
    return str(kind[1] if kind[0] == Nodetype.NAME else kind[1][0])


def _nested(fields: Any) -> Iterator[str]:
    return (name for _, kind in fields if "/" in (name := _element(kind)))
