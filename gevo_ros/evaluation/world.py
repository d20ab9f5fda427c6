"""A simulated world with the flaws of a real one: targets that come and go, walls, and sensors that err and invent.

Everything is in the plane, and times are seconds from the start. `simulator.Scene` is its opposite: a scene that the
tracker's models fit exactly.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from gevo_ros.evaluation.simulator import START
from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.values import Detections, nanoseconds

_LEG: Final = 5.0
"""Beats between the waypoints of a path."""
_TURN: Final = 0.6
"""Standard deviation of the turn at a waypoint, radians."""
_STANDING: Final = 0.2
"""Share of the targets that never move."""
_MEMORY: Final = 4.0
"""Beats after which a persistent error has lost 1 - 1/e of its correlation."""
_PHANTOM_LIFE: Final = 2.0
"""Beats, on average."""
_PHANTOM_DETECTED: Final = 0.75


@dataclass(frozen=True)
class Sensor:
    """A robot that stands still and looks all round."""

    name: str
    place: tuple[float, float]
    reach: float
    """Metres."""
    rate: float
    """Hz."""
    noise: float
    """Standard deviation along each axis, m. It is what the detections state."""
    detected: float = 0.9
    """Chance that a look finds a target in view."""
    persistent: float = 0.0
    """Share of the variance that lasts from look to look, which the detections do not state."""
    clutter: float = 0.0
    """False detections in a look, each in a new place, before walls hide some."""
    phantoms: float = 0.0
    """False objects at a time, each detected in one place for a while, before walls hide some."""
    scored: bool = False
    """Detections have scores, which tend to be lower for false ones."""
    latency: float = 0.05
    """Seconds from a look to its message."""


@dataclass(frozen=True)
class Scale:
    """How large and how fast a world is."""

    radius: float
    """Metres from the origin, beyond which targets turn back."""
    speed: float
    """Of the fastest targets, m/s."""
    beat: float = 1.0
    """Seconds that play the part of one second among people: turns and flaws take so many times as long."""

    @property
    def agility(self) -> float:
        """The `model.noise` that covers the fastest target's turns, m/s in one second."""
        return self.speed * _TURN / math.sqrt(self.beat)


class World:
    """Targets on smooth random paths. Walls are pairs of end points: they block sight, but not the way."""

    def __init__(self, scale: Scale, targets: int, seconds: float, walls: Floats, seed: int) -> None:
        """Draw about so many `targets` at a time. A third stay throughout, and the others give way to new ones."""
        self.scale, self.seconds, self.walls, self.seed = scale, seconds, walls, seed
        random = np.random.default_rng([seed, 0])
        handovers = np.where(np.arange(targets) % 3, random.uniform(0, seconds, targets), math.inf)
        self._first = np.concatenate([np.full(targets, -math.inf), handovers])
        self._last = np.concatenate([handovers, np.full(targets, math.inf)])
        self._paths = _paths(scale, 2 * targets, seconds, random)

    def truth(self, time: float) -> tuple[Ints, Floats]:
        """Return the numbers (k) and the positions (k, 2) of the targets that exist."""
        present = np.flatnonzero((self._first <= time) & (time < self._last))
        return present, self._paths(time)[present]

    def looks(self, sensor: Sensor, stream: int) -> Iterator[Detections]:
        """Yield a sensor's messages. Sensors with different `stream` numbers err independently."""
        random, period = np.random.default_rng([self.seed, 1, stream]), 1 / sensor.rate
        kept = math.exp(-period / (_MEMORY * self.scale.beat))
        survives = math.exp(-period / (_PHANTOM_LIFE * self.scale.beat))
        lasting, fresh = sensor.noise * np.sqrt([sensor.persistent, 1 - sensor.persistent])
        biases = random.normal(size=(len(self._first), 2))

        def scattered(mean: float) -> Floats:
            return np.asarray(sensor.place + _in_disc(sensor.reach, random.poisson(mean), random))

        phantoms = scattered(sensor.phantoms)
        for time in np.arange(random.uniform(0, period), self.seconds, period).tolist():
            biases = kept * biases + random.normal(scale=math.sqrt(1 - kept**2), size=biases.shape)
            phantoms = phantoms[random.random(len(phantoms)) < survives]
            phantoms = np.concatenate([phantoms, scattered(sensor.phantoms * (1 - survives))])
            numbers, targets = self.truth(time)
            found = in_view(sensor, self.walls, targets) & (random.random(len(targets)) < sensor.detected)
            false = np.concatenate(
                [phantoms[random.random(len(phantoms)) < _PHANTOM_DETECTED], scattered(sensor.clutter)]
            )
            false = false[in_view(sensor, self.walls, false)]
            places = np.concatenate([targets[found] + lasting * biases[numbers[found]], false])
            real = np.arange(len(places)) < found.sum()
            scores = np.clip(random.normal(np.where(real, 0.78, 0.48), 0.14), 0.05, 0.99)
            yield Detections(
                stamp(time),
                places + random.normal(scale=fresh, size=places.shape),
                np.tile(sensor.noise**2 * np.eye(2), (len(places), 1, 1)),
                scores=scores if sensor.scored else None,
                viewpoint=np.array([*sensor.place, 0.0]),
            ).take(random.permutation(len(places)))


