"""Notices a peer whose estimates contradict what the agent sees for itself, in a way that no offset explains.

Real detectors' errors are larger than their covariances say, and persist. So a peer that disagrees by up to three times
its deviations is honest, and is only given wider gates. Gating keeps out single bad estimates. Two faults get past it:
covariances that are far too small let a lucky estimate pin a track to the wrong place, and a wrong scale or
calibration turns every target into a ghost beside the real one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.numerics.linalg import weighted_trace
from gevo_ros.receiving.bindings import Bindings
from gevo_ros.receiving.heard import Heard
from gevo_ros.receiving.matching import Matches
from gevo_ros.receiving.registration import Registration, Views
from gevo_ros.tracking.association import gated
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import NEVER, SECOND
from gevo_ros.wire.estimates import IDS

_SENTENCE = 10 * SECOND
"""A peer is ignored until this long after the last evidence against it."""
_HONEST = 9.0
"""The factor by which an honest peer's variances may be too small."""
_MEMORY = 40.0
"""Estimates over which surprise is averaged."""
_CAP = 25.0
"""The most surprise, d² / m, that one estimate can cause. One with true covariances causes 1 or less on average."""
_RISE = 2.0
"""The most by which a high surprise grows in a second, so that one jump of a peer's frame does not condemn it."""
_WIDEST = 4.0
"""The most by which a gate's d² is widened. More would keep bindings through larger errors, and swap more targets."""
_OVERCONFIDENCE = 100.0
_STRAY_MEMORY = 15 * SECOND
_FEW_STRAYS = 5
"""By which a peer's recent stray tracks may outnumber half of those that both see."""
_SURE_STRAY = 4.0
"""What a stray counts that claims to be far sharper than this robot's own sensor."""
_PATIENCE = 3 * SECOND
"""For how long a peer's tracks may shadow this robot's while an offset is looked for."""
_SHADOWS = 6
_SHADOW_REACH = 10.0
"""Metres."""
_SHADOW_LIKENESS = 0.75
"""The correlation of velocities from which two sets of tracks are of the same targets."""


class Trust(NamedTuple):
    """The evidence on one peer."""

    heard_at: int = NEVER
    surprise: float = 0.0
    """The mean d² / m of its estimates from the tracks that this robot sees."""
    strays: float = 0.0
    """Recent new tracks of targets that it already had, which it lost by being too sure of them."""
    newest: int = IDS - 1
    shadowed: tuple[int, int] = (NEVER, NEVER)
    """From when to when its tracks last moved with this robot's, but lay apart from them."""
    ignored_until: int = NEVER
    found: Registration | None = None
    """The offset for which it is ignored, when offsets are not corrected."""

    @property
    def leeway(self) -> float:
        """The factor on the gates of its estimates. A peer that keeps losing its own tracks gets none."""
        return min(max(self.surprise, 1.0) ** 2, _WIDEST) if self.strays < _FEW_STRAYS / 2 else 1.0

    def displaced(self, found: Registration, now: int) -> Trust:
        """Return the evidence on a peer that has been found to be badly localized."""
        return self._replace(ignored_until=now + _SENTENCE, found=found)

    def compared(self, views: Views, now: int) -> Trust:
        """Return the evidence after a search that found no offset."""
        if not _shadowed(views):
            return self
        since = self.shadowed[0] if now - self.shadowed[1] <= _PATIENCE else now
        until = now + _SENTENCE if now - since >= _PATIENCE else self.ignored_until
        return self._replace(shadowed=(since, now), ignored_until=until)

    def verdict(self, now: int) -> str:
        """Return what is wrong with the peer; empty if nothing is."""
        if now >= self.ignored_until:
            return ""
        if self.found:
            return (
                f"sees targets {self.found.shift:.1f} m from where this robot does; "
                "check the localization of both, or set link.align; it is ignored"
            )
        return "contradicts this robot's own detections; check the calibration and covariances of both; it is ignored"


