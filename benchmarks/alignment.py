"""What `link.align` gains where frames disagree, and costs where they agree, on the shared recordings.

Name some trials to run only those. The offset variants misplace detections on their way in, as a wrong pose would.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gevo_ros.agent import Agent
from gevo_ros.alignment.offsets import Offset
from gevo_ros.bags.reader import Recording
from gevo_ros.bags.replay import Replay
from gevo_ros.evaluation.trial import PERFECT, measure
from gevo_ros.parameters.blocks import read_fleet
from gevo_ros.settings import Settings
from gevo_ros.values import SECOND, Detections

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
FOUR = tuple(f"robot{i}" for i in range(1, 5))
PLAZA = ("link.bytes_per_second=2500", "model.noise=0.5")

PoseError = Callable[[float], tuple[float, float, float]]
"""From the seconds since the start to metres along x and y, and radians."""


def fixed(bearing: float, degrees: float) -> PoseError:
    """Return an error of 0.5 m."""
    return lambda _: (0.5 * math.cos(bearing), 0.5 * math.sin(bearing), math.radians(degrees))


def drifting(phase: float) -> PoseError:
    """Return an error that wanders up to 1 m and 3 degrees, over a few minutes."""
    return lambda t: (0.7 * math.sin(t / 30 + phase), 0.7 * math.sin(t / 41 - phase), 0.052 * math.sin(t / 36 + phase))


class Trial(NamedTuple):
    """A recording and its fleet. Only the agents whose poses are right are scored."""

    bag: str
    fleet: str | tuple[str, ...]
    """A file in config/, or the agents' names."""
    values: tuple[str, ...] = ()
    errors: Mapping[str, PoseError] = {}
    unscored: tuple[str, ...] = ()
    seconds: float = math.inf


TRIALS = {
    "plaza_drift": Trial("plaza_drift", FOUR, PLAZA, unscored=FOUR[2:]),
    "plaza_drift_dkf": Trial("plaza_drift", FOUR, (*PLAZA, "link.format=2", "fusion=dkf"), unscored=FOUR[2:]),
    "plaza_exact": Trial("plaza_exact", FOUR, PLAZA),
    "yard": Trial("yard", "yard.yaml"),
    "twins": Trial("twins", FOUR, ("link.bytes_per_second=2450",)),
    "wildtrack": Trial("wildtrack", "wildtrack.yaml"),
    "v2v4real": Trial("v2v4real", ("ego", "cav1")),
    "wildtrack_off": Trial(
        "wildtrack", "wildtrack.yaml", errors={"cam2": fixed(0, 2), "cam4": fixed(2, -2), "cam6": fixed(4, 2)}
    ),
    "mrclam6_drift": Trial(
        "mrclam6", "mrclam.yaml", errors={"robot4": drifting(0), "robot5": drifting(2)}, seconds=200.0
    ),
}


class Misplaced(Agent):
    """An agent whose sensor is not where it thinks."""

    def __init__(self, settings: Settings, error: PoseError) -> None:
        super().__init__(settings)
        self._error = error
        self._first: int | None = None

    def observe(self, detections: Detections, now: int) -> None:
        """Take detections, turned about the map's origin and shifted."""
        self._first = self._first or now
        x, y, angle = self._error((now - self._first) / SECOND)
        offset = Offset(angle, np.array([x, y]))
        T = offset.rotation(detections.values.shape[1])
        values, covariances = offset.move(detections.values), T @ detections.covariances @ T.T
        super().observe(replace(detections, values=values, covariances=covariances), now)


def run(trial: Trial, *, align: bool) -> str:
    """Return the scored agents' mean figures, and how many packets they ignored."""
    values = [*trial.values, f"link.align={str(align).lower()}"]
    if isinstance(trial.fleet, str):
        blocks = read_fleet(ROOT / "config" / trial.fleet, values)
    else:
        blocks = [replace(read_fleet(None, [*values, f"name={name}"])[0], namespace=f"/{name}") for name in trial.fleet]

    def agent(settings: Settings) -> Agent:
        error = trial.errors.get(settings.name)
        return Misplaced(settings, error) if error else Agent(settings)

    with Recording([DATA / trial.bag]) as recording:
        replay = Replay(recording, blocks, PERFECT, duration=trial.seconds, agent=agent)
        result = measure(replay.run(), len(blocks))
    scored = [i for i, name in enumerate(replay.names) if name not in (*trial.errors, *trial.unscored)]
    figures = np.array([(scores.gospa, scores.rmse, scores.false, scores.anees) for scores in result.agents])
    gospa, rmse, false, anees = figures[scored].mean(axis=0)
    ignored = sum(replay.drops[i].get("distrusted peer", 0) for i in scored)
    return f"{gospa:6.3f} {rmse:7.3f} {false:6.2f} {anees:6.2f} {ignored:7}"


def main() -> None:
    """Print each trial with alignment on and off."""
    print(f"{'trial':16} align  GOSPA RMSE, m  false  ANEES ignored")
    for name in sys.argv[1:] or TRIALS:
        if not (DATA / TRIALS[name].bag).exists():
            print(f"{name:16} skipped: the recording is absent")
            continue
        for align in (True, False):
            print(f"{name:16} {'on' if align else 'off':5} {run(TRIALS[name], align=align)}", flush=True)


if __name__ == "__main__":
    main()
