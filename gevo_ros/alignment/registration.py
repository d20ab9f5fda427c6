"""Finds, with no hint, the turn and shift that lay one set of tracks onto another.

Positions and velocities in the plane are complex numbers here, so a turn is a product. Every two of one set that lie as
far apart as two of the other propose a motion. The one that pairs the most tracks is certain only if no other comes
near it, and if it leaves few tracks unpaired where the sets overlap.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gevo_ros.alignment.fitting import WITNESSES
from gevo_ros.alignment.offsets import Offset
from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.numerics.columns import take
from gevo_ros.numerics.linalg import weighted_trace

Points = NDArray[np.complex128]

_TURN = math.radians(26.0)
"""The largest turn that is looked for."""
_REACH = 15.0
"""Metres by which a target may be off, beside what the turn adds across the scene."""
_SAMPLE = 64
"""The most tracks of the peer's that are compared."""
_CANDIDATES = 200
"""The most pairs of tracks that propose motions. The work grows with the square of this."""
_PROPOSALS = 24
_GATE = 20.0
"""On the d² of a pair's positions and velocities."""
_RIVAL = 0.6
"""A motion that scores this share of the best one's is a rival."""
_LEAD = 0.7
"""By which the best motion must outscore every other: about one pair."""
_MOVING = 2.5
"""In variances, the product of two views of a velocity from which a target is taken to move."""
_STILL_WORTH = 0.35
"""Of a track that moves as most do, beside some that do not."""
_COVERED = 0.7
"""Of the tracks among those that a motion pairs, the share that it must pair."""
_MARGIN = 1.0
"""Metres by which "among" goes beyond the outermost of them."""
_STILL_WITNESSES = 5
"""The pairs that it takes where all move alike, since a chance likeness there never goes away."""
_CONVINCING = 10.0
"""Log-odds against chance. Less would find offsets from fewer and vaguer tracks, and false ones too."""


class Cloud(NamedTuple):
    """Tracks in the plane."""

    at: Points
    velocity: Points
    variance: Floats
    """Of the position, along the mean axis."""
    velocity_variance: Floats
    heights: Floats
    """(k, d - 2)."""

    @staticmethod
    def from_estimates(x: Floats, P: Floats, d: int) -> Cloud:
        """Return the tracks with these states and covariances."""
        variances = (weighted_trace(P[:, i : i + 2, i : i + 2], None) / 2 for i in (0, d))
        return Cloud(x[:, 0] + 1j * x[:, 1], x[:, d] + 1j * x[:, d + 1], next(variances), next(variances), x[:, 2:d])


class Registration(NamedTuple):
    """A motion that lays some of their tracks onto ours."""

    motion: Offset
    theirs: Ints
    ours: Ints
    centre: Floats
    radius: float
    deviation: float
    """By which it may misplace the paired tracks, m."""
    certain: bool
    """No other motion would do nearly as well, as one does along a row of parked cars."""

    @property
    def shift(self) -> float:
        """How far the motion moves the paired tracks, m."""
        return math.hypot(*self.motion.as_change(self.centre)[:-1], self.motion.angle * self.radius)


class _Candidates(NamedTuple):
    """K pairs of tracks that might be one, with positions from a common origin."""

    theirs: Ints
    ours: Ints
    p: Points
    q: Points
    u: Points
    v: Points
    variance: Floats
    velocity_variance: Floats

    def scores(self, turn: Points, shift: Points) -> Floats:
        """Return, for H motions, how well each pair fits, from 0 to 1: (H, K)."""
        distance = _square(turn[:, None] * self.p + shift[:, None] - self.q) / self.variance
        distance += _square(turn[:, None] * self.u - self.v) / self.velocity_variance
        scores: Floats = np.maximum(1.0 - distance / _GATE, 0.0)
        return scores

    def motions(self, weights: Floats) -> tuple[Points, Points]:
        """Return the turn and the shift of least squares for each of H weightings of the pairs."""
        weights = weights / self.variance + 1e-30
        weights /= weights.sum(axis=1, keepdims=True)
        p, q = weights @ self.p, weights @ self.q
        turn = np.exp(1j * np.angle(weights @ (self.q * self.p.conj()) - q * p.conj()))
        return turn, q - turn * p


