"""The rays and ranges that no track explains, from this robot and its peers, kept until they fix a target."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Final, NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.numerics.columns import take
from gevo_ros.tracking.polar import Polar
from gevo_ros.tracking.sensors import MAX_SENSORS, sensor_number
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import NEVER, SECOND, Detections, nanoseconds

LOOKS: Final = 5
"""A limit on work: the looks that are kept of one sensor."""
_STRAY = 1.0
"""Metres that a target may have moved while a sighting of it is still kept past the coasting time."""
_LONGEST = 10 * SECOND
"""A limit on that time, however slow the targets are."""


class Leftovers(NamedTuple):
    """What no track took of one look. There may be nothing."""

    seen: Detections
    """With the noise that the sensor has been found to have."""
    polar: Polar
    evidence: Floats
    origins: Ints
    """For the track that each may begin."""

    def take(self, entries: Ints) -> Leftovers:
        """Return these of the entries."""
        return Leftovers(
            self.seen.take(entries), take(self.polar, entries), self.evidence[entries], self.origins[entries]
        )


class Loose(NamedTuple):
    """The leftovers of each sensor that has some, by its number, with the latest look first."""

    looks: Mapping[int, tuple[Leftovers, ...]]
    due: int = NEVER
    """When they may next be searched for targets."""
    paired: Mapping[int, tuple[int, int]] = {}
    """By origin, those that were of a likely target: since when that has held, and an origin that names it."""

    def with_look(self, number: int, look: Leftovers, since: int) -> Loose:
        """Return these with one more look, and none from before `since`.

        The two latest looks of a sensor tell what it sees now. The others are spread out, for the longest baseline.
        """
        if not (self.looks or len(look.origins)):
            return self
        looks = [look, *(old for old in self.looks.get(number, ()) if old.seen.stamp >= since)]
        if len(looks) > LOOKS:
            stamps = np.array([each.seen.stamp for each in looks])
            del looks[2 + int(np.argmin(stamps[1:-2] - stamps[3:]))]
        others = {key: old for key, old in self.looks.items() if key != number and old[0].seen.stamp >= since}
        return self._replace(looks=_occupied(dict([*others.items(), (number, tuple(looks))][-MAX_SENSORS:])))

    def followed(self, sightings: Sequence[Leftovers], now: int) -> tuple[Loose, int]:
        """Return these with some sightings noted as a likely target's, and for how long that has held."""
        origins, sensors = [int(sighting.origins[0]) for sighting in sightings], defaultdict(set)
        for origin, sighting in zip(origins, sightings, strict=True):
            sensors[self.paired.get(origin)].add(sensor_number(sighting.seen))
        lasting = min((mark for mark, its in sensors.items() if mark and len(its) > 1), default=(now, origins[0]))
        held = {origin for looks in self.looks.values() for look in looks for origin in look.origins.tolist()}
        paired = {origin: mark for origin, mark in self.paired.items() if origin in held}
        return self._replace(paired=paired | dict.fromkeys(origins, lasting)), now - lasting[0]

    def without(self, origins: Ints) -> Loose:
        """Return these without the entries that have some origins."""
        looks = {
            number: tuple(look.take((~np.isin(look.origins, origins)).nonzero()[0]) for look in looks)
            for number, looks in self.looks.items()
        }
        return self._replace(looks=_occupied(looks))

    def latest(self, since: int) -> list[Leftovers]:
        """Return each sensor's last look, if it has leftovers from `since` on."""
        lasts = (looks[0] for _, looks in sorted(self.looks.items()))
        return [last for last in lasts if len(last.origins) and last.seen.stamp >= since]


def lifetime(tracker: Tracker) -> int:
    """Return for how long leftovers are kept."""
    return max(tracker.coast, min(nanoseconds(_STRAY / tracker.motion.speed), _LONGEST))


def _occupied(looks: Mapping[int, tuple[Leftovers, ...]]) -> Mapping[int, tuple[Leftovers, ...]]:
    return {number: each for number, each in looks.items() if any(len(look.origins) for look in each)}
