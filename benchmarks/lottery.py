"""Does sharing help, and never hurt? Draws random fleets, runs each alone and sharing, and judges the difference.

A seed draws the scale, the targets, the walls, each sensor's flaws and the link. The agents are told the scale and the
sensors' noise, and nothing of the flaws or the walls. The exit code is 1 if any fleet breaks a promise.
"""

from __future__ import annotations

import argparse
import math
import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Final, NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from benchmarks.lottery_judge import Figures, Snapshot, judge
from gevo_ros.agent import Agent
from gevo_ros.commands._options import add_jobs
from gevo_ros.evaluation.workers import workers
from gevo_ros.evaluation.world import Scale, Sensor, World, stamp, wall_before
from gevo_ros.settings import LinkSettings, ModelSettings, Settings, SettingsError, TrackingSettings
from gevo_ros.transports.simulated import Fleet, Radio
from gevo_ros.values import Detections, Tracks, nanoseconds

BEATS: Final = 25.0
"""The length of a run."""
_WARM_UP: Final = 5.0
"""Beats before the first snapshot. There are four in each beat from then on."""
_TOPIC_FACTOR: Final = 4
"""Format 1 gets this many times the budget, for its larger packets and numbers."""


class Place(NamedTuple):
    """A kind of world."""

    scale: Scale
    cutoff: float
    """Metres within which a track holds a target. Sensors' noise is 6 to 18% of it."""


PLACES: Final = {
    "warehouse": Place(Scale(radius=15.0, speed=1.4), 0.8),
    "junction": Place(Scale(radius=90.0, speed=8.0), 2.5),
    "strait": Place(Scale(radius=1000.0, speed=6.0, beat=8.0), 30.0),
}


@dataclass(frozen=True)
class Ticket:
    """All that one seed draws."""

    place: str
    world: World
    sensors: tuple[Sensor, ...]
    radio: Radio
    fusion: str
    budget: float

    def __str__(self) -> str:
        return (
            f"{self.place}, {len(self.sensors)} robots, {self.fusion}, {self.budget:.0f} B/s, "
            f"{self.radio.loss:.0%} lost, {self.radio.delay:g} s late"
        )


def draw(seed: int, beats: float = BEATS) -> Ticket:
    """Return a seed's fleet. Successive seeds take the places in turn."""
    random, place = np.random.default_rng(seed), list(PLACES)[seed % len(PLACES)]
    (scale, cutoff), robots, targets = PLACES[place], int(random.integers(2, 5)), int(random.integers(5, 19))

    def flaw(chance: float, low: float, high: float) -> float:
        return float(random.uniform(low, high)) if random.random() < chance else 0.0

    sensors, walls = [], []
    for index in range(robots):
        bearing, out = math.tau * (index + random.uniform(0, 0.5)) / robots, scale.radius * random.uniform(0.25, 0.6)
        sensor = Sensor(
            name=f"robot{index + 1}",
            place=(out * math.cos(bearing), out * math.sin(bearing)),
            reach=scale.radius * random.uniform(0.7, 1.2),
            rate=random.uniform(4, 14) / scale.beat,
            noise=cutoff * random.uniform(0.06, 0.18),
            detected=random.uniform(0.75, 0.97),
            persistent=flaw(0.3, 0.3, 0.6),
            clutter=flaw(0.7, 0.05, 0.6),
            phantoms=flaw(0.5, 0.2, 1.5),
            scored=bool(random.random() < 0.5),
            latency=random.uniform(0.02, 0.15),
        )
        sensors.append(sensor)
        if length := flaw(0.5, 0.1, 0.25) * scale.radius:
            inward = bearing + math.pi + random.uniform(-1, 1)
            walls.append(wall_before(sensor, inward, scale.radius * random.uniform(0.15, 0.3), length))
    world = World(scale, targets, beats * scale.beat, np.reshape(walls, (-1, 2, 2)), seed)
    radio = Radio(loss=round(flaw(0.6, 0.03, 0.25), 2), delay=round(0.005 + flaw(0.6, 0.02, 0.2), 3), seed=seed)
    independent = not any(sensor.persistent for sensor in sensors)
    fusion = "dkf" if independent and random.random() < 0.7 else "ci"
    budget = (250 + 20 * targets) * 2 ** random.uniform(0, 2) / math.sqrt(scale.beat)
    return Ticket(place, world, tuple(sensors), radio, fusion, round(budget))


