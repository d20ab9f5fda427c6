"""rclpy's message classes by name, and messages made from fields or bytes."""

import array
import importlib
from functools import cache
from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message

from gevo_ros.inputs.parsing import PARSED_TYPES, parse


@cache
def message_class(type_name: str) -> Any:
    """Return the class of a type such as `geometry_msgs/msg/PoseArray`.

    Raises:
        ImportError: The type is not installed.
    """
    module, _, name = type_name.replace("/", ".").rpartition(".")
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise ImportError(f"the message type {type_name} is not installed") from error


def make(type_name: str, /, **fields: Any) -> Any:
    """Build a message. NumPy arrays become the `array.array` that rclpy takes without checking each element."""
    for name in _sequences(type_name):
        if isinstance(value := fields.get(name), np.ndarray):
            fields[name] = array.array(value.dtype.char, value.tobytes())
    return message_class(type_name)(**fields)


def deserialize(type_name: str, data: bytes, *, whole: bool = False) -> Any | None:
    """Return the message in CDR bytes or, unless it is wanted `whole`, what `parse` makes of it; None if broken."""
    if type_name in PARSED_TYPES and not whole:
        return parse(type_name, data)
    try:
        return deserialize_message(data, message_class(type_name))
    except (RuntimeError, ValueError, MemoryError, SystemError):
        return None


@cache
def _sequences(type_name: str) -> tuple[str, ...]:
    fields = message_class(type_name).get_fields_and_field_types()
    return tuple(name for name, kind in fields.items() if kind.startswith("sequence<"))
