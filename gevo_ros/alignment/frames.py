"""What is known of one peer's frame: its offset, how its errors behave, and whether to correct it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gevo_ros.alignment.filter import Drift
from gevo_ros.alignment.fitting import Fit, fit
from gevo_ros.alignment.offsets import Offset, moved, sensitivity
from gevo_ros.alignment.registration import Registration
from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.numerics.columns import find
from gevo_ros.numerics.linalg import eye, transpose, weighted_trace
from gevo_ros.tracking.measurement import Measurements
from gevo_ros.values import NEVER

_SIGNIFICANT = 21.0
"""The NIS of an offset from which it is corrected. Chance reaches it once in 10,000 measurements."""
_SUSPECT, _THOROUGH = 6.0, 24
"""It is measured less often while its NIS stays below the first, once as many targets as the second have agreed."""
_INSIGNIFICANT = 4.0
"""Correction stops when the NIS has averaged less than this."""
_MEMORY = 0.9
"""What each measurement leaves of the running averages."""
_MOST_SCATTER = 9.0
_MOST_PERSISTENCE = 0.9
_ONE_SIDE = 0.6
"""The share of the boxes' slack that all have in common, since a robot sees them all from its own side."""
_POINT = 0.01
"""The slack of a target with no box, m."""
_JUMP_ROWS = 8
"""Rows, at most two to a target, that must agree on a jump."""
_FINDINGS = 3
"""Searches that must find an offset."""
_AMPLE = 8
"""Common targets with which two searches are enough."""


class References(NamedTuple):
    """Where k targets are, by this robot's own detections or by other peers."""

    x: Floats
    P: Floats
    slack: Floats
    """The part of the positions' covariance that comes from seeing a large object from one side, and so persists."""


class Noise(NamedTuple):
    """How a peer's estimates differ from this robot's, once the offset is taken out."""

    scatter: float = 1.0
    """The usual NIS for each row, or 1 if that is less."""
    persistence: float = 0.5
    """The correlation of a target's difference with its last."""
    id: Ints = np.zeros(0, np.int64)
    pulls: Floats = np.zeros((0, 0))

    def after(self, ids: Ints, found: Fit) -> Noise:
        """Return this with one more fit taken in."""
        ids, pulls, persistence = ids[found.inliers], found.pulls[found.inliers], self.persistence
        if len(again := ((last := find(self.id, ids)) >= 0).nonzero()[0]) > 1:
            now, then = pulls[again], self.pulls[last[again]]
            correlation = np.vdot(now, then) / math.sqrt(np.vdot(now, now) * np.vdot(then, then) + 1e-100)
            persistence += (1 - _MEMORY) * (correlation - persistence)
        scatter = self.scatter + 2 * (1 - _MEMORY) * (min(found.scatter, _MOST_SCATTER) - self.scatter)
        return Noise(max(scatter, 1.0), persistence, ids, pulls)


