"""Whether the covariances can be trusted: Monte Carlo runs of whole fleets, on several networks and fusion rules.

The targets of a scene lie 200 m apart and move independently, so each is one run. COIN is the largest of several
sampled figures, and so lies a little above 1 even for an exact filter: the first row shows by how much.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gevo_ros.agent import Agent
from gevo_ros.evaluation.simulator import START, Frame, Scene
from gevo_ros.evaluation.trial import PERFECT
from gevo_ros.numerics.arrays import Floats
from gevo_ros.settings import LinkSettings, Settings
from gevo_ros.transports.simulated import Fleet, Radio
from gevo_ros.values import Status, nanoseconds

SCENE = Scene(targets=60, seconds=10.0)
BUDGET = 4900.0
"""About an eighth of sending every estimate whole, every time."""
COMPACT_BUDGET = 600.0
"""On udp."""
WARM_UP = 4.0
RESAMPLES = 200


class Errors(NamedTuple):
    """Sums over a run, for each agent and target. Every track counts towards its nearest target, however far."""

    tracks: Floats
    moments: Floats
    """(agents, targets, n, n): of the whole state's errors, each whitened by its own covariance."""
    held: Floats
    """Frames with a track."""
    squares: Floats
    """Squared position errors of the nearest track."""
    frames: int
    statuses: tuple[Status, ...]

    def rmse(self, agents: slice = slice(None)) -> float:
        """Return the position error of some agents, m."""
        return float(np.sqrt(self.squares[agents].sum() / self.held[agents].sum()))

    def indices(self) -> tuple[str, str]:
        """Return the fleet's ANEES and the worst agent's COIN, each with twice its bootstrapped standard error."""
        targets, n = self.moments.shape[1:3]
        draws = np.random.default_rng(0).multinomial(targets, np.full(targets, 1 / targets), RESAMPLES)
        weights = np.vstack([np.ones(targets), draws])
        moments, tracks = np.einsum("rt,atij->raij", weights, self.moments), weights @ self.tracks.T
        anees = np.einsum("raii->r", moments) / (n * tracks.sum(axis=1))
        coin = (np.linalg.eigvalsh(moments)[..., -1] / np.maximum(tracks, 1)).max(axis=1)
        return f"{anees[0]:.2f} ± {2 * anees[1:].std():.2f}", f"{coin[0]:.2f} ± {2 * coin[1:].std():.2f}"


def run(
    scene: Scene,
    fleet: Sequence[Settings],
    radio: Radio = PERFECT,
    *,
    joins: float = 0.0,
    spoil: Callable[[Frame], Frame] | None = None,
) -> Errors:
    """Run a fleet, whose last agent starts after `joins` seconds, and compare each frame with the truth."""
    n, d, shape = fleet[0].size, scene.dimensions, (len(fleet), scene.targets)
    agents = [Agent(settings) for settings in fleet[:-1]]
    link, frames = Fleet(agents, radio, START), 0
    (tracks, held, squares), moments = np.zeros((3, *shape)), np.zeros((*shape, n, n))
    for frame in map(spoil or (lambda frame: frame), scene.frames()):
        list(link.advance(frame.stamp))
        if len(agents) < len(fleet) and frame.stamp >= START + nanoseconds(joins):
            agents.append(Agent(fleet[-1]))
        for agent, detections in zip(agents, frame.detections, strict=False):
            agent.observe(detections, frame.stamp)
        list(link.advance(frame.stamp + 1))
        if frame.stamp < START + nanoseconds(WARM_UP):
            continue
        frames += 1
        for index, agent in enumerate(agents):
            picture = agent.tracks(frame.stamp)
            distances = np.square(picture.states[:, None, :d] - frame.truth[:, :d]).sum(axis=2)
            target = distances.argmin(axis=1)
            error = picture.states - frame.truth[target]
            whitened = np.linalg.solve(np.linalg.cholesky(picture.covariances), error[..., None])
            np.add.at(moments[index], target, whitened * whitened.swapaxes(1, 2))
            np.add.at(tracks[index], target, 1)
            held[index, target] += 1
            squares[index, target] += distances.min(axis=0, initial=np.inf)[target]
    return Errors(tracks, moments, held, squares, frames, tuple(agent.status(frame.stamp) for agent in agents))


