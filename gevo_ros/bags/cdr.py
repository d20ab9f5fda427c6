"""ROS 2 messages to and from their bytes, with no ROS installed."""

from __future__ import annotations

import struct
from typing import Any, Final

from rosbags.serde import SerdeError

from gevo_ros.bags.definitions import store_for, typestore
from gevo_ros.bags.storage import Record
from gevo_ros.inputs.names import TRANSFORMS
from gevo_ros.inputs.parsing import PARSED_TYPES, parse

__all__ = ["deserialize", "from_ros1", "make", "serialize", "typestore"]

_UNREADABLE: Final = (SerdeError, IndexError, AssertionError, ValueError, struct.error)


def deserialize(record: Record, *, whole: bool = False) -> Any | None:
    """Return a record's message or, unless it is wanted `whole`, what `parse` makes of it; None if it is broken."""
    if record.type == TRANSFORMS:  # No version of it differs.
        return parse(record.type, record.data)
    store = store_for(record.type, record.definition)
    if store is None:
        return None
    if store is typestore() and record.type in PARSED_TYPES and not whole:
        return parse(record.type, record.data)
    try:
        return store.deserialize_cdr(record.data, record.type)
    except _UNREADABLE:
        return None


def from_ros1(record: Record) -> Record:
    """Return a record with its ROS 1 bytes as CDR, or with no bytes if they are not of its type."""
    if (store := store_for(record.type, record.definition)) is None:
        return record._replace(data=b"")
    # rosbags sizes a list without reading it, so a damaged count would keep it busy for hours.
    usual, store.max_sequence_length = store.max_sequence_length, len(record.data)
    try:
        return record._replace(data=bytes(store.ros1_to_cdr(record.data, record.type)))
    except _UNREADABLE:
        return record._replace(data=b"")
    finally:
        store.max_sequence_length = usual


def make(type_name: str, **fields: Any) -> Any:
    """Build a message, as `gevo_ros.outputs.messages` asks of a driver."""
    return typestore().types[type_name](**fields)


def serialize(message: Any) -> memoryview:
    """Return the CDR bytes of a message from `make`."""
    return typestore().serialize_cdr(message, message.__msgtype__)
