"""What a UDP socket and a serial port have in common. Times are seconds on a monotonic clock."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Final, Protocol

Drop = Callable[[str], None]
"""Counts one frame as dropped, for a reason."""

FULL: Final = "link buffer full"
DOWN: Final = "link down"
DAMAGED: Final = "damaged frame"
RETRY: Final = 0.5
"""Seconds between attempts to open a port."""
_STALE: Final = 0.5
"""Seconds that a frame may wait to leave. It is half of the default `tracking.history`, after which it is useless."""
_MAX_WAITING: Final = 256


class Channel(Protocol):
    """Carries whole frames to and from all peers. No method blocks or raises."""

    @property
    def problem(self) -> str:
        """Why it does not work, and the fix; empty if it works."""

    def fileno(self) -> int | None:
        """Return the descriptor that turns readable when something comes, if it is open."""

    def write(self, data: bytes, now: float) -> None:
        """Send a frame, or keep it for a moment if there is no room."""

    def poll(self, now: float) -> list[bytes]:
        """Open the port if need be, send what waits, and return a bounded number of the frames that have come."""

    def close(self) -> None:
        """Let go of the port."""


class Outbox:
    """Frames that wait for room. The oldest are dropped, since newer news replaces them."""

    def __init__(self, drop: Drop) -> None:
        self._drop = drop
        self._waiting: deque[tuple[float, bytes]] = deque()

    def add(self, data: bytes, now: float) -> None:
        """Put a frame last."""
        self._waiting.append((now, data))

    def flush(self, take: Callable[[bytes, float], bool], now: float) -> None:
        """Offer the frames in order, each with the seconds that it has waited, until one is refused."""
        while self._waiting:
            added, data = self._waiting[0]
            if now - added > _STALE or len(self._waiting) > _MAX_WAITING:
                self._drop(FULL)
            elif not take(data, now - added):
                return
            self._waiting.popleft()