class Alignment(NamedTuple):
    """One peer's frame, as seen from this robot's."""

    rank: int
    """When it was last compared with this robot's own detections; less one for each peer in between; negative if never.

    A peer is compared only with those of higher rank, so no two can follow each other away from the truth.
    """
    drift: Drift | None = None
    significance: float = 0.0
    """The running NIS of the offset while it is corrected; 0 while it is not."""
    agreeing: int = 0
    """The targets in the last measurements that left no room for an offset."""
    noise: Noise = Noise()
    reviewed_at: int = NEVER
    searched_at: int = NEVER
    shifted_at: int = NEVER
    """When a search last changed the offset."""
    finding: Registration | None = None
    """A further offset that searches have found lately."""
    findings: float = 0.0
    """How often: a search that fails takes half of one away."""

    @property
    def correction(self) -> Drift | None:
        """The offset, if it is corrected. One that the detectors' own errors could explain is left alone."""
        return self.drift if self.significance else None

    @property
    def calm(self) -> float:
        """By what factor it may be measured less often, since so many targets have agreed."""
        return max(self.agreeing / _THOROUGH, 1.0)

    @property
    def found(self) -> Registration | None:
        """The further offset that searches keep finding. One that only undoes the correction needs no other proof."""
        if (found := self.finding) is None or self.findings < _FINDINGS:
            return None
        if (drift := self.correction) and _alike(found, drift.offset.inverse()):
            return found._replace(certain=True)
        return found

    def corrected(self, measured: Measurements, x: Floats, rows: Ints, now: int) -> Measurements:
        """Return what the peer says in this robot's frame. Each is bound to one of the `rows` of x, or has -1.

        The offset's error is the same in every message, so all of it counts as correlated with the tracks'.
        """
        if not (drift := self.correction):
            return measured
        measured = moved(measured, drift.offset)
        places = measured.x.copy()
        places[measured.R[:, 0, 0] == 0, : len(drift.centre)] = drift.centre
        places[rows >= 0] = x[rows[rows >= 0]]
        G = sensitivity(places, drift.centre)
        return measured.widened(G @ drift.uncertainty(now) @ transpose(G), persistent=True)

    def measured(self, said: Measurements, names: Ints, known: References, now: int) -> Alignment | None:
        """Compare what the peer says with what is known without it; return None if no offset explains that."""
        x, P, slack = known
        d = slack.shape[1]
        found = fit(moved(said, self.drift.offset) if self.drift else said, x, P, d, self.noise.scatter)
        if found is None:
            return None
        noise = self.noise.after(names, found)
        lasting = float((weighted_trace(slack, None) / weighted_trace(P[:, :d, :d], None)).mean())
        scatter = max(noise.scatter, found.scatter)
        persistence = min(max(noise.persistence, lasting, 0.0), _MOST_PERSISTENCE)
        gain = found.information * (1 - persistence) / ((1 + persistence) * scatter)
        drift = self.drift or Drift.start(now, Offset(0.0, np.zeros(d)), found.centre, found.radius)
        may_jump = np.minimum(said.m[found.inliers], 2).sum() >= _JUMP_ROWS
        drift = drift.update(now, found.centre, found.radius, gain, gain @ found.change, may_jump=may_jump)
        # No averaging removes what persists, so an offset has to stand out from that too.
        change, doubt = (
            drift.offset.as_change(drift.centre),
            drift.covariance + persistence * scatter * found.covariance,
        )
        if lasting:
            doubt[:d, :d] += _ONE_SIDE * np.linalg.inv(np.linalg.inv(slack + _POINT**2 * eye(d)).mean(axis=0))
        distance = change @ np.linalg.solve(doubt, change)
        agreeing = (self.agreeing + len(x)) * bool(distance < _SUSPECT)
        significance = min(float(distance), 2 * _SIGNIFICANT)
        if self.significance:
            significance += _MEMORY * (self.significance - significance)
        if significance < (_INSIGNIFICANT if self.significance else _SIGNIFICANT):
            significance = 0.0
        return self._replace(drift=drift, significance=significance, agreeing=agreeing, noise=noise)

    def searched(self, finding: Registration | None, now: int) -> Alignment:
        """Return this after one more search."""
        if finding is None:
            findings = max(min(self.findings, _FINDINGS) - 0.5, 0.0)
            return self._replace(searched_at=now, finding=self.finding if findings else None, findings=findings)
        last = self.finding
        again = (
            last is not None and last.certain == finding.certain and (not last.certain or _alike(finding, last.motion))
        )
        findings = self.findings * again + (1.5 if len(finding.ours) >= _AMPLE else 1.0)
        return self._replace(searched_at=now, finding=finding, findings=findings)

    def shifted(self, found: Registration, now: int) -> Alignment:
        """Return this with a further offset, which is corrected from now on."""
        offset = found.motion.after(drift.offset) if (drift := self.correction) else found.motion
        drift = Drift.start(now, offset, found.centre, found.radius, found.deviation)
        return Alignment(self.rank, drift, _SIGNIFICANT, searched_at=now, shifted_at=now)

    def followed_by(self, motion: Offset) -> Alignment:
        """Return this for a robot that has moved its own frame."""
        return self._replace(drift=self.drift.followed_by(motion), significance=_SIGNIFICANT) if self.drift else self


def _alike(found: Registration, motion: Offset) -> bool:
    first, second = (each.as_change(found.centre) for each in (found.motion, motion))
    first[-1], second[-1] = first[-1] * found.radius, second[-1] * found.radius
    return bool(np.linalg.norm(first - second) < 0.3 * np.linalg.norm(first))
