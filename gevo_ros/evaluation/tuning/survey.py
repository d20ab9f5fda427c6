"""One pass over a recording with no tracking, which collects what each input saw in the world frame."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Final, NamedTuple

import numpy as np

from gevo_ros.agent import Agent
from gevo_ros.bags.events import Truth
from gevo_ros.bags.replay import SILENCE
from gevo_ros.evaluation.compare import BagSource
from gevo_ros.inputs.names import resolve_topic
from gevo_ros.numerics.arrays import Floats
from gevo_ros.outputs.messages import in_space
from gevo_ros.parameters.blocks import Block
from gevo_ros.settings import InputSettings, Settings
from gevo_ros.tracking.diagnosis import LONGEST_PATIENCE, pace
from gevo_ros.tracking.polar import coordinates_of, tangents
from gevo_ros.tracking.sensors import GAPS
from gevo_ros.values import NEVER, POLAR, SECOND, Detections, Output

_KEPT: Final = 150_000
"""The most detections that are kept, over all inputs; likewise targets. A message counts as five more."""
_UNSTATED: Final = 0.123456
"""The `input.noise` of the survey, by which detections that bring no covariance are known."""
_LONGEST_LATENCY: Final = 10.0
_ANGLES: Final = 100.0
"""Metres at which angles are taken as lengths, for the linker."""
_LEAD: Final = LONGEST_PATIENCE / SECOND + 1
"""Seconds for which the tracker may watch a slow sensor before it warns."""


class Look(NamedTuple):
    """One message of one sensor, or of the truth."""

    stamp: int
    positions: Floats
    """Shape (k, d)."""
    shapes: Floats
    """Shape (k, d, d): the stated covariances, or the identity where the detector states none."""
    scores: Floats
    """NaN where there are none."""
    ids: Sequence[Hashable] = ()
    project: Callable[[Floats], Floats] | None = None
    """Where the positions are ranges or angles: what the sensor would measure of some points of the world."""


@dataclass
class Feed:
    """What one input of one agent gave."""

    agent: int
    topic: str
    """As in `inputs`."""
    full_name: str
    sensors: dict[tuple[int, str], list[Look]] = field(default_factory=dict)
    """Its looks, by the stretch between jumps of the clock and the sensor's frame."""
    latencies: list[float] = field(default_factory=list)
    detections: int = 0
    stated: int = 0
    """Detections that came with a covariance."""
    filtered: bool = False
    polar: tuple[str, ...] = ()
    """What it measures, unless that is positions."""
    noises: dict[str, float] = field(default_factory=dict)
    """The parameters that its covariances follow from, if those are not the detector's, with their values."""

    @property
    def angles(self) -> bool:
        """Whether its looks hold angles, which say nothing of how fast the targets are."""
        return self.polar not in ((), POLAR[:1])

    @property
    def states_covariances(self) -> bool:
        """Whether most of its detections come with one."""
        return 2 * self.stated > self.detections


class Mark(NamedTuple):
    """A time in seconds into the recording, and what a replay has been through by then."""

    time: float
    seconds: float = 0.0
    """Without the silences that it skips."""
    messages: int = 0
    looks: int = 0
    """Messages with detections."""
    detections: int = 0


class Strain(NamedTuple):
    """Detections were so many seconds `late`, or else apart. A replay from `start` to `end` would meet that."""

    seconds: float
    late: bool
    start: float
    end: float


@dataclass
class Survey:
    """All that a recording shows without tracking."""

    feeds: list[Feed]
    truth: list[Look]
    marks: list[Mark]
    strains: list[Strain]
    """The worst of either kind between each two marks."""
    warnings: list[str]


class _Collector(Agent):
    """An agent that only files what it is given."""

    def __init__(self, settings: Settings, take: Callable[[Detections, int], None]) -> None:
        super().__init__(settings)
        self._take = take

    @property
    def due(self) -> int:
        return -NEVER

    def observe(self, detections: Detections, now: int) -> None:
        self._take(detections, now)

    def step(self, _now: int) -> Output:
        return Output()


