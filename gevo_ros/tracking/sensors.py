"""What the tracker learns about each of the robot's own sensors: its pace, view, misses, clutter and noise."""

from __future__ import annotations

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Final

import numpy as np

from gevo_ros.numerics.arrays import Floats
from gevo_ros.tracking.existence import Miss
from gevo_ros.tracking.noise import Noise, Sightlines
from gevo_ros.tracking.visibility import Sector
from gevo_ros.values import NEVER, SECOND, Detections, Mount

MAX_SENSORS: Final = 64
GLANCE: Final = SECOND * 9 // 100
"""Messages within this time are one look. They see much the same, or each holds only a part of what is seen."""
POLAR_HALF: Final = 1 << 32
"""The bit by which the number of a sensor's rays and ranges differs from that of its positions."""
INPUT_BIT: Final = 33
"""From this bit up, a sensor's number is that of its input."""
GAPS: Final = 5
"""The intervals between a sensor's detections that are remembered."""

_MEMORY = 30
"""Looks over which clutter is averaged. The chances of a miss and of a target's end are over as many events."""
_DETECTS, _LIFE = 0.8, 300.0
"""Presumed of a new sensor: its probability of detection, and the most looks for which it follows a target."""
_BEST = 0.95
"""A limit on the probability of detection."""
_CANDID = 0.25
"""The share of weak detections from which a detector is taken to report all that it doubts."""
_NOISELESS = 0.1
"""A mean NIS that noise of even a third of the claimed size exceeds."""
_REAL_BIRTHS = 0.05
"""Targets a look that are presumed to be new, against which a sensor's clutter is weighed."""


@dataclass
class Rate:
    """How often something happens for each unit of exposure, over the last `_MEMORY` times."""

    count: float
    exposure: float

    def after(self, count: float, exposure: float) -> Rate:
        """Return this with more of both."""
        kept = (1 - 1 / _MEMORY) ** count
        return Rate(kept * self.count + count, kept * self.exposure + exposure)


