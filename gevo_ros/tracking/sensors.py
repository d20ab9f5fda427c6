"""What the tracker learns about each sensor: its period, view and clutter, and what its ids are worth."""

from __future__ import annotations

import math
import zlib
from collections.abc import Mapping
from typing import Final, NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Floats
from gevo_ros.tracking.visibility import View, widened
from gevo_ros.values import NEVER, Detections

MAX_SENSORS: Final = 64
_GAPS = 5
"""Intervals between detections whose median is taken as a sensor's period."""
_MEMORY = 30
"""Looks over which clutter and the field of view are averaged."""
_IDS_FADE = 0.99
_IDS_DOUBTED = 0.5
"""With this, one id that contradicts the positions has all ids ignored for 70 looks."""


class Sensor(NamedTuple):
    """One input, or one of the sensors that share an input."""

    source: int
    looked_at: int = NEVER
    detected_at: int = NEVER
    gaps: tuple[int, ...] = ()
    """The last few intervals between messages with detections."""
    looks: int = 0
    clutter: float = 0.0
    """Tracks a look that it started and that came to nothing."""
    spread: float = 0.0
    """The standard deviation of its detections' positions within a message, m."""
    view: View | None = None
    weak_share: float = 0.0
    """Of its detections."""
    wrong_ids: float = 0.0
    """A fading count of the looks in which its ids contradicted its positions."""
    fruitful: bool = False
    """Its detections have gone to a confirmed track at some time."""
    fruitless_since: int = NEVER
    """When its detections began to give no confirmed track; NEVER while they do."""
    fruitless: int = 0
    """Messages with detections since then."""
    weak: int = 0
    """How many of those had only detections too weak to start a track."""

    @property
    def period(self) -> int | None:
        """The usual time between its detections."""
        return sorted(self.gaps)[(len(self.gaps) - 1) // 2] if self.gaps else None

    @property
    def ids_hold(self) -> bool:
        """Whether its ids follow objects from one message to the next."""
        return self.wrong_ids < _IDS_DOUBTED

    def is_look(self, seen: Detections) -> bool:
        """Return whether a message says what is not there. Some detectors send empty ones between inferences."""
        period = self.period
        return bool(len(seen.values)) or (period is not None and seen.stamp - self.looked_at > 0.9 * period)

    def clutter_density(self, dimensions: int) -> float:
        """Return the false detections a look for each m² or m³, as if they were spread evenly like the others."""
        return self.clutter / (math.sqrt(12) * max(self.spread, 1.0)) ** dimensions

    def after(self, seen: Detections, positions: Floats, failed: int, weak: int, *, wrong_ids: bool) -> Sensor:
        """Return what is known after one more look, in which so many of its tentative tracks have `failed`."""
        gain, spread, gaps, detected_at = 1 / min(self.looks + 1, _MEMORY), self.spread, self.gaps, self.detected_at
        if len(positions) > 1 and (self.clutter or failed):
            now = math.sqrt(
                float(np.square(positions - positions.mean(axis=0)).sum()) / (positions.size - positions.shape[1])
            )
            spread += (now - spread) * (gain if spread else 1.0)
        if len(positions) and seen.stamp > detected_at:
            gaps, detected_at = (
                (*gaps[1 - _GAPS :], seen.stamp - detected_at) if detected_at > NEVER else (),
                seen.stamp,
            )
        return self._replace(
            looked_at=seen.stamp,
            detected_at=detected_at,
            gaps=gaps,
            looks=self.looks + 1,
            clutter=self.clutter + gain * (failed - self.clutter),
            spread=spread,
            view=self.view
            if seen.viewpoint is None or not len(positions)
            else widened(self.view, seen.viewpoint, positions),
            weak_share=self.weak_share + (weak - self.weak_share * len(positions)) / max(len(positions), _MEMORY),
            wrong_ids=_IDS_FADE * self.wrong_ids + wrong_ids,
        )

    def judged(self, stamp: int, *, fruitful: bool, weak: bool) -> Sensor:
        """Return this after a message with detections, which did or did not go to a confirmed track."""
        if fruitful:
            return self._replace(fruitful=True, fruitless_since=NEVER, fruitless=0, weak=0)
        since = self.fruitless_since if self.fruitless else stamp
        return self._replace(fruitless_since=since, fruitless=self.fruitless + 1, weak=self.weak + weak)


class Senses(NamedTuple):
    """All that the tracker holds beside its table."""

    sensors: Mapping[int, Sensor]
    odometry: Floats | None = None
    """The last pose (x, y, heading) of the robot's odometry frame."""
    creep: float = 0.0
    """How far that frame usually moves the tracks from one message to the next, m."""

    def sensor(self, seen: Detections) -> tuple[int, Sensor]:
        """Return the number of the sensor that these detections are from, and its record."""
        number = sensor_number(seen)
        return number, self.sensors.get(number) or Sensor(seen.source)

    def with_sensor(self, number: int, sensor: Sensor) -> Senses:
        """Return these with one record replaced. Past the limit, the sensor that has been silent longest goes."""
        sensors = {**self.sensors, number: sensor}
        if len(sensors) > MAX_SENSORS:
            del sensors[min(sensors, key=lambda key: sensors[key].looked_at)]
        return self._replace(sensors=sensors)


def sensor_number(seen: Detections) -> int:
    """Return a number that stands for the input and the sensor on it."""
    return seen.source << 32 | zlib.crc32(seen.sensor.encode(errors="replace"))
