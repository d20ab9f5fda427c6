"""Cuts a run into moments, in which tracks, detections and truth are of one time, and keeps a bounded film of them."""

from __future__ import annotations

import json
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, Final, NamedTuple

import numpy as np

from gevo_ros.bags.events import Event, Jump, Seen, Step, Truth
from gevo_ros.evaluation.scores import GRACE
from gevo_ros.numerics.arrays import Floats
from gevo_ros.outputs.strokes import strokes
from gevo_ros.values import NEVER, SECOND, Detections, Tracks

LARGEST: Final = 4_000_000
"""Characters in a film. Past that, every second moment goes."""
_PERIOD: Final = SECOND // 10
_WAIT: Final = 2 * SECOND
"""How long a moment waits for late detections and truth."""
_NEAR: Final = SECOND // 2
"""Detections from further away in time are not shown."""
_OBJECTS: Final = 5000
"""The most tracks in one moment, over all agents; likewise detections, and targets."""
_LETTERS: Final = 24
"""Of a class or a name."""
_RADIUS_95: Final = 2.4477


class Moment(NamedTuple):
    """What all agents made of one time."""

    elapsed: int
    """Nanoseconds since the run began, leaving out jumps of the clock."""
    stamp: int
    sequence: int
    """How often the clock has jumped."""
    truth: Truth | None
    tracks: list[Tracks | None]
    """For each agent, those that are scored at `stamp`. `positions` moves them there."""
    detections: list[list[Detections]]
    """For each agent, the message of each of its sensors that is nearest in time."""

    def positions(self, tracks: Tracks) -> Floats:
        """Return where tracks are on the ground at this moment."""
        d = tracks.dimensions
        return tracks.states[:, :2] + (self.stamp - tracks.stamp) / SECOND * tracks.states[:, d : d + 2]


