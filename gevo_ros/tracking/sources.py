"""All that is learnt of the sources, which are the robot's inputs and its peers: who looks where, and how well."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Floats, Ints, some
from gevo_ros.numerics.columns import filled
from gevo_ros.tracking import existence, visibility
from gevo_ros.tracking.polar import in_view
from gevo_ros.tracking.reliability import Reliability
from gevo_ros.tracking.sensors import GLANCE, Sensor
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import NEVER


class Sources(NamedTuple):
    """The arrays have an entry for each of the table's columns."""

    sensors: Mapping[int, Sensor]
    """Those of the inputs, by their numbers."""
    active_at: Ints
    """When each last looked or spoke."""
    understood: Floats
    """The share of what each has lately said that was about a known track. Of the rest, its silence cannot be told."""
    hulls: Floats
    reliability: Reliability

    @staticmethod
    def unknown(count: int) -> Sources:
        """Return sources that have said nothing."""
        return Sources(
            {}, filled(NEVER, count), np.ones(count), visibility.no_hulls(count), Reliability.presumed(count)
        )

    def with_new(self, source: int) -> Sources:
        """Return these with a source of which nothing is known, perhaps in the place of one that has left."""
        known = len(self.active_at)
        fresh = Sources.unknown(max(source + 1, known))
        others = np.delete(np.arange(known), source) if source < known else slice(known)
        for new, old in zip((*fresh[1:-1], *fresh.reliability), (*self[1:-1], *self.reliability), strict=True):
            new[others] = old[others]
        return fresh._replace(sensors=self.sensors)

    def active(self, source: int, now: int, share: float) -> Sources:
        """Return these after one has looked or spoken, and this `share` of it was understood."""
        active_at, understood = self.active_at.copy(), self.understood.copy()
        active_at[source], understood[source] = now, min(share, (share + understood[source]) / 2)
        return Sources(self.sensors, active_at, understood, self.hulls, self.reliability)

    def odds(self, tracker: Tracker, table: Table, now: int) -> Floats:
        """Return the log-odds that each track is real and still there, by all sources."""
        if np.count_nonzero(self.active_at > NEVER) < 2:
            return existence.together(table, now - tracker.coast)
        views = self._views(tracker, table, now) if some(table.odds <= 0) else None
        return self.reliability.odds(tracker, table, views, now)

    def learnt(self, tracker: Tracker, table: Table, now: int, elapsed: int) -> Sources:
        """Return these after learning from the time that has `elapsed`."""
        confirmed, coast, sensors = tracker.confirmed(table), tracker.coast, dict(self.sensors)
        living = confirmed & tracker.alive(table, now)
        ended = confirmed & ~living & (table.seen >= now - coast - elapsed)
        for number, sensor in self.sensors.items():
            its = table.sensor == number
            # Of a detector that loses what is merely hidden, a target's end cannot be told.
            counts = (
                np.count_nonzero(its & ended) * sensor.sees_behind,
                np.count_nonzero(its & living) * elapsed / max(sensor.period, GLANCE),
            )
            sensors[number] = replace(sensor, ends=sensor.ends.after(*counts))
        if np.count_nonzero(self.active_at > NEVER) < 2:
            return self._replace(sensors=sensors)
        held = living[:, None] & (table.odds > 0) & ~table.relayed & (table.seen_by >= now - coast)
        grown = self._replace(sensors=sensors, hulls=visibility.hulls(self.hulls, table.x, held, elapsed / coast))
        views = grown._views(tracker, table, now)
        return grown._replace(reliability=self.reliability.learnt(tracker, table, views, now, elapsed))

    def _views(self, tracker: Tracker, table: Table, now: int) -> Floats:
        """Return (T, S) the probability that each track lies in the view of each source that is at work."""
        views = 1.0 * visibility.within(self.hulls, table.x)
        posed = set()
        for sensor in self.sensors.values():
            if sensor.looked_at >= now - 2 * tracker.coast and (inside := _view(sensor, table)) is not None:
                views[:, sensor.source] = np.maximum(views[:, sensor.source] * (sensor.source in posed), inside)
                posed.add(sensor.source)
        seeing: Floats = views * (self.understood * (self.active_at >= now - 2 * tracker.coast))
        return seeing


def _view(sensor: Sensor, table: Table) -> Floats | None:
    """Return the probability that each track lies in a sensor's view, or None if its pose is not known."""
    limited = None if sensor.mount is None else 1.0 * in_view(sensor.mount, table.x[:, : table.dimensions])
    if sensor.sector is None or sensor.viewpoint is None:
        return limited
    # Of n targets spread evenly over a view, the outermost lies about 1 / n of it from the edge.
    inside: Floats = np.exp(-sensor.targets * sensor.sector.beyond(*visibility.polar(sensor.viewpoint, table.x)))
    return inside if limited is None else inside * limited