def register(theirs: Cloud, ours: Cloud, *, anywhere: bool = False) -> Registration | None:
    """Return the motion that pairs the most tracks, unless they pair about as well where they are.

    A motion from `anywhere`, as between two frames with origins of their own, has to be borne out by moving targets.
    """
    origin = complex(ours.at.mean())
    if (found := _register(theirs, ours, origin, origin)) or not anywhere:
        return found
    return (
        _register(theirs, ours, start, origin) if abs((start := complex(theirs.at.mean())) - origin) > _REACH else None
    )


def _register(theirs: Cloud, ours: Cloud, start: complex, origin: complex) -> Registration | None:
    """Search about the motion that takes `start` to `origin`."""
    every = _candidates(theirs, ours, start, origin)
    if (proposed := _propose(take(every, np.arange(min(len(every.p), _CANDIDATES))))) is None:
        return None
    turn, shift = proposed
    for _ in range(2):
        turn, shift = every.motions(_best_of_each(every, every.scores(turn, shift)))
    turn, shift = np.append(1.0, turn), np.append(start - origin, shift)  # The first is to stay.
    moving = _square(_unusual(ours.velocity)) > 2 * _MOVING * ours.velocity_variance
    worth = np.where(moving | (moving.sum() < 2), 1.0, _STILL_WORTH)
    scores = _best_of_each(every, every.scores(turn, shift)) * worth[every.ours]
    totals = scores.sum(axis=1) * (np.abs(np.angle(turn)) < _TURN)
    best = int(totals.argmax())
    paired = scores[best] > 0
    others = scores[:, paired].sum(axis=1) < 0.5 * totals
    if np.count_nonzero(paired) < WITNESSES or (not others[0] and totals[0] > _RIVAL * totals[best]):
        return None
    a, b = every.theirs[paired], every.ours[paired]
    landed = turn[best] * (theirs.at - start) + shift[best] + origin
    agreed = _unusual(turn[best] * every.u[paired]) * _unusual(every.v[paired]).conj()
    movers = int((2 * agreed.real > _MOVING * every.velocity_variance[paired]).sum())
    if not _covers(ours.at, landed, b, movers) or _evidence(ours.at, b, every.variance[paired], movers) < _CONVINCING:
        return None
    if start != origin and movers < WITNESSES:
        return None
    rivals = scores[others & (totals > _RIVAL * totals[best])] > 0
    certain = (
        totals[others].max(initial=0.0) < totals[best] - _LEAD
        and all(_decides(every, paired, rival) for rival in rivals)
        and (movers >= 2 or not _regular(ours.at[b]))
    )
    centre = complex(ours.at[b].mean())
    translation = shift[best] + origin - turn[best] * start
    rise = (ours.heights[b] - theirs.heights[a]).mean(axis=0)
    return Registration(
        Offset(float(np.angle(turn[best])), np.array([translation.real, translation.imag, *rise])),
        a,
        b,
        np.array([centre.real, centre.imag, *ours.heights[b].mean(axis=0)]),
        float(np.std(ours.at[b])),
        math.sqrt(2.0 / (1.0 / every.variance[paired]).sum()),
        bool(certain),
    )