class Cutter:
    """Finds up to ten moments a second: at the truth's stamps, or in even steps where it has none for a second."""

    def __init__(self, agents: int) -> None:
        self.elapsed = 0
        """Nanoseconds of the run so far."""
        self._agents, self._sequence = agents, -1
        self._begin()

    def _begin(self) -> None:
        self._sequence += 1
        self._time: int | None = None
        self._next = self._last = self._newest = self._origin = NEVER
        self._truth: deque[Truth] = deque(maxlen=1000)
        self._tracks: list[deque[Tracks]] = [deque() for _ in range(self._agents)]
        self._seen: list[deque[Detections]] = [deque(maxlen=1000) for _ in range(self._agents)]

    def take(self, event: Event) -> Iterator[Moment]:
        """Take the next event, and yield the moments that it completes. A `Jump` completes all."""
        if isinstance(event, Step):
            self.elapsed += 0 if self._time is None else event.time - self._time
            self._time = event.time
            if (tracks := event.output.tracks) is not None:
                self._tracks[event.agent].append(tracks)
                if self._newest == NEVER:
                    self._next, self._origin = tracks.stamp, tracks.stamp - self.elapsed
                self._newest = tracks.stamp
                yield from self._cut(tracks.stamp - _WAIT)
        elif isinstance(event, Truth):
            self._truth.append(event)
        elif isinstance(event, Seen) and not event.detections.polar:
            self._seen[event.agent].append(event.detections)
        elif isinstance(event, Jump):
            yield from self._cut(self._newest)
            self._begin()

    def _cut(self, until: int) -> Iterator[Moment]:
        while NEVER < self._next <= until:
            time, self._next = self._next, self._next + _PERIOD
            while self._truth and self._truth[0].stamp < time - SECOND:
                self._truth.popleft()
            past = (truth for truth in self._truth if truth.stamp <= time + _PERIOD // 2)
            truth = min(past, key=lambda truth: abs(truth.stamp - time), default=None)
            if (stamp := truth.stamp if truth else time) > self._last:
                self._last = stamp
                tracks = [_scored(recent, stamp) for recent in self._tracks]
                seen = [_nearest(recent, stamp) for recent in self._seen]
                yield Moment(max(stamp - self._origin, 0), stamp, self._sequence, truth, tracks, seen)


def _scored(recent: deque[Tracks], stamp: int) -> Tracks | None:
    while len(recent) > 1 and recent[1].stamp <= stamp + GRACE:
        recent.popleft()
    return recent[0] if recent and recent[0].stamp <= stamp + GRACE else None


def _nearest(recent: deque[Detections], stamp: int) -> list[Detections]:
    while recent and recent[0].stamp < stamp - _NEAR:
        recent.popleft()
    near = sorted((seen for seen in recent if seen.stamp <= stamp + _NEAR), key=lambda seen: -abs(seen.stamp - stamp))
    return list({(seen.source, seen.sensor): seen for seen in near}.values())


def ellipses(covariances: Floats) -> Floats:
    """Return the half axes and the angle of the 95% regions on the ground, shape (k, 3)."""
    a, b, c = covariances[:, 0, 0], covariances[:, 0, 1], covariances[:, 1, 1]
    mean, spread = (a + c) / 2, np.hypot((a - c) / 2, b)
    axes = _RADIUS_95 * np.sqrt(np.maximum([mean + spread, mean - spread], 0))
    return np.column_stack([*axes, np.arctan2(2 * b, a - c) / 2])


def footprints(objects: Tracks | Detections, count: int) -> Floats:
    """Return each box's length, width and heading; zeros where unknown."""
    sizes = np.zeros((count, 2)) if objects.sizes is None else objects.sizes[:, :2]
    return np.column_stack([sizes, np.zeros(count) if objects.headings is None else np.nan_to_num(objects.headings)])


class Film:
    """Moments as the JSON that report.js plays, thinned evenly so that they never take over `LARGEST` characters."""

    def __init__(self) -> None:
        self._frames: list[tuple[int, bool, str]] = []
        """Each with its number, and whether it is spared from thinning."""
        self._count = self._size = self._spared = 0
        self._stride = 1
        self._marks: deque[int] = deque()

    def mark(self, elapsed: int) -> None:
        """Keep the first moment from this time on, however much is thinned."""
        self._marks.append(elapsed)

    def add(self, moment: Moment) -> None:
        """Take the next moment."""
        number, spared = self._count, False
        self._count += 1
        while self._marks and self._marks[0] <= moment.elapsed:
            self._marks.popleft()
            spared = self._spared < LARGEST // 4
        if spared or number % self._stride == 0:
            text = json.dumps(_frame(moment), separators=(",", ":")).replace("<", "\\u003c")
            self._frames.append((number, spared, text))
            self._size, self._spared = self._size + len(text), self._spared + spared * len(text)
        while self._size > LARGEST and self._stride <= self._count:
            self._stride *= 2
            self._frames = [frame for frame in self._frames if frame[1] or frame[0] % self._stride == 0]
            self._size = sum(len(frame[2]) for frame in self._frames)

    def json(self) -> str:
        """Return a list of frames, which is safe inside a script element."""
        return f"[{','.join(text for *_, text in self._frames)}]"


def _frame(moment: Moment) -> dict[str, Any]:
    """Lengths are in centimetres and angles in hundredths of a radian. report.js names the columns."""
    most, targets, agents = max(_OBJECTS // len(moment.tracks), 1), [], []
    if (truth := moment.truth) is not None and len(truth.ids):
        boxes = np.zeros((len(truth.ids), 3)) if truth.footprints is None else truth.footprints
        targets = _rows([truth.positions[:, :2], boxes], [str(name)[:_LETTERS] for name in truth.ids])[:_OBJECTS]
    for tracks, messages in zip(moment.tracks, moment.detections, strict=True):
        shown, seen = [], []
        if tracks is not None and (k := len(tracks.ids)):
            d, scores = tracks.dimensions, np.ones(k) if tracks.scores is None else tracks.scores
            numbers = [moment.positions(tracks), footprints(tracks, k), ellipses(tracks.covariances)]
            names = tracks.ids.tolist(), tracks.own.astype(int).tolist(), [name[:_LETTERS] for name in tracks.classes]
            shown = _rows([*numbers, tracks.states[:, d : d + 2], scores], *names)
        for message in messages:
            k = len(message.values)
            scores = np.ones(k) if message.scores is None else message.scores
            seen += _rows([message.values[:, :2], footprints(message, k), scores])
        rays = [] if tracks is None or not tracks.loose else _rows([strokes(tracks)[:most, :, :2].reshape(-1, 4)])
        agents.append([shown[:most], seen[:most], *([rays] if rays else [])])
    return {"time": round(moment.elapsed / SECOND, 2), "sequence": moment.sequence, "truth": targets, "agents": agents}


def _rows(numbers: Sequence[Floats], *others: Sequence[Any]) -> list[list[Any]]:
    hundredths = np.round(100 * np.nan_to_num(np.column_stack(numbers)).clip(-1e12, 1e12)).astype(np.int64).tolist()
    return [[*row, *rest] for row, *rest in zip(hundredths, *others, strict=True)]
