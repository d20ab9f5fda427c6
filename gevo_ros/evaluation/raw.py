"""The rival that `gevo compare` calls `raw`: broadcast the detections themselves, and track all that is heard.

A position in the plane takes 8 bytes: two 20-bit coordinates, and 8 bits each for two deviations and an angle. Robots
send whole frames, in turn, as often as the budget allows. Every doubt is settled in the rival's favour:

- Scores, classes, boxes and ids cost nothing.
- Weak detections may stay at home, so that more frames fit. `gevo compare` looks for the best threshold with hindsight.
- The budget caps the mean rate, and not each 2 s.
- A frame that needs several packets pays for each, but is lost no more often than one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Final

import numpy as np
from scipy.spatial.transform import Rotation

from gevo_ros.agent import Agent
from gevo_ros.bags.replay import SILENCE
from gevo_ros.numerics.arrays import Floats
from gevo_ros.numerics.linalg import transpose
from gevo_ros.settings import LinkSettings, Settings
from gevo_ros.values import NEVER, SECOND, Detections, Frame, Output, Packet
from gevo_ros.wire.costs import MAX_COST, OVERHEAD
from gevo_ros.wire.header import SHORTEST

_STEP: Final = 0.01
"""Metres, so that 20 bits span 10 km."""
_OCTAVE: Final = 15
"""Steps for each doubling of a deviation, so that 8 bits span 1 mm to 130 m."""
_SAVED: Final = SECOND
"""Unspent budget carries over for this long."""
_SCORE_STEPS: Final = 1000


def detection_bytes(dimensions: int, numbers: int) -> int:
    """Return the size of a detection with so many numbers. A velocity takes as much again as the position."""
    bits = 20 * dimensions + 8 * dimensions * (dimensions + 1) // 2
    return math.ceil(numbers // dimensions * bits / 8)


def quantized(seen: Detections, dimensions: int) -> Detections:
    """Return the detections as their bytes would give them back. Rays and ranges are left as they are."""
    if seen.polar:
        return replace(seen, odometry=None)
    total = seen.covariances if seen.persistent is None else seen.covariances + seen.persistent
    rounded = np.zeros_like(total)
    for first in range(0, seen.values.shape[1], dimensions):
        block = slice(first, first + dimensions)
        rounded[:, block, block] = _rounded(total[:, block, block])
    values = np.round(seen.values / _STEP) * _STEP
    if seen.persistent is None:
        return replace(seen, values=values, covariances=rounded, odometry=None)
    share = (np.einsum("kii->k", seen.persistent) / np.einsum("kii->k", total))[:, None, None]
    return replace(seen, values=values, covariances=(1 - share) * rounded, persistent=share * rounded, odometry=None)


def _rounded(covariances: Floats) -> Floats:
    """Round the deviations along the principal axes, and the angles of those axes, to 8 bits each."""
    if not len(covariances):
        return covariances
    variances, axes = np.linalg.eigh(covariances)
    steps = np.clip(np.round(_OCTAVE * np.log2(np.sqrt(np.maximum(variances, 1e-12)) / 1e-3)), 0, 255)
    if covariances.shape[1] == 2:
        angle = np.round(np.arctan2(axes[:, 1, 0], axes[:, 0, 0]) * 256 / np.pi) * np.pi / 256
        axes = np.stack([np.cos(angle), -np.sin(angle), np.sin(angle), np.cos(angle)], axis=1).reshape(-1, 2, 2)
    else:
        turn = Rotation.from_matrix(axes * np.linalg.det(axes)[:, None, None]).as_rotvec()
        axes = Rotation.from_rotvec(np.round(turn * 127 / np.pi) * np.pi / 127).as_matrix()
    return np.asarray(axes * (1e-3 * 2 ** (steps[:, None] / _OCTAVE)) ** 2 @ transpose(axes))


def frame_cost(length: int, link: LinkSettings) -> int:
    """Return what so many bytes of detections cost on a link, with the least header of the link's own format."""
    if not link.compact:
        return length + OVERHEAD * max(math.ceil(length / (MAX_COST - OVERHEAD)), 1)
    carriage = link.carriage
    packets = max(math.ceil(length / (carriage.longest - SHORTEST)), 1)
    return carriage.copies * length + packets * carriage.cost(SHORTEST)


@dataclass(frozen=True)
class _RawFrame(Frame):
    sender: str
    detections: Detections


