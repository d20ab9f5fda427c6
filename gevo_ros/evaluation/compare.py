"""Sweeps link budgets and reductions over one recording or scene, between two references: alone, and a centre."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from gevo_ros.agent import Agent
from gevo_ros.bags.events import Event, Step, Truth
from gevo_ros.bags.reader import Recording
from gevo_ros.bags.replay import Replay
from gevo_ros.evaluation.raw import Sieve, raw_agent
from gevo_ros.evaluation.scores import CUTOFF, GRACE, Scorer, Scores
from gevo_ros.evaluation.simulator import Scene
from gevo_ros.evaluation.summary import sender_rate
from gevo_ros.evaluation.trial import Result, measure, run_scene
from gevo_ros.evaluation.workers import Apply, workers
from gevo_ros.inputs.names import resolve_topic
from gevo_ros.parameters.blocks import Block
from gevo_ros.settings import Settings
from gevo_ros.transports.simulated import Radio
from gevo_ros.values import SECOND, nanoseconds

_Outcome = tuple[Result, list[str]]


class Row(NamedTuple):
    """One run of the sweep."""

    method: str
    """A reduction, `raw`, `alone` or `centre`."""
    budget: float
    """0 is no limit."""
    bytes_per_second: float
    """What a sender really sent, on average."""
    peak_bytes_per_second: float
    """The most that any sender sent in 2 s, per second."""
    scores: Scores
    min_score: float = math.nan
    """For `raw`, the score below which detections were not sent."""


@dataclass(frozen=True)
class BagSource:
    """A stretch of a recording."""

    recording: Recording
    radio: Radio
    start: float = 0.0
    duration: float = math.inf
    truth: str | None = None
    cutoff: float = CUTOFF

    def replay(self, blocks: Sequence[Block], agent: Callable[[Settings], Agent] = Agent) -> Replay:
        """Prepare a run, or raise `BagError`."""
        return Replay(self.recording, blocks, self.radio, self.start, self.duration, self.truth, agent=agent)

    def run(self, blocks: Sequence[Block], centre: Block, agent: Callable[[Settings], Agent]) -> _Outcome:
        """Measure a fleet, and return its warnings too. With no truth, the centre runs beside it as the truth."""
        replay, scorer = self.replay(blocks, agent), Scorer(len(blocks), self.cutoff)
        if replay.truth:
            return measure(replay.run(), len(blocks), scorer), replay.warnings
        replay = self.replay([*blocks, centre], agent)
        events = _against(len(blocks), centre.settings.rate, replay.run())
        return measure(events, len(blocks), scorer), replay.warnings


@dataclass(frozen=True)
class SceneSource:
    """A simulated scene."""

    scene: Scene
    radio: Radio
    cutoff: float = CUTOFF

    def run(self, blocks: Sequence[Block], _centre: Block, agent: Callable[[Settings], Agent]) -> _Outcome:
        """Measure a fleet. A scene always has its truth."""
        events = run_scene(self.scene, [block.settings for block in blocks], self.radio, agent)
        return measure(events, len(blocks), Scorer(len(blocks), self.cutoff)), []


def compare(
    source: BagSource | SceneSource,
    blocks: Sequence[Block],
    budgets: Sequence[float],
    reductions: Sequence[str],
    jobs: int = 1,
    progress: Callable[[], object] = lambda: None,
) -> tuple[list[Row], list[str]]:
    """Return the rows for `alone`, `centre`, unlimited `full` and each reduction on each budget, and any warnings.

    A budget is in bytes a second for each sender, or up to 1 a fraction of the peak rate of unlimited `full`: its mean
    is far too little for uneven or bursty senders. `progress` is called after each run.
    """
    warnings: list[str] = []
    with workers(jobs) as apply:

        def run(cases: Sequence[tuple[str, float]]) -> Iterator[Row]:
            for row, found in run_cases(source, blocks, cases, apply):
                warnings.extend(found if (row.method, row.budget) == ("full", 0.0) else ())
                progress()
                yield row

        unlimited, *rows = run([("full", 0.0), ("alone", 0.0), ("centre", 0.0)])  # The slowest starts first.
        minimum = max(block.settings.minimum_budget for block in blocks)
        rates = sorted({float(round(b * unlimited.peak_bytes_per_second if b <= 1 else b)) for b in budgets})
        if small := ", ".join(f"{rate:g}" for rate in rates if rate < minimum):
            warnings.append(f"left out the budgets of {small} B/s, as one announcement needs {minimum}; see --budgets")
        rows += [unlimited, *run([(method, rate) for rate in rates if rate >= minimum for method in reductions])]
    return rows, warnings


def run_cases(
    source: BagSource | SceneSource, blocks: Sequence[Block], cases: Sequence[tuple[str, float]], apply: Apply
) -> Iterator[tuple[Row, list[str]]]:
    """Yield the row and the warnings of each case, which is a method and a budget."""
    centre = centre_of(blocks)
    fleets = [[centre] if method == "centre" else _vary(blocks, method, budget) for method, budget in cases]
    results = apply(partial(_run, source, centre), fleets, [method for method, _ in cases])
    for case, (result, found, min_score) in zip(cases, results, strict=True):
        yield Row(*case, sender_rate(result), max(result.peak_bytes_per_second), result.scores, min_score), found


def _run(
    source: BagSource | SceneSource, centre: Block, blocks: Sequence[Block], method: str
) -> tuple[Result, list[str], float]:
    """Return a row's result, warnings and `min_score`. For `raw`, that rises until GOSPA twice fails to improve."""
    if method != "raw":
        return *source.run(blocks, centre, Agent), math.nan

    def run(sieve: Sieve) -> tuple[Result, list[str], float]:
        agent = partial(raw_agent, [block.settings for block in blocks], sieve=sieve)
        return *source.run(blocks, centre, agent), sieve.min_score

    everything = Sieve()
    best, failures = run(everything), 0
    for threshold in everything.thresholds():
        tried = run(Sieve(threshold))
        best, failures = (tried, 0) if tried[0].scores.gospa < best[0].scores.gospa else (best, failures + 1)
        if failures == 2:
            break
    return best


def _vary(blocks: Sequence[Block], method: str, budget: float) -> list[Block]:
    def vary(block: Block) -> Block:
        link = replace(block.settings.link, bytes_per_second=budget)
        reduction = "none" if method in ("alone", "raw") else method
        return replace(block, settings=replace(block.settings, reduction=reduction, link=link))

    return [vary(block) for block in blocks if block.settings.inputs or method != "alone"]


def centre_of(blocks: Sequence[Block]) -> Block:
    """Return one agent with every input, each read as its own robot reads it, and the first robot's tracker."""
    inputs = {
        resolve_topic(topic, block.namespace, block.node): block.settings.per_input.get(topic, block.settings.input)
        for block in blocks
        for topic in block.settings.inputs
    }
    first = _vary(blocks, "alone", 0.0)[0].settings
    return Block("/", "centre", replace(first, name="centre", inputs=tuple(inputs), per_input=inputs, pose_topic=""))


def _against(centre: int, rate: float, events: Iterable[Event]) -> Iterator[Event]:
    """Turn one agent's tracks into the truth, dated so that the others' nearest output is scored against them."""
    lead = max(GRACE - nanoseconds(0.5 / rate), 0)
    for event in events:
        if not isinstance(event, Step) or event.agent != centre:
            yield event
        elif (tracks := event.output.tracks) is not None:
            d = tracks.dimensions
            positions = tracks.states[:, :d] - lead / SECOND * tracks.states[:, d : 2 * d]
            yield Truth(tracks.stamp - lead, positions, tracks.ids.tolist())
