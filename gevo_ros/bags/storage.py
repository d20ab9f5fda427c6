"""What the storage formats of bags have in common."""

from __future__ import annotations

import sys
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from gevo_ros.inputs.names import TRANSFORMS, type_from

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = [
    "DAMAGED",
    "ROS1",
    "ZSTD_MAGIC",
    "BagError",
    "Channel",
    "Definition",
    "Piece",
    "Record",
    "Topic",
    "Warn",
    "zstd",
]

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
DAMAGED = "is cut short or damaged; using what is readable"
ROS1 = "ros1msg"
"""The encoding of a definition whose messages are in ROS 1's bytes."""

Warn = Callable[[str], None]
"""Takes what is wrong with a file, worded to follow its name."""


class BagError(ValueError):
    """A bag cannot be read, written or replayed. The message gives the cause and the remedy."""


class Definition(NamedTuple):
    """A type's definition as a bag holds it, with those of the types that it uses."""

    encoding: str
    """`ros2msg`, `ros2idl` or `ROS1`."""
    text: str


@dataclass(frozen=True)
class Topic:
    """One topic of a recording."""

    name: str
    type: str
    """Such as `geometry_msgs/msg/PoseArray`."""
    count: int
    definition: Definition | None = field(default=None, repr=False)


class Record(NamedTuple):
    """One recorded message."""

    time: int
    """When the recorder logged it, in nanoseconds."""
    topic: str
    type: str
    data: bytes
    """CDR, as it travelled over DDS."""
    definition: Definition | None = None


class Channel(NamedTuple):
    """What a file says of the messages that it files under one number."""

    name: str
    type: str
    definition: Definition | None

    @classmethod
    def from_file(cls, name: str, type_name: str, serialization: str, definition: Definition | None) -> Channel:
        """Spell the names as ROS 2 does. A type whose messages are in neither ROS's bytes gets a name that says so."""
        type_name = type_from(type_name).replace("tf/msg/tfMessage", TRANSFORMS)
        if definition and not (definition.text.strip() and definition.encoding in ("ros2msg", "ros2idl", ROS1)):
            definition = None
        readable = serialization == ("ros1" if definition and definition.encoding == ROS1 else "cdr")
        return cls("/" + name.lstrip("/"), type_name if readable else f"{type_name} as {serialization}", definition)

    def topic(self, count: int) -> Topic:
        """Return it as a topic with this many messages."""
        return Topic(self.name, self.type, count, self.definition)

    def record(self, time: int, data: bytes) -> Record:
        """Return one of its messages."""
        return Record(time, self.name, self.type, data, self.definition)


class Piece(NamedTuple):
    """A run of messages that is not touched until its time comes: a chunk, or an SQLite file."""

    start: int
    end: int
    read: Callable[[Collection[str]], Iterator[Record]]
    """Yields the messages of the named topics in time order."""
