"""Bounds on work and memory, well above real use. docs/robustness.md says what happens past each."""

from typing import Final

from gevo_ros.values import SECOND

MAX_DETECTIONS: Final = 2000
"""In one message."""
MAX_POLAR: Final = 256
"""Rays or ranges in one message."""
MAX_TRACKS: Final = 4000
"""Peers' tracks are adopted only up to half of this, so that they cannot crowd out a robot's own."""
MAX_PEERS: Final = 100
MAX_EVENTS: Final = 2000
"""Messages in the history, and again waiting for their time to come."""
MAX_PACKET_RATE: Final = 1000
"""Packets a second from one peer."""
MAX_TRACK_RATE: Final = 25_000
"""Tracks a second in those packets."""
MAX_STAMP_RATE: Final = 50
"""Different stamps a second from one peer. An agent itself sends at most half as often."""
MAX_MAGNITUDE: Final = 1e9
"""Of any component of a state, in SI units."""
SMALLEST_DEVIATION: Final = 1e-6
LARGEST_DEVIATION: Final = 1e6

CLOCK_JUMP: Final = SECOND // 2
"""A clock that goes back further than this has been reset, as when a bag loops."""
MAX_LEAD: Final = SECOND // 2
"""Data stamped up to this far ahead of the clock waits for its time."""
REPORTED: Final = 5 * SECOND
"""A fault is reported for this long after it last showed."""
