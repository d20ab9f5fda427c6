"""What a transport charges for a frame, and how long a frame may be."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Final

SEAL: Final = 10
"""Bytes that a key adds to each frame."""
_AROUND: Final = {"topic": 168, "udp": 28, "serial": 5}
"""Bytes around a frame: CDR, RTPS, UDP and IP; UDP and IP; a CRC, the first COBS code and two delimiters."""
_FULLEST: Final = {"topic": 1460, "udp": 1460, "serial": 255}
"""Of one copy, unless `link.frame_size` says less. Within 255 bytes, COBS adds the same to every frame."""
_LEAST: Final = 62
"""What the smallest `link.frame_size` leaves on udp with a key. On a topic it would leave nothing."""


@dataclass(frozen=True)
class Carriage:
    """One robot's way onto the link."""

    transport: str = "topic"
    copies: int = 1
    sealed: bool = False
    frame_size: int = 0

    def cost(self, length: int) -> int:
        """Return the bytes that a frame of this length counts against the budget."""
        return self.copies * (length + self._around)

    @property
    def longest(self) -> int:
        """The most bytes in a frame."""
        fullest = _FULLEST[self.transport]
        return max(min(self.frame_size or fullest, fullest) - self._around, _LEAST)

    @property
    def half_duplex(self) -> bool:
        """Whether robots that send at once destroy each other's frames."""
        return self.transport == "serial"

    @property
    def _around(self) -> int:
        return _AROUND[self.transport] + SEAL * self.sealed
