"""How a peer's estimates compare with what this robot sees for itself, once any offset is taken out.

Real detectors' errors are larger than their covariances say, and persist. Whatever a peer's exceed its claims by is
added to them, so it counts for less. It is ignored only when that no longer helps, because its tracks lie beside the
real ones.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gevo_ros.alignment.frames import References
from gevo_ros.numerics.arrays import Floats
from gevo_ros.numerics.linalg import TINY, dot, weighted_trace
from gevo_ros.peers import causes
from gevo_ros.tracking.measurement import Measurements
from gevo_ros.values import NEVER, SECOND

_MEMORY = 40.0
"""Estimates over which the NIS is averaged; a third of that once it is known to be high, to catch up sooner."""
_CHANCE = 1.4
"""The mean NIS that true covariances exceed with a probability of 0.001."""
_OUTLIER = 6.0
"""A limit on the NIS of one estimate, as a multiple of the mean."""
_GROSS = 16.0
"""The mean NIS of errors that are four times what is claimed."""
_PATIENCE, _SENTENCE = 3 * SECOND, 10 * SECOND
"""For how long a fault must show, while an offset is looked for; and for how long after that the peer is ignored."""
_UNAVERAGED = 0.25
"""The share of the slack of large boxes that a peer's errors may take up before they are a fault."""


class Scatter(NamedTuple):
    """How far a peer's positions lie from this robot's own detections."""

    nis: float = 1.0
    """The mean for each row."""
    precision: float = 0.0
    """The mean inverse variance of those comparisons, 1 / m²."""

    @property
    def excess(self) -> float:
        """The variance, m², that it would take to explain that."""
        return (self.nis - 1.0) / self.precision if self.nis > _CHANCE else 0.0

    def after(self, vector: Floats, matrix: Floats) -> Scatter:
        """Return this with more innovations, given in information form: the method of moments."""
        count, trace = len(vector), weighted_trace(matrix, None) + TINY
        nis = float(np.minimum(dot(vector, vector) / trace, _OUTLIER * max(self.nis, 1.0)).sum()) / count
        gain, precision = (
            count / (count + _MEMORY / (3 if self.nis > _CHANCE else 1)),
            float((weighted_trace(matrix, matrix) / trace).sum()) / count + TINY,
        )
        before = self.precision or precision
        return Scatter(self.nis + gain * (nis - self.nis), before + gain * (precision - before))


class Trust(NamedTuple):
    """The evidence on one peer."""

    heard_at: int = NEVER
    compared_at: int = NEVER
    scatter: Scatter = Scatter()
    """Beyond what two views of a large object may honestly differ by."""
    excused: Scatter = Scatter()
    """With that left in. It is no fault, but an error all the same."""
    slack: float = 0.0
    """The mean variance that such views were allowed, m²."""
    cause: causes.Cause | None = None
    """What has lately seemed wrong with it."""
    since: int = NEVER
    until: int = NEVER
    """From when to when that has shown."""
    ignored_until: int = NEVER

    @property
    def excess(self) -> float:
        """The variance of position, m², that its claims lack."""
        return self.scatter.excess + min(self.excused.excess, _UNAVERAGED * self.slack)

    @property
    def doubted(self) -> bool:
        """Whether its errors may well exceed its claims."""
        return max(self.scatter.nis, self.excused.nis * bool(self.slack)) >= 1.0

    def compared(self, said: Measurements, known: References, now: int, *, guard: bool) -> Trust:
        """Return this after comparing some of its estimates with this robot's detections."""
        d = known.slack.shape[1]
        vector, matrix = said.information(known.x, known.P, d)
        trust = self._replace(compared_at=now, scatter=self.scatter.after(vector, matrix))
        if slack := float(weighted_trace(known.slack, None).sum()) / (d * len(vector)):
            P = known.P.copy()
            P[:, :d, :d] -= known.slack
            trust = trust._replace(excused=self.excused.after(*said.information(known.x, P, d)), slack=slack)
        if (nis := trust.scatter.nis) < _CHANCE**2:
            return trust
        cause = causes.systematic(vector, matrix, known.x[:, d : 2 * d])
        gross = nis > _GROSS
        return trust.showing(cause or (causes.overconfident(nis) if gross else None), now, guard=guard and gross)

    def showing(self, cause: causes.Cause | None, now: int, *, guard: bool = False) -> Trust:
        """Return this after a look that found a cause, or none. With `guard`, one that lasts silences the peer."""
        if cause is None:
            return self
        lasting = now - self.until <= _PATIENCE or now < self.ignored_until
        since = now - _PATIENCE if cause.certain else self.since if lasting else now
        until = now + _SENTENCE if guard and now - since >= _PATIENCE and not cause.own else self.ignored_until
        return self._replace(cause=cause, since=since, until=now, ignored_until=until)

    def verdict(self, now: int) -> causes.Cause | None:
        """Return what is wrong, if that has shown for long enough and lately."""
        ignored = now < self.ignored_until
        if self.cause is None or not (ignored or (self.until - self.since >= _PATIENCE > now - self.until)):
            return None
        treatment = "; it is ignored" if ignored else "; it counts for less" if self.excess else ""
        return self.cause if self.cause.own else self.cause._replace(text=self.cause.text + treatment)
