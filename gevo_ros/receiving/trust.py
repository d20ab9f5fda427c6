"""Notices a peer whose estimates contradict what the agent sees for itself.

Gating keeps out single bad estimates. Two faults get past it: covariances that are too small let a lucky estimate pin
a track to the wrong place, and a localization error turns every target into a ghost beside the real one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats
from gevo_ros.receiving.bindings import Bindings
from gevo_ros.receiving.heard import Heard
from gevo_ros.receiving.matching import Matches
from gevo_ros.tracking.association import gated, mahalanobis
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import NEVER, SECOND
from gevo_ros.wire.estimates import IDS

_SENTENCE = 10 * SECOND
"""A peer is ignored until this long after the last evidence against it."""
_MEMORY = 40.0
"""Estimates over which surprise is averaged."""
_CAP = 9.0
"""The most surprise, d² / m, that one estimate can cause. An honest one causes 1 or less on average."""
_TOO_SURPRISING = 3.0
_OVERCONFIDENCE = 100.0
_STRAY_MEMORY = 15 * SECOND
_FEW_STRAYS = 5
"""By which a peer's recent stray tracks may outnumber those that both see."""
_FURTHEST = 15.0
"""Metres of localization error that are looked for."""
_WITNESSES = 3
_AGREEMENTS = 3
_SAMPLE = 48
"""The most tracks that one search for a localization error starts from."""


class Trust(NamedTuple):
    """The evidence on one peer."""

    heard_at: int = NEVER
    surprise: float = 0.0
    strays: float = 0.0
    """Recent new tracks that lay close to one that both see, yet were too sure of themselves to match it."""
    newest: int = IDS - 1
    ignored_until: int = NEVER
    searched_at: int = NEVER
    offset: Floats | None = None
    """By which its tracks lay beside the agent's own at the last search."""
    agreed: int = 0
    """Searches in a row that found it again."""

    def verdict(self, now: int) -> str:
        """Return what is wrong with the peer; empty if nothing is."""
        action = "; it is ignored" if now < self.ignored_until else ""
        if self.agreed >= _AGREEMENTS and self.offset is not None:
            offset = f"{'sees' if action else 'may see'} targets {np.linalg.norm(self.offset):.1f} m"
            return f"{offset} from where this robot does; check the localization of both{action}"
        if action:
            return f"contradicts this robot's own detections; check the localization and covariances of both{action}"
        return ""


def weigh(trust: Trust, table: Table, bindings: Bindings, heard: Heard, matches: Matches, tracker: Tracker) -> Trust:
    """Return the evidence after one more message."""
    now, said = heard.stamp, heard.estimates
    ignored = now < trust.ignored_until
    before, trust = trust, trust._replace(heard_at=now, newest=_newest(trust.newest, said.id.tolist()))
    mine = table.own_seen >= now - tracker.coast
    if not mine.any():
        return trust._replace(agreed=trust.agreed * ignored)
    mine &= tracker.confirmed(table)
    bound = (bindings.bound[:, heard.slot] // IDS == heard.session) & tracker.alive(table, now)

    relevant = said.firsthand & (said.m > 0) & ~said.tentative
    compared = relevant & (matches.compared >= 0) & mine[matches.compared]
    surprises = np.minimum(matches.distance[compared] / said.m[compared], _CAP).tolist()
    strays = 0
    if len(loose := (relevant & (matches.rows < 0) & heard.whole).nonzero()[0]):
        if ignored and trust.offset is not None:
            surprises += [_CAP] * _count_near(table, mine, said.x[loose], said.R[loose], trust.offset, tracker)
        loose = loose[(said.id[loose] - before.newest - 1) % IDS < IDS // 2]
        shared = mine & (bound | ignored)
        strays = _count_near(table, shared, said.x[loose], _OVERCONFIDENCE * said.R[loose], 0.0, tracker)
    kept = (1 - 1 / _MEMORY) ** len(surprises)
    trust = trust._replace(
        surprise=kept * trust.surprise + (1 - kept) * sum(surprises) / max(len(surprises), 1),
        strays=strays + trust.strays * math.exp((before.heard_at - now) / _STRAY_MEMORY),
    )
    if (surprises and trust.surprise > _TOO_SURPRISING) or (
        strays and trust.strays > _FEW_STRAYS + (bound & mine).sum()
    ):
        return trust._replace(ignored_until=now + _SENTENCE)
    if ignored or now < trust.searched_at + SECOND // 2:
        return trust

    offset, proven = _offset(table, bound, mine, tracker)
    again = (
        offset is not None
        and trust.offset is not None
        and bool(np.linalg.norm(offset - trust.offset) < 0.3 * np.linalg.norm(offset))
    )
    agreed = (trust.agreed + 1) * again
    until = now + _SENTENCE if agreed >= _AGREEMENTS and proven else trust.ignored_until
    return trust._replace(searched_at=now, offset=offset, agreed=agreed, ignored_until=until)


def _newest(newest: int, ids: list[int]) -> int:
    """Return the latest of a peer's track ids, which count up and wrap."""
    return (newest + max(max((id_ - newest + IDS // 2) % IDS for id_ in ids) - IDS // 2, 0)) % IDS


def _count_near(table: Table, mine: Bools, x: Floats, R: Floats, offset: Floats | float, tracker: Tracker) -> int:
    """Return how many of these estimates, less the offset, lie in the gate of a track that the agent sees."""
    d = tracker.motion.dimensions
    pairs = gated(table.x[mine], table.P[mine], x[:, :d] - offset, R[:, :d, :d], tracker.gates[d], d)
    return len(set(pairs.other.tolist()))


def _offset(table: Table, bound: Bools, mine: Bools, tracker: Tracker) -> tuple[Floats | None, bool]:
    """Look for one shift that lays the tracks known only from the peer onto those the agent sees without it.

    Rows of parked cars also fit onto each other, so the shift counts as proven only if the targets move differently.
    """
    d = tracker.motion.dimensions
    theirs, ours = (bound & ~mine).nonzero()[0][:_SAMPLE], (mine & ~bound).nonzero()[0]
    needed = max(_WITNESSES, 0.6 * min(len(theirs), len(ours)), min(int((bound & mine).sum()), _SAMPLE // 2))
    if min(len(theirs), len(ours)) < needed:
        return None, False
    x, P, v = table.x, table.P, slice(d, 2 * d)
    distances = np.linalg.norm(x[theirs, None, :d] - x[ours, :d], axis=2)
    nearest = np.argsort(distances, axis=1)[:, :16]
    i, rank = (np.take_along_axis(distances, nearest, axis=1) < _FURTHEST).nonzero()
    a, b = theirs[i], ours[nearest[i, rank]]
    S = P[a] + P[b]
    alike = mahalanobis(x[a, v] - x[b, v], S[:, v, v]) < tracker.gates[d]
    if np.count_nonzero(alike) < needed:
        return None, False
    a, b, S = a[alike], b[alike], S[alike]
    shifts, spread = x[a, :d] - x[b, :d], S[:, :d, :d].trace(axis1=1, axis2=2)
    agree = ((shifts[:, None] - shifts) ** 2).sum(axis=2) < 4 * np.minimum(spread[:, None], spread)
    agree &= (shifts**2).sum(axis=1, keepdims=True) > 9 * spread[:, None]
    support = agree[agree.sum(axis=1).argmax()]
    if min(len(set(a[support].tolist())), len(set(b[support].tolist()))) < needed:
        return None, False
    varied = x[b[support], v].var(axis=0).sum() > 2 * P[b[support], v, v].trace(axis1=1, axis2=2).mean()
    return shifts[support].mean(axis=0), bool(varied)
