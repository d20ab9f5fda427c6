"""What the link says of a sender, and how it spells names."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from typing import Final

RULES: Final = ("ci", "le", "kf", "dkf")
"""The fusion rules, in the order of their numbers on the link."""
MAX_NAME: Final = 32
"""Names of robots and classes are cut to this many bytes on the link."""


@dataclass(frozen=True)
class Profile:
    """What an agent's packets say about the agent itself, and whom it listens to."""

    name: str
    frame: str
    dimensions: int
    order: int
    fusion: str
    listens_to: frozenset[int]
    """Identities; empty for everyone."""


def identity(name: str) -> int:
    """Return the CRC-32 that stands for the name of a robot or a frame. Outer slashes do not count."""
    return zlib.crc32(name.strip("/").encode(errors="replace"))


def wire_name(name: str) -> bytes:
    """Return a name as the link carries it: UTF-8, cut between characters, with no zero byte."""
    return name.replace("\0", "").encode(errors="replace")[:MAX_NAME].decode(errors="ignore").encode()
