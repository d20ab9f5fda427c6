"""Eight simulated hours of one robot, while targets and peers come and go over a lossy link.

A frame every 4 s keeps the run to minutes. Peers come back under new names or restart under their old ones.
"""

import gc
import resource
import sys
from collections.abc import Iterator
from types import FunctionType, ModuleType

import numpy as np

from gevo_ros.agent import Agent
from gevo_ros.evaluation.simulator import START
from gevo_ros.numerics.arrays import Floats
from gevo_ros.settings import LinkSettings, ModelSettings, Settings, TrackingSettings
from gevo_ros.transports.simulated import Fleet, Radio
from gevo_ros.values import SECOND, Detections

HOURS, TARGETS = 8, 8
STEP = 4
"""Seconds between frames."""
TARGET_LIFE, PEER_LIFE = 120.0, 150.0
"""Mean seconds."""
NOISE, SPEED = 0.02, 0.3
RADIO = Radio(loss=0.1, burst=3.0, jitter=0.2, duplicates=0.05)


def _agent(name: str, session: int, budget: float) -> Agent:
    model, tracking, link = (
        ModelSettings(noise=NOISE, speed=SPEED),
        TrackingSettings(coast=3.5 * STEP),
        LinkSettings(budget),
    )
    return Agent(Settings(name=name, rate=1 / STEP, model=model, tracking=tracking, link=link), session=session)


def _positions(random: np.random.Generator) -> Iterator[Floats]:
    """Yield where the targets are, at each frame. One that leaves is replaced elsewhere."""
    positions, velocities = random.uniform(0, 500, (TARGETS, 2)), random.normal(0, SPEED, (TARGETS, 2))
    while True:
        kick = random.normal(0, NOISE * STEP**0.5, (TARGETS, 2))
        new = random.random((TARGETS, 1)) < STEP / TARGET_LIFE
        positions = np.where(new, random.uniform(0, 500, (TARGETS, 2)), positions + STEP * (velocities + kick / 2))
        velocities = np.where(new, random.normal(0, SPEED, (TARGETS, 2)), velocities + kick)
        yield positions


def _detections(stamp: int, positions: Floats, robot: int, random: np.random.Generator) -> Detections:
    """Each robot sees six of the targets, most of the time, and some clutter."""
    visible = np.roll(positions, 3 * robot, axis=0)[:6][random.random(6) < 0.95]
    points = np.vstack([visible, random.uniform(0, 500, (random.poisson(0.2), 2))])
    deviations = np.roll([0.05, 0.5], robot)
    covariances = np.tile(np.diag(deviations**2), (len(points), 1, 1))
    return Detections(stamp, points + deviations * random.normal(size=points.shape), covariances)


def footprint(root: object) -> int:
    """Return the bytes of all the data that an object keeps alive."""
    found, todo, total = set(), [root], 0
    while todo:
        item = todo.pop()
        if id(item) not in found and not isinstance(item, type | ModuleType | FunctionType):
            found.add(id(item))
            total += sys.getsizeof(item)
            todo += [item.base] if isinstance(item, np.ndarray) else gc.get_referents(item)
    return total


def main() -> None:
    """Print each hour's memory and smallest eigenvalue of any published covariance."""
    random, resident = np.random.default_rng(0), _agent("resident", 0, 300.0)
    agents, truth = [resident], _positions(random)
    fleet, sessions, memory = Fleet(agents, RADIO, START), 0, []
    print("hour peer sessions tracks so far agent, kB process peak, MB smallest eigenvalue")
    for hour in range(HOURS):
        sizes, smallest, last_id = [], np.inf, 0
        for second in range(3600 * hour, 3600 * (hour + 1), STEP):
            stamp, positions = START + second * SECOND, next(truth)
            if random.random() < STEP / PEER_LIFE or len(agents) < 2:
                sessions += 1
                # Half of the newcomers are a restart of the last. A quarter bring a second peer.
                agents[1:] = [_agent(f"visitor{sessions // 2}", sessions, 300.0 * (sessions % 3))]
                agents += [_agent(f"guest{sessions}", sessions, 0.0)] if sessions % 4 == 0 else []
            for robot, agent in enumerate(agents):
                agent.observe(_detections(stamp, positions, robot, random), stamp)
            for _, index, output in fleet.advance(stamp + STEP * SECOND):
                if output.tracks is not None and len(output.tracks.ids):
                    smallest = np.minimum(smallest, np.linalg.eigvalsh(output.tracks.covariances).min())
                    last_id = max(last_id, int(output.tracks.ids.max()) * (index == 0))
            if second % (10 * STEP) == 0:
                resident.status(stamp + STEP * SECOND)
                sizes.append(footprint(resident))
        size, peak = np.mean(sizes) / 1e3, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        memory.append((size, peak))
        print(f"{hour + 1:4} {sessions:13} {last_id:13} {size:9.1f} {peak:16.1f} {smallest:19.1e}", flush=True)
    agent_growth, process_growth = np.max(memory[1:], axis=0) / memory[1] - 1
    print(f"Growth after the second hour: agent {agent_growth:.1%}, process {process_growth:.1%} (target: under 5%)")
    print(f"Numerical failures: {resident.status(stamp + STEP * SECOND).drops.get('numerical failure', 0)}")


if __name__ == "__main__":
    main()
