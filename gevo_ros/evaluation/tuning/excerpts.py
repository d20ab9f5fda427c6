"""Chooses the parts of a recording that can be replayed in a given time, and reads them once for all trials.

Times are those of a model of one core, from counts of messages, detections and agents. Unlike a timer it is repeatable.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Final

import numpy as np

from gevo_ros.bags.clock import CLOCK
from gevo_ros.bags.reader import Recording
from gevo_ros.bags.storage import Record
from gevo_ros.bags.wiring import TRUTH
from gevo_ros.evaluation.compare import BagSource
from gevo_ros.evaluation.tuning.survey import Mark, Strain
from gevo_ros.inputs.names import CAMERA_INFO, TRANSFORMS, resolve_topic
from gevo_ros.numerics.arrays import Floats
from gevo_ros.parameters.blocks import Block

_STRETCHES: Final = 6
_SETTLED: Final = 10.0
"""The coasting times that a stretch should last, so that its start, with no tracks, weighs little."""
_PUBLISH, _MESSAGE, _LOOK, _DETECTION, _HEARD, _READ = 6e-4, 1e-4, 2.6e-3, 7e-5, 3.3e-3, 8e-4
"""Seconds of a core for each output, message, look, detection, look that a peer hears of, and message surveyed."""

Stretch = tuple[float, float]
"""A start and a duration in seconds."""


def work(marks: Sequence[Mark], blocks: Sequence[Block]) -> Floats:
    """Return the seconds that these agents take to replay up to each mark."""
    _, seconds, messages, looks, detections = np.array(marks).T
    publishing = _PUBLISH * seconds * sum(block.settings.rate for block in blocks)
    tracking = _MESSAGE * messages + _LOOK * looks + _DETECTION * detections
    return np.asarray(publishing + tracking + _HEARD * looks * (len(blocks) - 1))


def reading(marks: Sequence[Mark]) -> float:
    """Return the seconds that the survey took."""
    return _READ * marks[-1].messages


def stretches(marks: Sequence[Mark], done: Floats, allowance: float, coast: float) -> list[Stretch]:
    """Return evenly spread stretches that take `allowance` of the work `done` by each mark; none if all takes less."""
    if done[-1] <= 1.15 * allowance:
        return []
    count = min(max(int(marks[-1].seconds * allowance / done[-1] / (_SETTLED * coast)), 2), _STRETCHES)
    middles, times = (np.arange(count) + 0.5) * done[-1] / count, [mark.time for mark in marks]
    starts, ends = (np.interp(middles + side * allowance / count / 2, done, times) for side in (-1, 1))
    return list(zip(starts.round(3).tolist(), (ends - starts).round(3).tolist(), strict=True))


def suspects(
    marks: Sequence[Mark], strains: Collection[Strain], blocks: Sequence[Block], allowance: float
) -> list[Stretch]:
    """Return the stretches in which detections are too late or too far apart for these agents, the worst first.

    Those of either kind take at most `allowance` together.
    """
    coast = min(block.settings.tracking.coast for block in blocks)
    history = min(block.settings.tracking.history for block in blocks)
    times, done = [mark.time for mark in marks], work(marks, blocks)
    chosen: list[Strain] = []
    left = dict.fromkeys((True, False), allowance)
    for strain in sorted(strains, reverse=True):
        if strain.seconds <= (min(coast, history) if strain.late else coast):
            continue
        cost = float(np.ptp(np.interp([strain.start, strain.end], times, done)))
        if cost <= left[strain.late] and not any(one.start < strain.end <= one.end for one in chosen):
            chosen.append(strain)
            left[strain.late] -= cost
    return [(strain.start, strain.end - strain.start) for strain in chosen]


def with_lead(marks: Sequence[Mark], done: Floats, part: Stretch, allowance: float) -> Stretch:
    """Return a stretch that starts earlier, by `allowance` of the work `done` by each mark."""
    times, (start, duration) = [mark.time for mark in marks], part
    earlier = min(float(np.interp(np.interp(start, times, done) - allowance, done, times)), start)
    return earlier, start + duration - earlier


def excerpts(source: BagSource, blocks: Sequence[Block], parts: Sequence[Stretch]) -> list[BagSource]:
    """Return a source for each stretch, which holds in memory what these agents read of it."""
    topics = {name for name, topic in source.recording.topics.items() if topic.type in (TRANSFORMS, CAMERA_INFO)}
    topics |= {CLOCK, "/" + (source.truth or TRUTH).lstrip("/")}
    for block in blocks:
        names = (*block.settings.inputs, block.settings.pose_topic)
        topics |= {resolve_topic(name, block.namespace, block.node) for name in names if name}
    return [
        replace(source, recording=_Excerpt(source.recording, topics, start, duration), start=start, duration=duration)
        for start, duration in parts
    ]


class _Excerpt(Recording):
    """Gives one stretch, whichever is asked for."""

    def __init__(self, whole: Recording, topics: Collection[str], start: float, duration: float) -> None:
        super().__init__([])
        self._records = list(whole.read(topics, start, duration))
        self.name, self.topics, self.warnings = whole.name, whole.topics, whole.warnings
        self.start, self.end = whole.start, whole.end

    def read(self, topics: Collection[str], start: float = 0.0, duration: float = math.inf) -> Iterator[Record]:  # noqa: ARG002
        return (record for record in self._records if record.topic in topics)
