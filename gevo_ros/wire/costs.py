"""What packets and the tracks in them cost on the link, in bytes."""

from __future__ import annotations

import math
from typing import Final, NamedTuple

from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.values import SECOND, Packet
from gevo_ros.wire.carriage import Carriage
from gevo_ros.wire.header import LONGEST_PLAIN
from gevo_ros.wire.profile import MAX_NAME

TRANSPORT: Final = 160
"""IP, UDP and RTPS bytes around each message."""
HEADER: Final = 52
"""CDR size of a message with no tracks."""
OVERHEAD: Final = TRANSPORT + HEADER
MAX_COST: Final = 1460
"""Largest packet, transport included: below the 1,500 byte MTU of Wi-Fi and Ethernet."""
WINDOW: Final = 2 * SECOND
"""The span over which the budget is a hard cap."""


class Costs(NamedTuple):
    """What a format and a transport charge, which is all that the scheduler and the budget know of them."""

    track: Ints | Floats
    """Of a track with each number of rows, from 0 to n. In frames, this and the next two are estimates."""
    announced: float
    """Of a track that is announced."""
    overhead: int
    """Of a packet with no tracks."""
    largest: int
    """Of the fullest packet."""
    announcement: int
    """Of a packet that announces one track, at the most."""

    def payload(self, available: float) -> float:
        """Return how many of the available bytes can be tracks."""
        if math.isinf(available):
            return available
        packets, rest = divmod(available, self.largest)
        return packets * (self.largest - self.overhead) + max(rest - self.overhead, 0.0)


def link_cost(packet: Packet) -> int:
    """Return a packet's CDR size plus its transport overhead."""
    return packet_cost(
        len(packet.names), len(packet.indices) + 4 * (len(packet.tracks) + len(packet.y) + len(packet.phi_k))
    )


def packet_cost(names: int, tracks: int) -> int:
    """Return the cost of a packet with this many bytes of names and of tracks. CDR pads each to a multiple of four."""
    return OVERHEAD + (names + 3) // 4 * 4 + (tracks + 3) // 4 * 4


def track_cost(m: int, n: int, *, diagonal: bool = False) -> int:
    """Return the bytes that m rows of a track with n states add to a packet."""
    if diagonal:
        return 4 + 8 * n
    indices = m * (m - 1) // 2 if m < n else 0
    return 4 + 2 * m * (2 * n - m + 3) + indices


def announcement_cost(n: int) -> int:
    """Return the cost of a packet that announces one track with n states, with the longest names."""
    return packet_cost(2 * MAX_NAME + 1, track_cost(n, n))


def compact_announcement(n: int) -> int:
    """Return the bytes of a frame's body that are enough to announce one track with n states, with no class or box."""
    return 16 + 4 * n + 5 * n * (n - 1) // 8


def minimum_budget(n: int, carriage: Carriage | None = None) -> int:
    """Return the fewest bytes a second in which a track with n states can be announced: on a carriage, in a frame."""
    cost = announcement_cost(n) if carriage is None else carriage.cost(LONGEST_PLAIN + compact_announcement(n))
    return -(-cost * SECOND // WINDOW)