class _Surveyor:
    def __init__(self, blocks: Sequence[Block], start: float) -> None:
        self._blocks = blocks
        self.feeds = {
            (block.settings.name, source): Feed(agent, topic, resolve_topic(topic, block.namespace, block.node))
            for agent, block in enumerate(blocks)
            for source, topic in enumerate(block.settings.inputs)
        }
        self.marks, self._tally = [Mark(start)], Mark(start)
        self._worst: dict[tuple[int, bool], tuple[float, float]] = {}
        """By the last mark and the kind of strain: its seconds, and its start."""
        self._recent: dict[tuple[str, str], deque[tuple[int, float]]] = defaultdict(lambda: deque(maxlen=GAPS + 1))
        """By sensor: the stamps of its last detections, each with the time of the mark before."""
        self._lap, self._now = 0, NEVER
        self._rotations: dict[tuple[str, str], Floats] = {}

    def agent(self, settings: Settings) -> Agent:
        return _Collector(settings, lambda seen, now: self._take(self.feeds[settings.name, seen.source], seen, now))

    def mark(self, time: float) -> None:
        self.marks.append(self._tally._replace(time=time))

    def strains(self) -> list[Strain]:
        first, last = self.marks[0].time, len(self.marks) - 1
        return [
            Strain(seconds, late, max(start, first), self.marks[min(mark + 2, last)].time)
            for (mark, late), (seconds, start) in self._worst.items()
        ]

    def _count(self, feed: Feed, seen: Detections, now: int) -> None:
        """Note the work that a message makes, and how late and how far from the last ones it is."""
        if jumped := not -SECOND // 2 <= now - self._now <= SILENCE:
            self._recent.clear()
        step = 0.0 if jumped else max(now - self._now, 0) / SECOND
        if jumped or step > 60:
            self._lap, self._now = self._lap + 1, now
        self._now, k = max(self._now, now), len(seen.values)
        time, seconds, messages, looks, detections = self._tally
        self._tally = Mark(time, seconds + step, messages + 1, looks + bool(k), detections + k)
        if not k:
            return
        recent, time, latency = self._recent[feed.full_name, seen.sensor], self.marks[-1].time, now - seen.stamp
        if not recent or seen.stamp > recent[-1][0]:
            recent.append((seen.stamp, time))
        period = pace(b - a for (a, _), (b, _) in pairwise(recent))
        for late, span, start in ((True, latency, time - latency / SECOND), (False, period, recent[0][1] - _LEAD)):
            key = len(self.marks) - 1, late
            self._worst[key] = max(self._worst.get(key, (0.0, time)), (span / SECOND, start))

    def _take(self, feed: Feed, seen: Detections, now: int) -> None:
        settings = self._blocks[feed.agent].settings
        group, k = settings.per_input.get(feed.topic, settings.input), len(seen.values)
        d = len(seen.polar) or settings.model.dimensions
        if group.fields.polar and not group.fields.covariance:
            feed.noises = dict(
                ("input.noise", group.noise) if name == "range" else ("input.angle_noise", group.angle_noise)
                for name in group.fields.polar
            )
        elif seen.mount is not None and "range" not in seen.polar and not group.fields.polar:
            feed.noises = {"input.pixel_noise": group.pixel_noise}
            if len(seen.polar) == 1:  # Of the few boxes that could not be put on the ground.
                return
        self._count(feed, seen, now)
        if (feed.detections + 5 * len(feed.latencies)) * len(self.feeds) >= _KEPT:
            return
        filtered = seen.filtered and seen.persistent is not None
        shapes = (seen.persistent if filtered and seen.persistent is not None else seen.covariances)[:, :d, :d].copy()
        unstated = np.isclose(shapes[:, 0, 0], _UNSTATED**2, rtol=1e-6, atol=0)
        shapes[unstated] = np.eye(d)
        scores = np.full(k, np.nan) if seen.scores is None else seen.scores
        look = Look(seen.stamp, seen.values[:, :d], shapes, np.where((scores > 0) & (scores < 1), scores, np.nan))
        if seen.polar:
            assert seen.mount is not None
            look = _as_polar(look, seen, self._rotations.setdefault((feed.full_name, seen.sensor), seen.mount.rotation))
            feed.polar = seen.polar
        feed.sensors.setdefault((self._lap, seen.sensor), []).append(look)
        feed.latencies.append((now - seen.stamp) / SECOND)
        feed.detections, feed.stated = feed.detections + k, feed.stated + int((~unstated).sum())
        feed.filtered |= filtered


def _as_polar(look: Look, seen: Detections, rotation: Floats) -> Look:
    """Return a look of ranges or angles. Rays are as if the sensor kept one `rotation`, so they move evenly."""
    mount, columns, values = seen.mount, [POLAR.index(name) for name in seen.polar], seen.values
    assert mount is not None
    units = np.array([1.0, _ANGLES, _ANGLES])[columns]
    if seen.polar == POLAR[1:]:
        directions = tangents(np.column_stack([np.ones(len(values)), values]))[:, 0]
        values = coordinates_of(directions @ mount.rotation.T @ rotation)[:, 1:]
    else:
        rotation = mount.rotation

    project = partial(_projected, mount.position, rotation, columns, units)
    return look._replace(positions=values * units, shapes=look.shapes * np.outer(units, units), project=project)


def _projected(origin: Floats, rotation: Floats, columns: list[int], units: Floats, points: Floats) -> Floats:
    return np.asarray(coordinates_of((in_space(points) - origin) @ rotation)[:, columns] * units)


def survey(source: BagSource, blocks: Sequence[Block], progress: Callable[[float], object]) -> Survey:
    """Read a recording as these agents would, calling `progress` with each further share done."""
    surveyor, truth, targets = _Surveyor(blocks, source.start), [], 0
    replay = source.replay([replace(block, settings=_unbiased(block.settings)) for block in blocks], surveyor.agent)

    def passed(seconds: float) -> None:
        progress((source.start + seconds - surveyor.marks[-1].time) / max(replay.seconds, 1e-9))
        surveyor.mark(source.start + seconds)

    d = blocks[0].settings.model.dimensions
    for event in replay.run(passed):
        if isinstance(event, Truth) and targets < _KEPT:
            k, positions = len(event.ids), event.positions[:, :d]
            truth.append(Look(event.stamp, positions, np.zeros((k, d, d)), np.full(k, np.nan), event.ids))
            targets += k + 5
    passed(replay.seconds)
    for feed in surveyor.feeds.values():
        for looks in feed.sensors.values():
            looks.sort(key=lambda look: look.stamp)
    truth.sort(key=lambda look: look.stamp)
    warnings = [warning for warning in replay.warnings if f"({_UNSTATED:g} m)" not in warning]
    return Survey(list(surveyor.feeds.values()), truth, surveyor.marks, surveyor.strains(), warnings)


def _unbiased(settings: Settings) -> Settings:
    """Let every detection through, however late, with its covariance as stated."""

    def plain(group: InputSettings) -> InputSettings:
        return replace(group, noise=group.noise if group.fields.polar else _UNSTATED, noise_scale=1.0, persistent=0.0)

    return replace(
        settings,
        input=plain(settings.input),
        per_input={topic: plain(group) for topic, group in settings.per_input.items()},
        tracking=replace(settings.tracking, history=_LONGEST_LATENCY),
    )
