"""Runs a fleet over a simulated scene, and measures any run: its scores and what it cost on the link."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Final

from gevo_ros.agent import Agent
from gevo_ros.bags.events import Event, Jump, Step, Truth
from gevo_ros.evaluation.scores import GRACE, Scorer, Scores
from gevo_ros.evaluation.simulator import Scene
from gevo_ros.settings import Settings
from gevo_ros.transports.simulated import Fleet, Radio
from gevo_ros.values import SECOND, nanoseconds
from gevo_ros.wire.costs import WINDOW

PERFECT: Final = Radio()


@dataclass(frozen=True)
class Result:
    """How a fleet did. The tuples have an entry for each agent, and link costs include the transport's overhead."""

    scores: Scores
    """Of all agents together."""
    agents: tuple[Scores, ...]
    seconds: float
    bytes_per_second: tuple[float, ...]
    """Mean over the run."""
    peak_bytes_per_second: tuple[float, ...]
    """Over the busiest 2 s, which is what `link.bytes_per_second` caps."""
    published: tuple[int, ...]
    """Most tracks in one output."""


def measure(events: Iterable[Event], agents: int, scorer: Scorer | None = None) -> Result:
    """Consume a run. Pass a `scorer` to read its timeline afterwards."""
    scorer = scorer or Scorer(agents)
    sent, peak, published = [0] * agents, [0] * agents, [0] * agents
    windows: list[deque[tuple[int, int]]] = [deque() for _ in range(agents)]  # time, bytes sent before it
    elapsed = 0
    previous: int | None = None
    for event in events:
        if isinstance(event, Step):
            time, agent, output = event
            elapsed += 0 if previous is None else time - previous
            previous = time
            if output.tracks is not None:
                scorer.add_tracks(agent, output.tracks)
                published[agent] = max(published[agent], len(output.tracks.ids))
            if output.packets:
                window = windows[agent]
                window.append((time, sent[agent]))
                while window[0][0] <= time - WINDOW:
                    window.popleft()
                sent[agent] += output.cost
                peak[agent] = max(peak[agent], sent[agent] - window[0][1])
        elif isinstance(event, Truth):
            scorer.add_truth(event.stamp, event.positions, event.ids)
        elif isinstance(event, Jump):
            scorer.flush()
            previous = None
    scorer.flush()
    seconds = elapsed / SECOND
    return Result(
        scores=scorer.scores(),
        agents=tuple(scorer.scores(agent) for agent in range(agents)),
        seconds=seconds,
        bytes_per_second=tuple(count / seconds if seconds else 0.0 for count in sent),
        peak_bytes_per_second=tuple(count * SECOND / WINDOW for count in peak),
        published=tuple(published),
    )


def simulate(scene: Scene, settings: Sequence[Settings] | None = None, radio: Radio = PERFECT) -> Result:
    """Run and measure a scene, by default with its own settings. `run_scene` says which agent gets which sensor."""
    settings = settings or [scene.settings(agent) for agent in range(scene.agents)]
    return measure(run_scene(scene, settings, radio), len(settings))


def run_scene(
    scene: Scene, settings: Sequence[Settings], radio: Radio = PERFECT, make: Callable[[Settings], Agent] = Agent
) -> Iterator[Event]:
    """Yield what a fleet publishes over a scene, and the truth after its warm-up.

    The scene's sensors are dealt out in order, to each agent as many as it has `inputs`. So one agent with an input
    for each is a centre with every raw detection, and agents beyond the last sensor only listen.
    """
    agents = [make(entry) for entry in settings]
    feeds = [(agent, i) for agent, entry in zip(agents, settings, strict=True) for i in range(len(entry.inputs))]
    fleet: Fleet | None = None
    for frame in scene.frames():
        if fleet is None:
            fleet, scored = Fleet(agents, radio, frame.stamp), frame.stamp + nanoseconds(scene.warm_up)
        yield from map(Step._make, fleet.advance(frame.stamp))
        for (agent, source), detections in zip(feeds, frame.detections, strict=False):
            agent.observe(replace(detections, source=source), frame.stamp)
        if frame.stamp >= scored:
            yield Truth(frame.stamp, frame.truth, range(len(frame.truth)))
    if fleet is not None:
        yield from map(Step._make, fleet.advance(frame.stamp + GRACE))