def stamp(time: float) -> int:
    """Return the nanoseconds of a time in the world."""
    return START + nanoseconds(time)


def in_reach(sensor: Sensor, points: Floats) -> Bools:
    """Return which points (k, 2) the sensor would see if there were no walls."""
    return np.asarray(np.hypot(*(points - sensor.place).T) <= sensor.reach)


def in_view(sensor: Sensor, walls: Floats, points: Floats) -> Bools:
    """Return which points (k, 2) are in reach, with none of the walls (w, 2, 2) across the line of sight."""
    sights, (one, other) = (points - sensor.place)[:, None], (walls - sensor.place).swapaxes(0, 1)
    between_ends = _cross(sights, one) * _cross(sights, other) < 0
    beyond = _cross(other - one, -one) * _cross(other - one, sights - one) < 0
    return np.asarray(in_reach(sensor, points) & ~(between_ends & beyond).any(axis=1))


def wall_before(sensor: Sensor, bearing: float, distance: float, length: float) -> Sequence[Floats]:
    """Return the ends of a wall that faces a sensor."""
    ahead = np.array([math.cos(bearing), math.sin(bearing)])
    middle, half = sensor.place + distance * ahead, length / 2 * np.array([-ahead[1], ahead[0]])
    return middle - half, middle + half


def _cross(a: Floats, b: Floats) -> Floats:
    return np.asarray(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])


def _in_disc(radius: float, count: int, random: np.random.Generator) -> Floats:
    distances, bearings = radius * np.sqrt(random.random(count)), random.uniform(0, math.tau, count)
    return np.column_stack([distances * np.cos(bearings), distances * np.sin(bearings)])


def _paths(scale: Scale, count: int, seconds: float, random: np.random.Generator) -> PPoly:
    """Return a spline from time to positions (count, 2), through waypoints that lie a steady stride apart."""
    leg = _LEG * scale.beat
    times = leg * np.arange(-1, math.ceil(seconds / leg) + 2)
    strides = leg * scale.speed * random.uniform(0.35, 1, count) * (random.random(count) >= _STANDING)
    points, headings = [_in_disc(scale.radius, count, random)], random.uniform(0, math.tau, count)
    for _ in times[1:]:
        x, y = points[-1].T
        inward = (np.arctan2(-y, -x) - headings + math.pi) % math.tau - math.pi
        leaving = np.hypot(x + strides * np.cos(headings), y + strides * np.sin(headings)) > scale.radius
        headings = headings + np.where(leaving, inward.clip(-2 * _TURN, 2 * _TURN), random.normal(0, _TURN, count))
        points.append(points[-1] + strides[:, None] * np.column_stack([np.cos(headings), np.sin(headings)]))
    if not count:  # SciPy 1.8 cannot fit no paths.
        return PPoly(np.zeros((1, 1, 0, 2)), times[[0, -1]])
    return CubicSpline(times, np.array(points), bc_type="natural")