def network(scene: Scene, shape: str = "full", budget: float = 0.0, fusion: str = "ci") -> list[Settings]:
    """Return the settings of a fleet that listens as a full network, a ring or a chain."""

    def peers(i: int) -> tuple[str, ...]:
        beside = [j % scene.agents for j in (i - 1, i + 1) if shape == "ring" or 0 <= j < scene.agents]
        return () if shape == "full" else tuple(scene.settings(j).name for j in beside)

    link = LinkSettings(bytes_per_second=budget)
    return [replace(scene.settings(i), peers=peers(i), link=link, fusion=fusion) for i in range(scene.agents)]


def _row(agents: int, shape: str, budget: float, fusion: str, loss: float = 0.0, joins: float = 0.0) -> None:
    scene = replace(SCENE, agents=agents, seed=agents)
    fleet = network(scene, shape, budget, fusion)
    if shape == "alone":
        fleet = [replace(settings, reduction="none") for settings in fleet]
    errors = run(scene, fleet, Radio(loss=loss), joins=joins)
    _print(fusion, agents, shape, budget, f"{loss:.0%} loss" if loss else "a joiner" if joins else "", errors)


def _compact_row(agents: int, budget: float, fusion: str, radio: Radio, *, like: bool) -> None:
    """Print a row for format 3 on udp, with sensors that are alike or each sharp along one axis."""
    scene = replace(SCENE, agents=agents, seed=agents)
    scene, link = (
        replace(scene, along=0.3, across=0.3) if like else scene,
        LinkSettings(budget, format=3, transport="udp"),
    )
    errors = run(scene, [replace(scene.settings(i), link=link, fusion=fusion) for i in range(agents)], radio)
    fault = f"{radio.loss:.0%}, {radio.delay:g} s" if radio.loss else ""
    _print(fusion, agents, "like" if like else "sharp", budget, fault, errors)


def _print(fusion: str, agents: int, kind: str, budget: float, fault: str, errors: Errors) -> None:
    anees, coin = errors.indices()
    print(
        f"{fusion:6} {agents:6} {kind:7} {budget or 'none':>6} {fault:10} {anees:>13} {coin:>14} {errors.rmse():7.3f}"
        f" {errors.held.mean() / errors.frames:6.3f}",
        flush=True,
    )


def compact() -> None:
    """Print the rows of format 3."""
    print("Format 3 on udp; the third column is the sensors, and a fault is the loss and the delay")
    for fusion, like, agents in itertools.product(("ci", "dkf"), (False, True), (3, 10)):
        for budget, radio in ((0.0, PERFECT), (COMPACT_BUDGET, PERFECT), (COMPACT_BUDGET, Radio(loss=0.5, delay=0.5))):
            _compact_row(agents, budget, fusion, radio, like=like)


def main() -> None:
    """Print the full-state ANEES and COIN, which should not exceed 1, for each fleet."""
    print(f"{SCENE.targets} targets, from {WARM_UP:g} to {SCENE.seconds:g} s; budgets in bytes a second")
    print(f"fusion agents network budget fault     {'ANEES':>14} {'COIN':>14} RMSE, m   held")
    _row(3, "alone", 0.0, "ci")
    for agents in (3, 6, 10):
        for shape in ("full", "ring", "chain"):
            for budget in (0.0, BUDGET):
                _row(agents, shape, budget, "ci")
    for fusion in ("le", "kf", "dkf"):
        for budget in (0.0, BUDGET):
            _row(3, "full", budget, fusion)
    for loss in (0.02, 0.3):
        _row(3, "full", 0.0, "dkf", loss=loss)
    _row(3, "full", 0.0, "dkf", joins=WARM_UP + 1)
    compact()


if __name__ == "__main__":
    main()