def weigh(
    trust: Trust, table: Table, bindings: Bindings, heard: Heard, matches: Matches, tracker: Tracker
) -> tuple[Trust, bool]:
    """Return the evidence after one more message, and whether that message adds to a case against the peer."""
    now, said, before = heard.stamp, heard.estimates, trust
    found = trust.found if now < trust.ignored_until else None
    trust = trust._replace(heard_at=now, newest=_newest(trust.newest, said.id), found=found)
    mine = table.own_seen >= now - tracker.coast
    if not mine.any():
        return trust, False
    mine &= tracker.confirmed(table)
    relevant = said.firsthand & (said.m > 0) & ~said.tentative
    compared = relevant & (matches.compared >= 0) & mine[matches.compared]
    surprises = np.minimum(matches.distance[compared] / said.m[compared], _CAP).tolist()
    if found and len(loose := (relevant & (matches.rows < 0) & heard.whole).nonzero()[0]):
        d, x = tracker.motion.dimensions, found.motion.move(said.x[loose])
        pairs = gated(table.x[mine], table.P[mine], x[:, :d], said.R[loose, :d, :d], tracker.gates[d], d)
        surprises += [_CAP] * len(set(pairs.other.tolist()))
    strays, shared = 0.0, table.key[:0]
    if trust.newest != before.newest:
        new = relevant & heard.whole & ((said.id - before.newest - 1) % IDS < IDS // 2)
        spoken = bindings.heard_at[:, heard.slot] >= now - tracker.coast
        shared = (mine & (spoken | (now < trust.ignored_until))).nonzero()[0]
        # One that only takes the place of an earlier stray is a stray too.
        astray = new & ((matches.rows < 0) | (spoken & ~mine)[matches.rows])
        near, sure = _count_strays(table, bindings, shared, said.x[astray], said.R[astray], tracker)
        near += int(np.isin(matches.rows[new], shared).sum())
        # Real detectors lose and find targets too, but then their tracks agree in between.
        strays = _SURE_STRAY * sure + near * min(max(before.surprise - 1.0, 0.0), 1.0)
    kept = (1 - 1 / _MEMORY) ** len(surprises)
    ceiling = max(trust.surprise, _HONEST / 2) + _RISE * min(now - before.heard_at, SECOND) / SECOND
    trust = trust._replace(
        surprise=min(kept * trust.surprise + (1 - kept) * sum(surprises) / max(len(surprises), 1), ceiling),
        strays=strays + trust.strays * math.exp((before.heard_at - now) / _STRAY_MEMORY),
    )
    return trust, bool(
        (surprises and trust.surprise > _HONEST) or (strays and trust.strays > _FEW_STRAYS + len(shared) / 2)
    )


def sentenced(trust: Trust) -> Trust:
    """Return the evidence on a peer that is ignored from its last message on."""
    return trust._replace(ignored_until=trust.heard_at + _SENTENCE)


def _newest(newest: int, ids: Ints) -> int:
    """Return the latest of a peer's track ids, which count up and wrap."""
    return (newest + max(int(((ids - newest + IDS // 2) % IDS).max()) - IDS // 2, 0)) % IDS


def _count_strays(
    table: Table, bindings: Bindings, rows: Ints, x: Floats, R: Floats, tracker: Tracker
) -> tuple[int, int]:
    """Count the estimates that would match one of these tracks if less sure, and those far surer than its detection."""
    d = tracker.motion.dimensions
    R = R[:, :d, :d]
    track, other, *_ = gated(table.x[rows], table.P[rows], x[:, :d], _OVERCONFIDENCE * R, tracker.gates[d], d)
    sure = _HONEST * weighted_trace(R[other], None) < weighted_trace(bindings.noise[rows[track]], None)
    return len(set(other.tolist())), len(set(other[sure].tolist()))


def _shadowed(views: Views) -> bool:
    """Return whether most of the peer's tracks among this robot's lie apart from one, but move just as it does.

    Targets that all move alike, in a convoy or a car park, prove nothing.
    """
    theirs, ours = views.theirs, views.ours
    gaps, nearest = cKDTree(np.c_[ours.at.real, ours.at.imag]).query(np.c_[theirs.at.real, theirs.at.imag])
    together = gaps**2 < 4 * _HONEST * (theirs.variance + ours.variance[nearest])
    apart = ~together & (gaps < _SHADOW_REACH)
    if len(set(nearest[apart].tolist())) < max(_SHADOWS, int(together.sum())):
        return False
    u, v = theirs.velocity[apart], ours.velocity[nearest[apart]]
    u, v = u - u.mean(), v - v.mean()
    return bool(np.vdot(u, v).real > _SHADOW_LIKENESS * np.linalg.norm(u) * np.linalg.norm(v))