@dataclass
class Sensor:
    """One input, or one of the sensors that share an input. Each event works on its own copy."""

    number: int
    source: int
    misses: Rate
    """For each look at a target that the last look found."""
    ends: Rate
    """Of its confirmed tracks, for each look at one."""
    looked_at: int = NEVER
    detected_at: int = NEVER
    gaps: tuple[int, ...] = ()
    """The last few intervals between messages with detections."""
    period: int = 0
    """Their median; 0 while there are none."""
    looks: int = 0
    clutter: float = 0.0
    """Tracks a message that it started and that came to nothing."""
    spread: float = 0.0
    """The standard deviation of its detections' positions within a message, m."""
    viewpoint: Floats | None = None
    mount: Mount | None = None
    sector: Sector | None = None
    polar: tuple[str, ...] = ()
    """What it measures, unless that is positions."""
    targets: int = 0
    """The tracks that it has started, which says how well the sector is known."""
    noise: Noise = Noise()  # noqa: RUF009
    weak_share: float = 0.0
    """Of its detections."""
    wrong_ids: float = 0.0
    """A fading count of the looks in which its ids contradicted its positions."""
    signature: float = math.nan
    """A number that changes whenever its detections do."""
    changed_at: int = NEVER
    jitter: float = 0.0
    """The NIS of its noise until they last changed. A sensor with none, as in a simulator, may well repeat itself."""
    fruitful: bool = False
    """Its detections have gone to a confirmed track at some time."""
    fruitless_since: int = NEVER
    """When its detections began to give no confirmed track."""
    fruitless: int = 0
    """Messages with detections since then."""
    weak: int = 0
    """How many of those had only detections too weak to start a track."""

    @staticmethod
    def of(sensors: Mapping[int, Sensor], number: int) -> Sensor:
        """Return a copy of the sensor with this number, or a new one."""
        if (known := sensors.get(number)) is None:
            return Sensor(number, number >> INPUT_BIT, Rate(1.0, 1 / (1 - _DETECTS)), Rate(1.0, _LIFE))
        return Sensor(**vars(known))

    def frozen(self, coast: int) -> bool:
        """Return whether it has repeated the same detections for longer than a track would outlive them."""
        return self.jitter > _NOISELESS and self.detected_at - self.changed_at > max(coast, GAPS * self.period)

    def is_look(self, seen: Detections) -> bool:
        """Return whether a message says what is not there. Some detectors send empty ones between inferences."""
        return bool(len(seen.values)) or (self.period > 0 and seen.stamp - self.looked_at > 0.9 * self.period)

    @property
    def miss(self) -> Miss:
        """What a miss means."""
        detects = 1.0 - self.misses.count / self.misses.exposure
        return Miss(min(max(detects, 0.0), _BEST), -math.expm1(-max(self.ends.count / self.ends.exposure, 1 / _LIFE)))

    @property
    def sees_behind(self) -> float:
        """The probability that it reports a target behind another, as one does that reports all that it doubts."""
        return min(self.weak_share / _CANDID, 1.0)

    @property
    def false_tracks(self) -> float:
        """Its clutter in one look."""
        return self.clutter * max(GLANCE / (self.period or GLANCE), 1.0)

    @property
    def newborn(self) -> float:
        """The log-odds of a track that it has just started, before those of the detection itself."""
        return -math.log1p(self.false_tracks / _REAL_BIRTHS)

    def clutter_density(self, dimensions: int) -> float:
        """Return the false detections a look for each m² or m³, as if they were spread evenly like the others."""
        return self.false_tracks / (math.sqrt(12) * max(self.spread, 1.0)) ** dimensions

    def note_look(self, seen: Detections, dimensions: int, failed: int, weak: int) -> None:
        """Take in one more message, which has so many `weak` detections, and ends so many tentative tracks."""
        gain, positions = 1 / min(self.looks + 1, _MEMORY), seen.values[:, :dimensions]
        if len(positions) > 1 and (self.clutter or failed):
            centred = positions - positions.sum(axis=0) / len(positions)
            spread = math.sqrt(np.vdot(centred, centred) / (positions.size - dimensions))
            self.spread += (spread - self.spread) * (gain if self.spread else 1.0)
        if len(positions) and seen.stamp > self.detected_at:
            if self.detected_at > NEVER:
                self.gaps = (*self.gaps[1 - GAPS :], seen.stamp - self.detected_at)
                self.period = sorted(self.gaps)[(len(self.gaps) - 1) // 2]
            self.detected_at = seen.stamp
        self.looked_at, self.looks, self.viewpoint = seen.stamp, self.looks + 1, seen.viewpoint
        self.mount, self.polar = seen.mount, seen.polar
        self.weak_share += (weak - self.weak_share * len(positions)) / max(len(positions), _MEMORY)
        self.clutter += gain * (failed - self.clutter)

    def repeats(self, stamp: int, signature: float) -> bool:
        """Note a message's `signature`, and return whether it only repeats the last."""
        if not (same := math.isclose(signature, self.signature, rel_tol=1e-13)):
            self.signature, self.changed_at = signature, stamp
        return same

    def note_noise(self, lines: Sightlines, vector: Floats, matrix: Floats) -> None:
        """Take in the noise of some detections, in information form."""
        self.noise, nis = self.noise.learnt(lines, vector, matrix)
        self.jitter += (min(nis, 1.0) - self.jitter) / _MEMORY

    def note_misfit(self, nis: Floats) -> None:
        """Take in the NIS of some rays or ranges, for each row."""
        self.noise = self.noise.matched(nis)

    def note_fruit(self, stamp: int, *, fruitful: bool, weak: bool) -> None:
        """Take in a message with detections, which did or did not go to a confirmed track."""
        if fruitful:
            self.fruitful, self.fruitless, self.weak = True, 0, 0
        else:
            self.fruitless_since = self.fruitless_since if self.fruitless else stamp
            self.fruitless, self.weak = self.fruitless + 1, self.weak + weak


def with_sensor(sensors: Mapping[int, Sensor], number: int, sensor: Sensor) -> Mapping[int, Sensor]:
    """Return the sensors with one replaced. Past the limit, the one that has been silent longest goes."""
    sensors = {**sensors, number: sensor}
    if len(sensors) > MAX_SENSORS:
        del sensors[min(sensors, key=lambda key: sensors[key].looked_at)]
    return sensors


def sensor_number(seen: Detections) -> int:
    """Return a number that stands for the input, in its upper bits, and the sensor on it."""
    return seen.source << INPUT_BIT | POLAR_HALF * bool(seen.polar) | zlib.crc32(seen.sensor.encode(errors="replace"))
