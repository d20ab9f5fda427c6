"""Ten simulated drones, and four cameras that each see only rays: with 3 mrad of noise, 10% missed, and clutter."""

from __future__ import annotations

import argparse
import math
import statistics
import sys
from collections.abc import Iterator, Sequence

import numpy as np

from gevo_ros.agent import Agent
from gevo_ros.bags.events import Event, Step, Truth
from gevo_ros.evaluation.scores import GRACE
from gevo_ros.evaluation.simulator import START
from gevo_ros.evaluation.trial import PERFECT, Result, measure
from gevo_ros.numerics.arrays import Floats
from gevo_ros.parameters.names import settings_from
from gevo_ros.transports.simulated import Fleet
from gevo_ros.values import Detections, Mount, nanoseconds

_DRONES, _CAMERAS, _STEP = 10, 4, 0.025
"""Each step one camera looks, so that each does at 10 Hz."""
_NOISE, _MISSED, _CLUTTER = 0.003, 0.1, 0.5
_VIEW = np.array([[0.0, np.inf], [-0.7, 0.7], [0.0, 0.8]])
_MIDDLE = np.array([0.0, 0.0, 30.0])


def _mount(camera: int) -> Mount:
    """Return a camera on the ground 80 m out, which faces the middle."""
    x, y = math.cos(angle := math.tau * camera / _CAMERAS), math.sin(angle)
    return Mount(np.array([80 * x, 80 * y, 0.0]), np.array([[-x, y, 0.0], [-y, -x, 0.0], [0.0, 0.0, 1.0]]), _VIEW)


def _look(stamp: int, mount: Mount, drones: Floats, random: np.random.Generator) -> Detections:
    x, y, z = ((drones - mount.position) @ mount.rotation).T
    rays, (least, most) = np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]), _VIEW[1:].T
    rays = rays[((rays > least) & (rays < most)).all(axis=1) & (random.random(len(rays)) > _MISSED)]
    rays = np.vstack([random.normal(rays, _NOISE), random.uniform(least, most, (random.poisson(_CLUTTER), 2))])
    covariances = np.tile(_NOISE**2 * np.eye(2), (len(rays), 1, 1))
    return Detections(stamp, random.permutation(rays), covariances, polar=("bearing", "elevation"), mount=mount)


def _events(agents: Sequence[Agent], seconds: float, seed: int) -> Iterator[Event]:
    """The drones' velocities wander by 1 m/s in a second, and a slack spring keeps them over the field."""
    random, fleet, stamp = np.random.default_rng(seed), Fleet(agents, PERFECT, START), START
    places, velocities = _MIDDLE + random.uniform(-1, 1, (_DRONES, 3)) * (30, 30, 15), random.normal(0, 2, (_DRONES, 3))
    for step in range(round(seconds / _STEP)):
        stamp, camera = START + nanoseconds(step * _STEP), step % _CAMERAS
        yield from map(Step._make, fleet.advance(stamp))
        agents[camera].observe(_look(stamp, _mount(camera), places, random), stamp)
        if not camera:
            yield Truth(stamp, places, range(_DRONES))
        places = places + _STEP * velocities
        pull = 0.02 * (places - _MIDDLE) + 0.1 * velocities
        velocities = velocities - _STEP * pull + random.normal(0, _STEP**0.5, places.shape)
    yield from map(Step._make, fleet.advance(stamp + GRACE))


def run(seconds: float = 30.0, seed: int = 0, fusion: str = "dkf", budget: float = 600.0) -> Result:
    """Run an agent for each camera, over UDP in format 3. The scores count from the first look."""
    link = {"link.format": 3, "link.transport": "udp", "link.bytes_per_second": budget}
    values = {"model.dimensions": 3, "fusion": fusion, **link}
    agents = [Agent(settings_from(values, namespace=f"cam{camera}", node="tracker")) for camera in range(_CAMERAS)]
    return measure(_events(agents, seconds, seed), _CAMERAS)


def main(arguments: Sequence[str] = ()) -> None:
    """Print the median agent's figures for each seed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--fusion", default="dkf", choices=("dkf", "ci"))
    options = parser.parse_args(arguments)
    print("Targets on 600 B/s: held at least 0.9, false at most 0.3, ANEES at most 1.3")
    for seed in range(options.seeds):
        result = run(seed=seed, fusion=options.fusion)
        names = "held", "false", "rmse", "anees"
        figures = (f"{name} {statistics.median(getattr(one, name) for one in result.agents):.3f}" for name in names)
        print(f"seed {seed}: {', '.join(figures)}, at most {max(result.peak_bytes_per_second):.0f} B/s")


if __name__ == "__main__":
    main(sys.argv[1:])
