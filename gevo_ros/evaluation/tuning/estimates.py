"""What a survey says of each detector and of the targets, and the parameters that follow from that with no truth."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Final

import numpy as np
from scipy.special import chdtri

from gevo_ros.evaluation.tuning.choices import Choice, Choices, Key, tidy
from gevo_ros.evaluation.tuning.survey import Feed, Look, Survey
from gevo_ros.evaluation.tuning.tracklets import Fit, disagreement, followed, tracklets
from gevo_ros.evaluation.workers import Apply
from gevo_ros.parameters.blocks import Block
from gevo_ros.values import SECOND

_LASTING: Final = 2.5
"""Seconds for which a tracklet must last to be taken for a real target. False detections mostly flicker."""
_UNSEEN: Final = 2.5
"""A detector's error over the part of it that changes between detections, where nothing shows the rest. It is 3 for
the lidar detectors that were measured, and 1 for simulated ones; too large a value does less harm than too small."""
_REAL: Final = 0.6
"""Detections start tracks if they last at least this often, against the best quarter. Some false ones last too."""
_STRAY: Final = 0.3
"""A track coasts until its predicted error has reached this share of the cut-off."""
_ALIKE: Final = 1.25
"""Detectors whose errors are within this factor of the typical one share that, as it rests on more data."""
_ENOUGH: Final = 30
"""Detections that an estimate needs."""
_UNITS: Final = {"input.noise": "m", "input.angle_noise": "rad", "input.pixel_noise": "pixels"}
_NOISES: Final = {*_UNITS, "input.noise_scale"}


@dataclass(frozen=True)
class Detector:
    """What was measured of one input. A figure that could not be is NaN."""

    feed: Feed
    rate: float
    """Hz, of each sensor."""
    latency: float
    """The median, s."""
    worst_latency: float
    """What 99% of its messages keep within, s."""
    fit: Fit | None
    noise: float
    """Its whole error, in the unit of `fit.noise`."""
    witness: str
    """What that was measured against; empty if there was nothing."""
    start_score: float


def measure_detectors(survey: Survey, cutoff: float, apply: Apply, progress: Callable[[], object]) -> list[Detector]:
    """Describe each input that gave detections, calling `progress` after each input."""
    feeds, linked = [feed for feed in survey.feeds if feed.detections], []
    for looks, fit in apply(followed, feeds):
        linked.append((sorted(looks, key=lambda look: look.stamp), fit))
        progress()
    detectors = []
    for feed, (looks, fit) in zip(feeds, linked, strict=True):
        gaps = [b.stamp - a.stamp for own in feed.sensors.values() for a, b in pairwise(own) if b.stamp > a.stamp]
        rate = SECOND / float(np.median(gaps)) if gaps else math.nan
        latency, worst = np.quantile(np.maximum(feed.latencies, 0), [0.5, 0.99]).tolist()
        others = [(theirs, other.noise) for theirs, other in linked if other and theirs is not looks]
        others = [(theirs, noise) for theirs, noise in others if not (looks[0].project or theirs[0].project)]
        noise, witness = _whole_noise(looks, fit.noise, survey.truth, others, cutoff) if fit else (math.nan, "")
        score = _start_score(looks) if fit else math.nan
        detectors.append(Detector(feed, rate, latency, worst, fit, noise, witness, score))
    return detectors


def _whole_noise(
    looks: Sequence[Look],
    noise: float,
    truth: Sequence[Look],
    others: Sequence[tuple[list[Look], float]],
    cutoff: float,
) -> tuple[float, str]:
    """Return the error with the part that persists, which only the truth or another sensor can show."""
    shapes = [look.shapes[0] for look in looks if len(look.shapes)]
    d, reach = len(shapes[0]), 2 * cutoff + 3 * noise * math.sqrt(np.median(np.trace(shapes, axis1=1, axis2=2)))
    if len(squares := disagreement(looks, truth, (noise, 0.0), reach)) >= _ENOUGH:
        return noise * math.sqrt(max(squares.mean(), 1.0)), "the truth"
    squares = np.concatenate(
        [[], *(disagreement(looks, theirs, (noise, other), reach) for theirs, other in others[:10])]
    )
    if len(squares) >= _ENOUGH:  # Two sensors often see only each other's neighbours, so go by the nearest quarter.
        return noise * math.sqrt(max(np.quantile(squares, 0.25) * d / chdtri(d, 0.75), 1.0)), "other inputs"
    return noise, ""


def _start_score(looks: Sequence[Look]) -> float:
    """Return the score at which detections belong to a lasting tracklet `_REAL` times as often as the best ones do."""
    rows = [
        (look.scores[row], len(path) >= 5 and path[-1][0].stamp - path[0][0].stamp >= _LASTING * SECOND)
        for path in tracklets(looks)
        for look, row in path
    ]
    scores, lasting = np.array(sorted(row for row in rows if math.isfinite(row[0]))).reshape(-1, 2).T
    if len(scores) < 4 * _ENOUGH or len(set(scores)) < 3 or not (best := lasting[-len(scores) // 4 :].mean()):
        return math.nan
    # Up to the lowest point of this sum, detections last less often than that, and from there on more often.
    return float(scores[np.argmin(np.cumsum(np.append(0.0, lasting[:-1] - _REAL * best)))])


def shortest_coast(detectors: Sequence[Detector]) -> float:
    """Return the seconds that a track must coast to last from one detection to the next, on a busy computer too."""
    return max([0.2, *(1.15 * (1 / one.rate + one.worst_latency) for one in detectors if one.rate > 0)])


def estimate(detectors: Sequence[Detector], blocks: Sequence[Block], cutoff: float) -> dict[Key, Choice]:
    """Return the parameters that the measurements give."""
    choices = dict(entry for detector in detectors for entry in _for_input(detector, detectors))
    period = min((1 / detector.rate for detector in detectors if detector.rate > 0), default=0.1)
    latency = max(detector.worst_latency for detector in detectors)
    settings, coast = blocks[0].settings, blocks[0].settings.tracking.coast
    why = "As it was"
    if fits := [detector.fit for detector in detectors if detector.fit and not detector.feed.angles]:
        weights = [fit.detections for fit in fits]
        agility, speed = (_typical([getattr(fit, name) for fit in fits], weights) for name in ("agility", "speed"))
        choices[Key("model.speed")] = Choice(tidy("model.speed", speed), "The targets' speed along each axis, m/s.")
        if settings.model.motion == "cv":
            reason = "The targets' agility: how far their velocity wanders in a second, m/s."
            choices[Key("model.noise")] = Choice(tidy("model.noise", agility), reason)
        coast = min((3 * (_STRAY * cutoff / agility) ** 2 / 4) ** (1 / 3), 10.0)
        why = f"Until an unseen target may have strayed by {_STRAY * cutoff:g} m"
    choices[Key("tracking.coast")] = Choice(tidy("tracking.coast", coast), f"{why}, s.")
    choices.update(_raised(coast, detectors))
    if (history := 1.5 * latency + 0.2) > min(block.settings.tracking.history for block in blocks):
        reason = f"Detections come up to {latency:.2g} s late."
        choices[Key("tracking.history")] = Choice(tidy("tracking.history", history), reason)
    if all(detector.start_score > 0 for detector in detectors):
        choices[Key("tracking.confirm")] = Choice(2, "Scores help to tell real targets, so fewer detections will do.")
    if len(blocks) > 1 and all(one.feed.polar for one in detectors):
        choices[Key("fusion")] = Choice("dkf", "Rays and ranges add up best as new information.")
    if len({detector.feed.agent for detector in detectors}) > 1 and period > 0.3:
        choices[Key("link.tentative")] = Choice(
            value=True, reason="Detectors this slow confirm tracks sooner together."
        )
    return choices


def essentials(estimates: Choices, detectors: Sequence[Detector], coast: float) -> Choices:
    """Return the least that the given values must change: the inputs' noise, and a `coast` that replay would warn of.

    Too small a noise can score well, as it keeps clutter from making tracks, but its covariances are false.
    """
    noises = {key: choice for key, choice in estimates.items() if key.name in _NOISES}
    return {**noises, **_raised(coast, detectors)}


def _raised(coast: float, detectors: Sequence[Detector]) -> Choices:
    """Return a longer coast if tracks would end between detections, and else nothing."""
    key, least = Key("tracking.coast"), shortest_coast(detectors)
    if coast >= least:
        return {}
    return {key: Choice(tidy(key.name, least), "Just over the detectors' period and latency, s.")}


def _for_input(detector: Detector, detectors: Sequence[Detector]) -> Iterator[tuple[Key, Choice]]:
    feed = detector.feed

    def choose(name: str, value: float, reason: str) -> tuple[Key, Choice]:
        return Key(name, feed.agent, feed.topic), Choice(tidy(name, value), reason)

    def shared(value: Callable[[Detector], float]) -> float:
        """Return what all detectors of this kind have, unless this one clearly differs."""
        alike = [other for other in detectors if other.feed.states_covariances == feed.states_covariances]
        alike = [other for other in alike if other.feed.noises == feed.noises]
        if not (known := [other for other in alike if other.fit and value(other) > 0]):
            return math.nan
        common = _typical([value(other) for other in known], [other.feed.detections for other in known])
        return value(detector) if abs(math.log(value(detector) / common)) > math.log(_ALIKE) else common

    how = f"measured against {detector.witness}" if detector.witness else "judged by how its detections jitter"
    if feed.noises:
        if (scale := shared(lambda one: one.noise)) > 0:
            for name, value in feed.noises.items():
                yield choose(name, scale * value, f"The detector's error, {how}, {_UNITS[name]}.")
    elif not feed.states_covariances:
        if (noise := shared(lambda one: one.noise * (1.0 if one.witness else _UNSEEN))) > 0:
            yield choose("input.noise", noise, f"The detector's error, {how}, m.")
    elif (scale := shared(lambda one: one.fit.noise if one.fit else math.nan)) > 1.5:
        yield choose("input.noise_scale", scale, "Detections jitter this much more than their covariances say.")
    if detector.start_score > 0:
        reason = "Detections with a lower score mostly do not last."
        yield choose("input.start_score", detector.start_score, reason)


def _typical(values: Sequence[float], weights: Sequence[int]) -> float:
    return math.exp(np.average(np.log(values), weights=weights))