class Sieve:
    """Keeps a fleet's weak detections off the link, and counts the scores that it is shown."""

    def __init__(self, min_score: float = 0.0) -> None:
        self.min_score = min_score
        self._counts = np.zeros(_SCORE_STEPS, dtype=int)

    def __call__(self, seen: Detections) -> Detections:
        """Return those that are worth sending. Detectors with no scores fill in 0 or 1, and lose nothing."""
        if seen.scores is None:
            return seen
        scored = (seen.scores > 0) & (seen.scores < 1)
        np.add.at(self._counts, (seen.scores[scored] * _SCORE_STEPS).astype(int), 1)
        return seen.take(np.flatnonzero(~scored | (seen.scores >= self.min_score)))

    def thresholds(self) -> list[float]:
        """Return the rising scores that would leave out about each eighth of those shown; none if all were alike."""
        below = np.cumsum(self._counts)
        steps = np.unique(np.searchsorted(below, below[-1] * np.arange(1, 8) / 8)).tolist()
        return [(step + 1) / _SCORE_STEPS for step in steps if below[step] < below[-1]]


def raw_agent(fleet: Sequence[Settings], settings: Settings, sieve: Sieve | None = None) -> Agent:
    """Return a member of a fleet that sends raw detections, or for any other settings an ordinary agent."""
    return _RawAgent(fleet, settings, sieve or Sieve()) if settings in fleet else Agent(settings)


class _RawAgent(Agent):
    """An agent that shares no tracks, and has every peer's inputs after its own."""

    def __init__(self, fleet: Sequence[Settings], settings: Settings, sieve: Sieve) -> None:
        senders = [member for member in fleet if member.inputs]
        inputs, heard = list(settings.inputs), {name.strip("/") for name in settings.peers}
        self._first_source: dict[str, int] = {}
        for peer in senders:
            if peer != settings and (not heard or peer.name.strip("/") in heard):
                self._first_source[peer.name] = len(inputs)
                inputs += [f"{peer.name} {topic}" for topic in peer.inputs]
        super().__init__(replace(settings, inputs=tuple(inputs), reduction="none"))
        self._own, self._place = settings, senders.index(settings) / len(senders) if settings.inputs else 0.0
        self._sieve = sieve
        self._fresh: list[Detections] = []
        self._fresh_at = self._paid_until = NEVER
        self._last_sent: dict[tuple[int, str], int] = {}

    @property
    def due(self) -> int:
        return min(self._fresh_at, super().due) if self._fresh else super().due

    def observe(self, detections: Detections, now: int) -> None:
        super().observe(detections, now)
        strong = self._sieve(detections)
        if len(strong.values) or not self._own.link.bytes_per_second:
            self._fresh.append(strong)
            self._fresh_at = now

    def hear(self, packet: Packet | Frame, now: int) -> None:
        if isinstance(packet, _RawFrame) and packet.sender in self._first_source:
            seen = packet.detections
            super().observe(replace(seen, source=self._first_source[packet.sender] + seen.source), now)

    def reset(self) -> None:
        super().reset()
        self._paid_until = NEVER
        self._last_sent.clear()

    def step(self, now: int) -> Output:
        d, frames, spent = self._own.model.dimensions, [], 0
        for seen in sorted(self._fresh, key=lambda seen: self._last_sent.get((seen.source, seen.sensor), NEVER)):
            m = seen.values.shape[1]
            length = len(seen.values) * (detection_bytes(1, m) if seen.polar else detection_bytes(d, m))
            cost = frame_cost(length, self._own.link)
            if self._pay(cost, now):
                self._last_sent[seen.source, seen.sensor] = now
                frames.append(_RawFrame(b"", self._own.name, quantized(seen, d)))
                spent += cost
        self._fresh.clear()
        return Output(tuple(frames), super().step(now).tracks, spent)

    def _pay(self, cost: int, now: int) -> bool:
        """Return whether the budget and the turn allow a frame now, and if so charge it."""
        if not (rate := self._own.link.bytes_per_second):
            return True
        period = math.ceil(cost * SECOND / rate)
        if now - self._paid_until > SILENCE + period:  # The start of a run: the time before it earns nothing.
            self._paid_until = now + int(self._place * period)
        if now - self._paid_until < period:
            return False
        self._paid_until = max(self._paid_until, now - period - _SAVED) + period
        return True
