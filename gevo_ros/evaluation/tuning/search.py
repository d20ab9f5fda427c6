"""Improves parameters against the truth, one at a time, by replaying excerpts of the recording.

The number of replays and their length follow from the recording alone, so that a search is repeatable on any machine.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, Final, NamedTuple

import numpy as np
from scipy.special import expit, logit

from gevo_ros.bags.events import Event, Jump, Step
from gevo_ros.bags.storage import BagError
from gevo_ros.evaluation.compare import BagSource, centre_of
from gevo_ros.evaluation.scores import Scorer, Scores
from gevo_ros.evaluation.summary import sender_rate
from gevo_ros.evaluation.trial import measure
from gevo_ros.evaluation.tuning.choices import Choice, Choices, Key, applied, tidy, values_of
from gevo_ros.evaluation.tuning.estimates import Detector, essentials, shortest_coast
from gevo_ros.evaluation.workers import Apply
from gevo_ros.inputs.names import TRANSFORMS
from gevo_ros.parameters.blocks import Block
from gevo_ros.values import SECOND

SEARCHED: Final = "Found by search against the truth."
_WORTHWHILE: Final = 0.1
"""Points of merit that a change must gain. Less is chance, and would not carry over to another recording."""


class Outcome(NamedTuple):
    """How a fleet did."""

    scores: Scores
    bytes_per_second: float
    """As the mean over the agents that sent."""
    tracks: int
    """Track ids published, as the mean over agents."""
    lifetime: float
    """The mean of the seconds for which each was published."""
    warnings: list[str]


def has_centre(source: BagSource, blocks: Sequence[Block]) -> bool:
    """Return whether one agent with every input tracks much as the fleet does, and so can stand in for it in trials.

    That takes a link that carries everything to everyone, and agents that differ only in their inputs.
    """
    fleet = [block.settings for block in blocks]
    alike = len({(one.world_frame, one.rate, one.model, one.tracking) for one in fleet}) == 1
    thin = any(one.link.bytes_per_second or one.link.frames_per_second or one.link.price for one in fleet)
    apart = source.radio.loss or source.radio.delay or any(one.peers or one.reduction == "none" for one in fleet)
    # A centre has no namespace, pose or body of its own.
    names = [group.camera_info for one in fleet for group in (one.input, *one.per_input.values())]
    local = any(topic.type == TRANSFORMS and name.count("/") > 1 for name, topic in source.recording.topics.items())
    local |= any(one.pose_topic or one.body.radius for one in fleet) or any(name[:1].strip("/") for name in names)
    return len(fleet) > 1 and alike and not (thin or apart or local)


def players(blocks: Sequence[Block], *, central: bool) -> Sequence[Block]:
    """Return the agents that a trial of this fleet runs."""
    return [centre_of(blocks)] if central else blocks


def run(sources: Sequence[BagSource], blocks: Sequence[Block]) -> Outcome:
    """Replay some sources as one run."""
    if len(blocks) == 1:  # It has nobody to tell.
        blocks = [replace(blocks[0], settings=replace(blocks[0].settings, reduction="none"))]
    warnings: list[str] = []
    census: Counter[str] = Counter()

    def events() -> Iterator[Event]:
        for source in sources:
            try:
                replay = source.replay(blocks)
            except BagError:  # No detector speaks in this stretch.
                continue
            yield from _counted(replay.run(), census)
            yield Jump()
            warnings.extend(replay.warnings)

    result = measure(events(), len(blocks), Scorer(len(blocks), sources[0].cutoff))
    lifetime = census["time"] / SECOND / census["tracks"] if census["tracks"] else math.nan
    warnings = [warning for warning in warnings if not (census["tracks"] and "the run gave no track" in warning)]
    return Outcome(result.scores, sender_rate(result), round(census["tracks"] / len(blocks)), lifetime, warnings)


def _counted(events: Iterable[Event], census: Counter[str]) -> Iterator[Event]:
    """Pass a run through, and count its track ids and the time for which they were published."""
    last: dict[int, tuple[int, int]] = {}  # By agent, its last output's stamp and its highest id so far.
    for event in events:
        if isinstance(event, Step) and (tracks := event.output.tracks) is not None:
            stamp, known = last.get(event.agent, (tracks.stamp, -1))
            census["tracks"] += int((tracks.ids > known).sum())
            census["time"] += len(tracks.ids) * min(max(tracks.stamp - stamp, 0), SECOND)
            last[event.agent] = tracks.stamp, int(tracks.ids.max(initial=known))
        yield event


def best_of(candidates: Sequence[Scores], gospa: float) -> int:
    """Return the place of the best scores, which is 0 unless others are clearly better.

    The merit is HOTA, less a point for each doubling of ANEES above 1, and less a fifth of a point for each percent of
    `gospa` in GOSPA. Above `gospa` a percent costs a whole point, so that steady ids are not bought with ghosts.
    A steeper price on ANEES would have `model.noise` make up for errors that it does not cause, such as a pose's.
    """
    merits = []
    for index, scores in enumerate(candidates):
        ratio, overconfidence = scores.gospa / max(gospa, 1e-9), math.log2(scores.anees) if scores.anees > 1 else 0.0
        cost = 20 * ratio + 80 * max(ratio - 1, 0) + overconfidence + _WORTHWHILE * bool(index)
        merits.append((scores.hota if scores.hota >= 0 else 0.0) - cost)
    return int(np.argmax(np.nan_to_num(merits, nan=-np.inf)))


class _Knob(NamedTuple):
    """Parameters that the search moves together. `turn` takes a value so many steps up or down."""

    keys: list[Key]
    turn: Callable[[Any, float], Any]


def _knobs(
    detectors: Sequence[Detector], agents: int, held: set[str], shortest: float, *, central: bool
) -> list[_Knob]:
    """Return what can be searched, with what usually matters most first.

    The inputs' noise and the targets' speed are measured, and the tracker learns by itself where the noise is larger.
    A centre has no link, and says nothing of errors that persist: it adds up inputs that a fleet only intersects.
    """

    def inputs(name: str, chosen: Callable[[Detector], bool]) -> list[Key]:
        return [Key(name, one.feed.agent, one.feed.topic) for one in detectors if chosen(one)]

    def odds(step: float) -> Callable[[Any, float], Any]:
        return lambda value, steps: float(expit(logit(min(max(value, 0.01), 1 - 1e-8)) + step * steps))

    def coast(value: float, steps: float) -> float:
        """A trial shows the cost of coasting only if tracks have time to end in its `shortest` stretch."""
        return max(min(value * math.pow(1.8, steps), max(value, shortest / 2)), shortest_coast(detectors))

    knobs = [
        _Knob([Key("tracking.confirm")], lambda value, steps: min(max(value + round(steps), 1), 10)),
        _Knob(inputs("input.start_score", lambda one: one.start_score > 0), odds(0.6)),
        _Knob([Key("tracking.coast")], coast),
        _Knob([Key("model.noise")], lambda value, steps: value * 2.0**steps),
        _Knob([Key("link.tentative")] * (agents > 1 and not central), lambda value, steps: value ^ (steps == 1)),
        _Knob([Key("tracking.gate")], odds(3.0)),
        _Knob(inputs("input.persistent", lambda _: not central), lambda value, steps: value + 0.45 * steps),
    ]
    return [_Knob(free, turn) for keys, turn in knobs if (free := [key for key in keys if key.is_free(held)])]


class Search:
    """A compass search: try a step each way, go on while it gains, and halve the steps after each round."""

    def __init__(
        self,
        sources: Sequence[BagSource],
        blocks: Sequence[Block],
        apply: Apply,
        progress: Callable[[], object],
        *,
        central: bool,
    ) -> None:
        """Replay `sources` through `apply`, calling `progress` after each replay."""
        self._sources, self._blocks, self._apply, self._progress = sources, blocks, apply, progress
        self._central = central
        self._tried: dict[str, Scores] = {}

    def improve(self, estimates: Choices, detectors: Sequence[Detector], held: set[str], replays: int) -> Choices:
        """Return the best choices found in so many replays, leaving the parameters named in `held` as they are.

        It starts from the estimates, or from the given values with only the essential ones, if those do better.
        """
        least = essentials(estimates, detectors, self._blocks[0].settings.tracking.coast)
        best = self._best([estimates, {key: choice for key, choice in least.items() if key.is_free(held)}])
        shortest = min(source.duration for source in self._sources)
        knobs = _knobs(detectors, len(self._blocks), held, shortest, central=self._central)
        for size in (1.0, 1.0, 0.5, 0.5):
            for knob in knobs:
                if len(self._tried) + 2 > replays:
                    return best
                up, down = (self._turned(best, knob, steps) for steps in (size, -size))
                start, best = best, self._best([best, up, down])
                way, steps = size if best is up else -size, 1
                while best is not start and len(self._tried) + 2 <= replays:
                    further = [self._turned(start, knob, way * (steps + more)) for more in (1, 2)]
                    best, steps = self._best([best, *further]), steps + 2
                    if best is not further[1]:
                        break
        return best

    def _turned(self, choices: Choices, knob: _Knob, steps: float) -> Choices:
        values, turned = [values_of(block) for block in applied(self._blocks, choices)], dict(choices)
        for key in knob.keys:
            value = knob.turn(old := values[key.agent or 0][key.full_name], steps)
            if (value := tidy(key.name, value) if isinstance(value, float) else value) != old:
                turned[key] = Choice(value, SEARCHED)
        return turned

    def _best(self, candidates: Sequence[Choices]) -> Choices:
        """Return the first candidate, unless another is clearly better."""
        fleets = [players(applied(self._blocks, choices), central=self._central) for choices in candidates]
        names = [repr([values_of(block) for block in fleet]) for fleet in fleets]
        new = {name: fleet for name, fleet in zip(names, fleets, strict=True) if name not in self._tried}
        outcomes = self._apply(run, [self._sources] * len(new), new.values())
        for name, outcome in zip(new, outcomes, strict=True):
            self._tried[name] = outcome.scores
            self._progress()
        gospa = min(scores.gospa for scores in islice(self._tried.values(), 2))  # Of the two starts.
        return candidates[best_of([self._tried[name] for name in names], gospa)]
