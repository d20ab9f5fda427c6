"""How far a peer's clock is from this robot's, judged by when its frames arrive. See docs/alignment.md.

A frame says when it was sent, on the peer's clock. Its *lag*, from then to its arrival on this robot's clock, is

    lag = delay - offset,

so the least lag follows the offset but for the link's least delay. That delay is taken to be all of the lag while the
clocks may agree, and otherwise half of the round trip, once the peer has told the lag that it sees in turn.
"""

from __future__ import annotations

from collections import deque
from typing import Final

from gevo_ros.values import NEVER, SECOND
from gevo_ros.wire.estimates import Terms
from gevo_ros.wire.header import CYCLE, TICK, Header, centred

SLOWEST: Final = 600 * TICK
"""A lag from zero to this is taken for delay, unless the peer proves otherwise. More would hide larger offsets."""
LONGEST_DELAY: Final = 10 * SECOND
"""A limit: no frame that is later is used."""
_QUEUED = 4
"""The frames that a slow radio may hold, or take the time of."""
_TOLERANCE = 2 * TICK
"""Of a lag, since stamps and ages are rounded to ticks."""
_STALE = 100 * TICK
"""By this much a lag may be too short where the time comes in ticks, as on /clock: one robot has had the next tick."""
_CREEP = 10 * TICK
"""A lag that grows slowly by more than this shows that the clocks drift apart."""
_DRIFT = 4000
"""The least lag may grow by one part in this of the time that passes: 250 ppm. Faster drift is followed in steps."""
_EVIDENCE = 8
_PATIENCE = SECOND
"""The lag has risen for good once this many messages, over this long, say so. Less would take a stall for a step."""
_LONGEST_TRIP = 20 * SECOND
_REMEMBERED = 128
"""Stamps: more than a peer may send in a burst."""


def slowest(terms: Terms | None, history: int) -> int:
    """Return the longest lag to take for delay. In format 3, `tracking.history` and a slow radio both allow more."""
    return min(max(SLOWEST, history, _QUEUED * terms.gap), LONGEST_DELAY) if terms else SLOWEST


class Clock:
    """The clock of one session of a peer. Times are nanoseconds."""

    def __init__(self) -> None:
        self.slowest = SLOWEST
        self.lag = 0
        """The least of late. It is right only modulo `CYCLE` until the peer has greeted."""
        self._delay = 0
        self._agreed = True
        """The clocks are taken to agree. `_delay` is then the lag before any drift."""
        self._proven = False
        """They have been seen to differ, which a merely long lag does not show."""
        self._asked = self._greeted = False
        self._heard_at = NEVER
        self._recent: deque[tuple[int, int]] = deque()
        """The arrival and the lag of the last messages."""
        self._stamps: dict[int, int] = {}
        """What the last stamps were on this robot's clock, so that all the frames of a message get the same."""

    @property
    def offset(self) -> int:
        """By how much the peer's clock is ahead."""
        return 0 if self._agreed else self._delay - self.lag

    @property
    def reported(self) -> float | None:
        """The offset in seconds, once the peer has told its whole time."""
        return self.offset / SECOND if self._greeted else None

    @property
    def disputed(self) -> bool:
        """Whether the peer needs to be told the lag."""
        return self._asked or not self._agreed or self.lag > SLOWEST

    def hear(self, header: Header, now: int, back: int | None = None) -> int:
        """Learn from a frame, and return its stamp on this robot's clock. `back` is the lag that the peer tells."""
        lag = self._lag_of(header, now)
        stamp = self._stamps.get(header.stamp, NEVER)
        new = now - stamp > CYCLE // 2
        if new:
            self._follow(lag, now)
        if back is not None:
            self._compare(lag, back)
        if new:
            stamp = self._stamps[header.stamp] = now - lag - header.age - self.offset
            if len(self._stamps) > _REMEMBERED:
                del self._stamps[next(iter(self._stamps))]
        return stamp

    def _lag_of(self, header: Header, now: int) -> int:
        """Return a frame's lag: whole if it greets, and otherwise the one nearest to the least lag."""
        lag = now - header.stamp - header.age
        if self._heard_at == NEVER:
            self._restart(centred(lag))
        near = self.lag + centred(lag - self.lag)
        if header.greeting is None:
            return near
        lag -= header.greeting.cycles * CYCLE
        if lag != near:
            if self._agreed and not self._greeted:  # That was chance, and says nothing of the delay.
                self._delay = 0
            self._restart(lag)
        self._greeted = True
        return lag

    def _restart(self, lag: int) -> None:
        """Judge by one lag alone, as the first or after a step of either clock."""
        self._agreed, self._proven = -_TOLERANCE <= lag <= self.slowest, not -_TOLERANCE <= lag <= _LONGEST_TRIP
        self._delay = max(lag, 0) if self._agreed else self._delay
        self.lag = lag
        self._recent.clear()
        self._stamps.clear()

    def _follow(self, lag: int, now: int) -> None:
        """Keep the least lag up to date, given that of a new message."""
        cleared = not (self._agreed or self._proven) and lag <= self.slowest < self.lag
        if cleared or lag < self.lag - SLOWEST - self._delay:
            self._restart(lag)
        recent = self._recent
        recent.append((now, lag))
        while len(recent) > _EVIDENCE and (now - recent[1][0] >= _PATIENCE or len(recent) > _REMEMBERED):
            recent.popleft()
        lags = sorted(lag for _, lag in recent)
        noise = 2 * (lags[-1] - lags[0])
        if self._agreed and -_STALE <= lag < 0 and len(lags) > 1:  # One such lag may be a stale reading of the clock.
            lag = lags[1]
        self.lag, self._heard_at = min(self.lag + (now - self._heard_at) // _DRIFT, lag), now
        if len(recent) >= _EVIDENCE and now - recent[0][0] >= _PATIENCE and lags[0] - self.lag > _TOLERANCE + noise:
            self._rise(lags[0])
        if self._agreed:
            self._doubt(noise)

    def _doubt(self, noise: int) -> None:
        """End the agreement if frames come before they are sent, or if the lag has crept up by more than its noise."""
        floor = min(self._delay, 0)
        self._delay = max(min(self._delay, self.lag), floor)
        early = self.lag < floor - _TOLERANCE
        self._agreed = not early and self.lag - self._delay <= _CREEP + noise
        self._proven |= early

    def _rise(self, lag: int) -> None:
        """Take a lasting rise for a slower link if the clocks agree and it could be one, and otherwise for a step."""
        if lag - self.lag > self.slowest:
            self._restart(lag)
        else:
            self._delay, self.lag = lag if self._agreed else self._delay, lag

    def _compare(self, lag: int, back: int) -> None:
        """Split the round trip. The offset lies between minus the lag here and the lag there."""
        self._asked = True
        if centred(self.lag + back) < -2 * _STALE <= centred(lag + back):  # The peer has seen a step first.
            self._restart(lag)
        trip = centred(self.lag + back)
        if -2 * _STALE <= trip <= _LONGEST_TRIP:
            self._proven |= not -_TOLERANCE <= self.lag <= trip + _TOLERANCE
            self._agreed = not self._proven or abs(trip // 2 - self.lag) <= _TOLERANCE
            self._delay = self.lag if self._agreed else trip // 2