def _candidates(theirs: Cloud, ours: Cloud, start: complex, origin: complex) -> _Candidates:
    """Return the pairs within reach that move alike, by their track, with those nearest to ours first."""
    p, q = theirs.at - start, ours.at - origin
    sample = np.argsort(np.abs(p), kind="stable")[:_SAMPLE]
    gaps = np.abs(p[sample, None] - q)
    order = np.argsort(gaps.min(axis=1), kind="stable")
    sample, gaps = sample[order], gaps[order]
    reach = _REACH + _TURN * 2 * float(np.abs(q).max())
    if len(q) > _SAMPLE:
        reach = min(reach, float(np.median(np.partition(gaps, _SAMPLE // 2, axis=1)[:, _SAMPLE // 2])))
    i, b = (gaps < reach).nonzero()
    a = sample[i]
    u, v, spread = theirs.velocity[a], ours.velocity[b], theirs.velocity_variance[a] + ours.velocity_variance[b]
    turn = np.exp(1j * np.clip(np.angle(v * u.conj()), -_TURN, _TURN))
    alike = _square(turn * u - v) < 0.5 * _GATE * spread
    return take(_Candidates(a, b, p[a], q[b], u, v, theirs.variance[a] + ours.variance[b], spread), alike.nonzero()[0])


def _propose(pairs: _Candidates) -> tuple[Points, Points] | None:
    """Return the motions of the pairs that keep their distance from the most others."""
    p, q = pairs.p[:, None] - pairs.p, pairs.q[:, None] - pairs.q
    before, after = np.sqrt(_square(p)), np.sqrt(_square(q))
    rigid = (before - after) ** 2 < 0.5 * _GATE * (pairs.variance[:, None] + pairs.variance)
    rigid &= p.real * q.real + p.imag * q.imag > math.cos(_TURN) * before * after
    links = rigid.astype(np.float32)
    triangles = (links @ links) * links
    first = np.argsort(-triangles.sum(axis=1), kind="stable")[:_PROPOSALS]
    first = first[triangles[first].any(axis=1)]
    if not len(first):
        return None
    second = (triangles[first] ** 2 * np.sqrt(before[first])).argmax(axis=1)
    weights = np.zeros((len(first), len(links)))
    weights[np.arange(len(first)), first] = weights[np.arange(len(first)), second] = 1.0
    return pairs.motions(weights)


def _best_of_each(pairs: _Candidates, scores: Floats) -> Floats:
    """Return the scores with only the best pair of each of their tracks kept."""
    first = np.append(True, pairs.theirs[1:] != pairs.theirs[:-1])
    best = np.maximum.reduceat(scores, first.nonzero()[0], axis=1)
    kept: Floats = scores * (scores == best[:, first.cumsum() - 1])
    return kept


def _unusual(velocity: Points) -> Points:
    """Return velocities less the one that most have."""
    return velocity - complex(np.median(velocity.real), np.median(velocity.imag))


def _covers(ours: Points, theirs: Points, paired: Ints, movers: int) -> bool:
    """Return whether enough are paired, of the tracks that lie in the box about those that are."""
    centre = ours[paired].mean()
    upright = np.exp(-0.5j * np.angle(((ours[paired] - centre) ** 2).sum()))
    inner, *both = (np.c_[(z := upright * (at - centre)).real, z.imag] for at in (ours[paired], ours, theirs))
    low, high = inner.min(axis=0) - _MARGIN, inner.max(axis=0) + _MARGIN
    among = min(int(((at > low) & (at < high)).all(axis=1).sum()) for at in both)
    return len(set(paired.tolist())) >= max(_COVERED * among, WITNESSES if movers >= 2 else _STILL_WITNESSES)


def _evidence(ours: Points, paired: Ints, variance: Floats, movers: int) -> float:
    """Return the log of the odds against so many tracks being paired by chance. Two made the motion, and are free."""
    room = np.median(np.partition(_square(ours[paired, None] - ours), 1, axis=1)[:, 1])
    return float(np.log(np.maximum(room / (4.0 * variance), 1.0)).mean() * (len(paired) - 2) + 2.0 * movers)


def _regular(at: Points) -> bool:
    """Return whether one step, from a track to its neighbour, takes half of the tracks to others."""
    gaps = at - at[:, None]
    steps = gaps[np.arange(len(at)), np.argsort(_square(gaps), axis=1)[:, 1:3].T].reshape(-1, 1, 1)[:: len(at) // 8 + 1]
    repeats = (_square(gaps - steps) < 0.04 * _square(steps)).any(axis=2).sum(axis=1)
    return bool(repeats.max() >= max(len(at) / 2, WITNESSES))


def _square(z: Points) -> Floats:
    squares: Floats = z.real**2 + z.imag**2
    return squares


def _decides(pairs: _Candidates, paired: Bools, rival: Bools) -> bool:
    """Return whether two pairs are of tracks that a rival motion leaves alone. A regular pattern has none."""
    explained = np.isin(pairs.theirs[paired], pairs.theirs[rival]) | np.isin(pairs.ours[paired], pairs.ours[rival])
    return bool(np.count_nonzero(~explained) >= 2)
