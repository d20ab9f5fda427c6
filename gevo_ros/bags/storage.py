"""What the two storage formats of rosbag2 have in common."""

from __future__ import annotations

import sys
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ["DAMAGED", "ZSTD_MAGIC", "BagError", "Piece", "Record", "Topic", "Warn", "zstd"]

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
DAMAGED = "is cut short or damaged; using what is readable"

Warn = Callable[[str], None]
"""Takes what is wrong with a file, worded to follow its name."""


class BagError(ValueError):
    """A bag cannot be read, written or replayed. The message gives the cause and the remedy."""


@dataclass(frozen=True)
class Topic:
    """One topic of a recording."""

    name: str
    type: str
    """Such as `geometry_msgs/msg/PoseArray`."""
    count: int


class Record(NamedTuple):
    """One recorded message."""

    time: int
    """When the recorder logged it, in nanoseconds."""
    topic: str
    type: str
    data: bytes
    """CDR, as it travelled over DDS."""


class Piece(NamedTuple):
    """A run of messages that is not touched until its time comes: an MCAP chunk, or an SQLite file."""

    start: int
    end: int
    read: Callable[[Collection[str]], Iterator[Record]]
    """Yields the messages of the named topics in time order."""
