"""ROS 2 messages to and from their bytes, with no ROS installed.

The definitions are the package's own, since bags recorded before Iron hold none.
"""

from __future__ import annotations

from functools import cache
from typing import Any

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from gevo_ros.bags.storage import Record
from gevo_ros.inputs.parsing import PARSED_TYPES, parse
from gevo_ros.resources import resource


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


def deserialize(record: Record) -> Any | None:
    """Return a record's message, or what `parse` makes of it, or None if its bytes are not of its type."""
    if record.type in PARSED_TYPES:
        return parse(record.type, record.data)
    try:
        return typestore().deserialize_cdr(record.data, record.type)
    except (SerdeError, IndexError, AssertionError):
        return None


def make(type_name: str, **fields: Any) -> Any:
    """Build a message, as `gevo_ros.outputs.messages` asks of a driver."""
    return typestore().types[type_name](**fields)


def serialize(message: Any) -> memoryview:
    """Return the CDR bytes of a message from `make`."""
    return typestore().serialize_cdr(message, message.__msgtype__)
