"""Decides whether sharing kept its promise to one fleet, from the tracks that its agents held alone and sharing."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Final, NamedTuple

import numpy as np

from gevo_ros.evaluation.metrics import gospa
from gevo_ros.evaluation.world import Sensor, in_reach, in_view
from gevo_ros.numerics.arrays import Bools, Floats
from gevo_ros.values import Tracks

MOST_HURT: Final = 1.1
LEAST_HELD: Final = 0.8
MOST_EXTRA_FALSE: Final = 0.2
MOST_OVERCONFIDENCE: Final = 1.5
FEWEST_CHANCES: Final = 20
"""A share of fewer chances is not judged."""


class Snapshot(NamedTuple):
    """One scored time."""

    truth: Floats
    """Shape (k, 2)."""
    alone: Sequence[Tracks]
    """Of each robot."""
    shared: Sequence[Tracks]
    """Of each robot, and last of the station."""


class Figures(NamedTuple):
    """How one fleet did. A figure with too little behind it is NaN, and breaks no promise."""

    own_view: float
    """The worst robot's GOSPA within its own view, sharing over alone."""
    beyond_reach: float
    """Of the targets out of an agent's reach that some robot holds alone, the share that it holds when sharing."""
    behind_walls: float
    """The same for targets in a robot's reach that a wall hides, and that a robot with no phantoms holds alone."""
    false_at_station: float
    """False tracks in a snapshot."""
    false_alone: float
    """Those of the worst robot alone."""
    anees: float
    """Of the positions of all agents' tracks, sharing."""
    anees_alone: float
    """That of the worst robot alone."""

    @property
    def broken(self) -> list[str]:
        """The promises that were not kept."""
        faults = {
            "own view": self.own_view > MOST_HURT,
            "beyond reach": self.beyond_reach < LEAST_HELD,
            "behind walls": self.behind_walls < LEAST_HELD,
            "false tracks": self.false_at_station > self.false_alone + MOST_EXTRA_FALSE,
            "covariances": self.anees > MOST_OVERCONFIDENCE * max(1.0, self.anees_alone),
        }
        return [promise for promise, fault in faults.items() if fault]


class _Match(NamedTuple):
    """One agent's tracks against the truth."""

    held: Bools
    """For each target."""
    squares: Floats
    """For each target, its squared error; 0 if it is not held."""
    false: Floats
    """Where the tracks with no target are."""
    nees: list[float]


def judge(snapshots: Sequence[Snapshot], sensors: Sequence[Sensor], walls: Floats, cutoff: float) -> Figures:
    """Score a fleet. A track holds a target within `cutoff` metres."""
    truths, robots = [snapshot.truth for snapshot in snapshots], range(len(sensors))
    alone = [[_match(s.truth, s.alone[i], cutoff) for s in snapshots] for i in robots]
    shared = [[_match(s.truth, s.shared[i], cutoff) for s in snapshots] for i in range(len(sensors) + 1)]

    def own_view(sensor: Sensor, matches: Sequence[_Match]) -> float:
        total = 0.0
        for truth, match in zip(truths, matches, strict=True):
            visible = in_view(sensor, walls, truth)
            mistakes = (visible & ~match.held).sum() + in_view(sensor, walls, match.false).sum()
            total += math.sqrt(match.squares[visible].sum() + mistakes * cutoff**2 / 2)
        return total

    # From here on, a column is one target at one time.
    targets = np.concatenate(truths)
    held_alone, held = (np.array([np.concatenate([m.held for m in run]) for run in side]) for side in (alone, shared))
    reached = np.array([*(in_reach(sensor, targets) for sensor in sensors), np.zeros(len(targets), dtype=bool)])
    hidden = reached[:-1] & ~np.array([in_view(sensor, walls, targets) for sensor in sensors])
    surely_held = held_alone[[not sensor.phantoms for sensor in sensors]].any(axis=0)
    return Figures(
        own_view=max(own_view(sensors[i], shared[i]) / max(own_view(sensors[i], alone[i]), 1e-9) for i in robots),
        beyond_reach=_share(held[~reached & held_alone.any(axis=0)]),
        behind_walls=_share(held[:-1][hidden & surely_held]),
        false_at_station=_false(shared[-1]),
        false_alone=max(map(_false, alone)),
        anees=_anees([match for run in shared for match in run]),
        anees_alone=float(np.fmax.reduce([_anees(run) for run in alone])),
    )


def _match(truth: Floats, tracks: Tracks, cutoff: float) -> _Match:
    places = tracks.states[:, :2]
    targets, rows = gospa(truth, places, cutoff).pairs.T
    errors, squares = places[rows] - truth[targets], np.zeros(len(truth))
    squares[targets] = (errors**2).sum(axis=1)
    nees = np.einsum("ki,kij,kj->k", errors, np.linalg.inv(tracks.covariances[rows, :2, :2]), errors) / 2
    return _Match(np.isin(np.arange(len(truth)), targets), squares, np.delete(places, rows, axis=0), nees.tolist())


def _share(chances: Bools) -> float:
    return float(chances.mean()) if len(chances) >= FEWEST_CHANCES else math.nan


def _false(matches: Sequence[_Match]) -> float:
    return sum(len(match.false) for match in matches) / len(matches)


def _anees(matches: Sequence[_Match]) -> float:
    values = [value for match in matches for value in match.nees]
    return sum(values) / len(values) if values else math.nan