def play(ticket: Ticket, wire_format: int) -> Figures:
    """Run a fleet alone, and then sharing with a station that listens, and judge it."""
    world, scale = ticket.world, ticket.world.scale
    transport, budget = ("topic", _TOPIC_FACTOR * ticket.budget) if wire_format == 1 else ("udp", ticket.budget)
    common = Settings(
        rate=10 / scale.beat,
        fusion=ticket.fusion,
        model=ModelSettings(noise=scale.agility, speed=scale.speed),
        tracking=TrackingSettings(coast=scale.beat, history=1 + scale.beat / 4),
        link=LinkSettings(format=wire_format, transport=transport, bytes_per_second=float(budget)),
    )
    robots = [replace(common, name=sensor.name) for sensor in ticket.sensors]
    times = np.arange(_WARM_UP * scale.beat, world.seconds, scale.beat / 4).tolist()
    agenda: list[tuple[int, int, Detections | None]] = [(stamp(time), 0, None) for time in times]
    for index, sensor in enumerate(ticket.sensors):
        agenda += [(seen.stamp + nanoseconds(sensor.latency), index, seen) for seen in world.looks(sensor, index)]
    agenda.sort(key=lambda entry: entry[0])
    alone = _run([replace(robot, reduction="none") for robot in robots], ticket.radio, agenda)
    shared = _run([*robots, replace(common, name="station", inputs=())], ticket.radio, agenda)
    snapshots = [Snapshot(world.truth(time)[1], *both) for time, *both in zip(times, alone, shared, strict=True)]
    return judge(snapshots, ticket.sensors, world.walls, PLACES[ticket.place].cutoff)


def _run(
    settings: Sequence[Settings], radio: Radio, agenda: Sequence[tuple[int, int, Detections | None]]
) -> list[list[Tracks]]:
    """Hand each robot its detections when they are due, and at each entry with none return all agents' tracks."""
    agents, pictures = [Agent(entry) for entry in settings], []
    fleet = Fleet(agents, radio, stamp(0))
    for now, index, seen in agenda:
        for _ in fleet.advance(now):
            pass
        if seen is None:
            pictures.append([agent.tracks(now) for agent in agents])
        else:
            agents[index].observe(seen, now)
    return pictures


def _row(wire_format: int, seed: int) -> tuple[bool, str]:
    ticket = draw(seed)
    f = play(ticket, wire_format)
    return not f.broken, (
        f"| {seed} | {ticket} | {f.own_view:.2f} | {f.beyond_reach:.2f} | {f.behind_walls:.2f} "
        f"| {f.false_at_station:.2f} ({f.false_alone:.2f}) | {f.anees:.2f} ({f.anees_alone:.2f}) "
        f"| {', '.join(f.broken)} |"
    ).replace(" nan ", " - ")


def main() -> int:
    """Print a row for each fleet, and return the exit code."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.lottery", description=__doc__)
    parser.add_argument("first", nargs="?", type=int, default=0, metavar="FIRST", help="first seed (default: 0)")
    parser.add_argument("count", nargs="?", type=int, default=30, metavar="COUNT", help="fleets (default: 30)")
    parser.add_argument("--format", type=int, default=3, metavar="N", help="link.format (default: 3)")
    add_jobs(parser)
    options = parser.parse_args()
    if options.first < 0 or options.count < 1:
        parser.error("FIRST must be at least 0, and COUNT at least 1")
    try:
        Settings(link=LinkSettings(format=options.format))
    except SettingsError as error:
        parser.error(str(error))
    print("| Seed | Fleet | Own view | Beyond reach | Behind walls | False (alone) | ANEES (alone) | Broken |")
    kept = 0
    with workers(int(options.jobs)) as apply:
        for right, row in apply(partial(_row, options.format), range(options.first, options.first + options.count)):
            kept += right
            print(row, flush=True)
    print(f"{kept} of {options.count} fleets kept every promise.")
    return int(kept < options.count)


if __name__ == "__main__":
    sys.exit(main())
