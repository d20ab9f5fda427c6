"""One run of a peer: which of its packets have come."""

from __future__ import annotations

from dataclasses import dataclass, field

from gevo_ros.values import SECOND
from gevo_ros.wire.header import SEQUENCES

_WINDOW = 2048
"""Packets remembered."""
_LOSS_WINDOW = 100
_OUTAGE, _MISSED = 2 * SECOND, 3
"""A peer was out of reach if this many of its frames in a row were lost, over longer than this. Fewer would have a
slow, lossy link announce everything again and again."""


@dataclass
class Session:
    """One run of a peer, from start to restart. Its stamps are on this robot's clock."""

    number: int
    serial: int
    """Unique among all the sessions that this agent has met, which makes their track ids unique too."""
    first_stamp: int
    stamp: int
    sequence: int
    received: int = 0
    """Bit i is set if packet `sequence` - i has come."""
    frames: dict[tuple[int, int], None] = field(default_factory=dict)
    """The stamps and sequence numbers of the last frames, oldest first."""

    def accept_packet(self, sequence: int, stamp: int) -> bool:
        """Note a packet, and return whether it is new."""
        return self._count(sequence, stamp, 2**16)

    def accept_frame(self, sequence: int, stamp: int) -> bool:
        """Note a frame, and return whether it is new. Its sequence number wraps too soon to tell that alone."""
        if (stamp, sequence) in self.frames:
            return False
        self.frames[stamp, sequence] = None
        if len(self.frames) > _WINDOW:
            del self.frames[next(iter(self.frames))]
        self._count(sequence, stamp, SEQUENCES)
        return True

    def was_cut_off(self, sequence: int, stamp: int) -> bool:
        """Return whether this frame ends an outage, rather than a time in which the peer had nothing to say."""
        return stamp - self.stamp > _OUTAGE and (sequence - self.sequence - 1) % SEQUENCES >= _MISSED

    @property
    def loss(self) -> float:
        """The share of recent packets that are missing."""
        span = min(self.received.bit_length(), _LOSS_WINDOW)
        return 1.0 - (self.received % 2**span).bit_count() / span if span else 0.0

    def _count(self, sequence: int, stamp: int, modulus: int) -> bool:
        ahead = (sequence - self.sequence + modulus // 2) % modulus - modulus // 2
        if ahead > 0 or stamp > self.stamp or not self.received:
            gap = ahead if 0 < ahead < _WINDOW else _WINDOW
            self.received = (self.received << gap | 1) % 2**_WINDOW
            self.sequence, self.stamp = sequence, max(stamp, self.stamp)
            return True
        if -ahead >= _WINDOW or self.received >> -ahead & 1:
            return False
        self.received |= 1 << -ahead
        return True
