"""ROS 2 messages to and from their bytes, with no ROS installed.

The definitions are the package's own, since bags recorded before Iron hold none.
"""

from __future__ import annotations

import struct
from functools import cache, lru_cache
from typing import Any, Final

import numpy as np
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from gevo_ros.bags.storage import Record
from gevo_ros.resources import resource
from gevo_ros.values import SECOND, Tracks

_LITTLE_ENDIAN: Final = b"\0\1\0\0"
_WORD: Final = struct.Struct("<I")
_TWO_WORDS: Final = struct.Struct("<II")
_TIME_AND_BYTE: Final = struct.Struct("<iIB3xI")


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
    """Return a record's message, or None if its bytes are not of its type."""
    try:
        return typestore().deserialize_cdr(record.data, record.type)
    except (SerdeError, IndexError, AssertionError):
        return None


def make(type_name: str, **fields: Any) -> Any:
    """Build a message, as `gevo_ros.messages.outputs` asks of a driver."""
    return typestore().types[type_name](**fields)


def serialize(message: Any) -> memoryview:
    """Return the CDR bytes of a message from `make`."""
    return typestore().serialize_cdr(message, message.__msgtype__)


def serialize_tracks(tracks: Tracks, frame: str) -> bytes:
    """Return the CDR bytes of a `TrackArray`, several times faster than by way of message objects.

    Each field is aligned to its own size, counted from the end of the four bytes that name the encoding.
    """
    count, n = tracks.states.shape
    data = bytearray(struct.pack("<iI", *divmod(tracks.stamp, SECOND)) + _string(frame))
    data.append(tracks.dimensions)
    data += bytes(-len(data) % 4) + _WORD.pack(count)
    if count:
        states, covariances, sizes = (
            np.asarray(array, dtype="<f8").tobytes() for array in (tracks.states, tracks.covariances, tracks.sizes)
        )
        state, covariance = 8 * n, 8 * n * n
        rows = zip(
            tracks.ids.tolist(), tracks.last_seen.tolist(), tracks.own.tolist(), tracks.contributors, strict=True
        )
        for i, (number, seen, own, contributors) in enumerate(rows):
            data += bytes(-len(data) % 4) + _TWO_WORDS.pack(number, n)
            data += bytes(len(data) % 8) + states[i * state : (i + 1) * state] + _TWO_WORDS.pack(n * n, 0)
            data += covariances[i * covariance : (i + 1) * covariance] + _string(tracks.classes[i])
            data += bytes(-len(data) % 8) + sizes[24 * i : 24 * i + 24]
            data += _TIME_AND_BYTE.pack(*divmod(seen, SECOND), own, len(contributors))
            for name in contributors:
                data += bytes(-len(data) % 4) + _string(name)
    return _LITTLE_ENDIAN + data


@lru_cache(maxsize=1024)
def _string(text: str) -> bytes:
    encoded = text.encode()
    return _WORD.pack(len(encoded) + 1) + encoded + b"\0"
