"""When an agent sends and publishes."""

from __future__ import annotations

from collections import deque
from itertools import pairwise

from gevo_ros.limits import MAX_STAMP_RATE
from gevo_ros.values import SECOND, nanoseconds

LINGER = nanoseconds(0.015)
"""From sending to publishing: time for the peers' messages about the same moment to arrive."""
_SHARE_GAP = 2 * SECOND // MAX_STAMP_RATE


class Cadence:
    """One cycle in each period: on its first detections, or else at its end.

    A fixed timer would add up to a period of latency. Here a detector no faster than the output pulls the periods along
    until its messages come in the middle of them.

        period   |         |         |         |
        detected      d         d
        sent          s         s              s
        published      p         p             p

    Robots whose sensors fire together can spread their messages over `stagger` nanoseconds, and publish after that.
    """

    def __init__(self, rate: float, stagger: int) -> None:
        self._period, self._stagger = nanoseconds(1 / rate), stagger
        self._linger = max(min(LINGER, self._period // 4), stagger)
        self._end = self._publish_at = 0
        self._share_at: int | None = None
        self._shared_at = -_SHARE_GAP
        self._triggered: int | None = None
        self._detections = 0
        self._triggers: deque[int] = deque(maxlen=6)

    @property
    def due(self) -> int:
        """When there is next something to do."""
        return self._publish_at if self._share_at is None else min(self._share_at, self._publish_at)

    @property
    def pace(self) -> int:
        """The usual time between cycles with detections, up to a second."""
        gaps = sorted(later - earlier for earlier, later in pairwise(self._triggers)) or [self._period]
        return max(min(gaps[len(gaps) // 2], SECOND), _SHARE_GAP)

    def detected(self, now: int, place: float) -> None:
        """Note that detections have come. This robot's turn lies at `place`, from 0 to 1, in the stagger."""
        self._detections += 1
        if self._triggered is None and now >= self._end - self._period:
            self._triggered, self._share_at = now, now + int(place * self._stagger)
            self._triggers.append(now)
            self._publish_at = now + self._linger

    def share(self, now: int) -> bool:
        """Return whether it is time to send."""
        if self._share_at is None or now < self._share_at:
            return False
        self._share_at = None
        return now - self._shared_at >= _SHARE_GAP

    def shared(self, now: int) -> None:
        """Note that packets were sent."""
        self._shared_at = now

    def postpone(self, until: int | None) -> None:
        """Try to send again a moment later, or with None in the next period."""
        self._share_at = until

    def publish(self, now: int) -> bool:
        """Return whether it is time to publish, and if so begin the next period."""
        if now < self._publish_at:
            return False
        if self._triggered is not None and self._detections == 1:
            self._end += (self._triggered - self._end + self._period // 2) // 4
        self._end += self._period
        if self._end <= now:
            self._end = now + self._period // 2
        self._publish_at = self._end
        self._share_at = self._end if self._share_at is None else self._share_at
        self._triggered, self._detections = None, 0
        return True
