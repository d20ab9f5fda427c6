"""Finds the targets that loose rays and ranges fix: track initiation by multiple hypotheses.

Each crossing is a hypothesis of one moving target. It takes at most one sighting from each look, and is fitted to them
by Gauss-Newton. Its score is a Bayes factor, by Laplace's method, against each sensor's share being another target or
clutter. Unrelated rays cross too, so a hypothesis holds only if it is far likelier than all that claim its sightings.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats, Ints, some
from gevo_ros.numerics.columns import filled, join, take
from gevo_ros.numerics.linalg import TINY, apply, dot, eye, quadratic, symmetric, transpose, weighted_trace
from gevo_ros.tracking.crossings import crossings
from gevo_ros.tracking.existence import DOUBTED, SURE
from gevo_ros.tracking.loose import LOOKS, Leftovers, Loose, lifetime
from gevo_ros.tracking.motion import Motion
from gevo_ros.tracking.polar import Polar
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import SECOND

_DETECTS = 0.8
"""The probability that a sensor which sees a target detects it in a look."""
_ALONE = 0.02
"""The probability that a target which one sensor sees is seen by no other, until its loose sightings show more."""
_SPREAD = 0.25
"""Radians: the deviation of the directions in which a sensor sees targets, and so how easily rays meet by chance."""
_CLUTTER = 0.5
"""The probability that a loose sighting is of nothing."""
_FIXED = 1 / 3
"""A limit of linearization: a position is fixed once its deviation is under this share of its distance."""
_MOST, _MOST_SENSORS, _MOST_SIGHTINGS = 256, 16, 3000
"""Limits on work: the hypotheses that are followed at one time, and what is searched, of the latest sensors."""


class Fix(NamedTuple):
    """A target that some sightings would fix."""

    x: Floats
    P: Floats
    sightings: list[Leftovers]
    """One from each of some looks."""
    odds: float
    """That they are of one target, as a logarithm."""

    @property
    def origins(self) -> Ints:
        """Of those sightings."""
        return np.concatenate([sighting.origins for sighting in self.sightings])


class _Hypotheses(NamedTuple):
    x: Floats
    """(h, n + d): the state now, and then by how many deviations manoeuvres have bent the path to it."""
    P: Floats
    members: Ints
    """(h, looks): the sighting that each takes from each look, or -1."""


class _Evidence(NamedTuple):
    """Log-likelihoods of h hypotheses' sightings, by s sensors."""

    counts: Floats
    """(h, s): the sightings."""
    together: Floats
    """As one target."""
    alone: Floats
    """(h, s): each sensor's share, as a target of its own."""
    clutter: Floats
    """(h, s): that share as clutter."""


def triangulate(tracker: Tracker, loose: Loose, now: int) -> list[Fix]:
    """Return the likely targets, as of `now`. No two share a sighting."""
    since = now - lifetime(tracker)
    recent = ([look for look in looks if look.seen.stamp >= since] for looks in loose.looks.values())
    sensors = [looks for looks in recent if any(len(look.origins) for look in looks)][-_MOST_SENSORS:]
    while sum(len(look.origins) for looks in sensors for look in looks) > _MOST_SIGHTINGS:
        del sensors[0]
    if (
        len(
            {
                (look.seen.polar, look.polar.origin[0].tobytes())
                for looks in sensors
                for look in looks
                if len(look.origins)
            }
        )
        < 2
    ):
        return []
    return _Search(tracker, sensors, now).fixes()


class _Search:
    """All loose sightings as one list, with the look of each, and the sensor of each look."""

    def __init__(self, tracker: Tracker, sensors: list[list[Leftovers]], now: int) -> None:
        self._tracker, self._motion, self._d = tracker, tracker.motion, tracker.motion.dimensions
        self._looks = looks = [look for each in sensors for look in each]
        counts, motion = np.array([len(look.origins) for look in looks]), tracker.motion
        self._sensor = np.repeat(np.arange(len(sensors)), [len(each) for each in sensors])
        self._of_sensor = 1.0 * (self._sensor == np.arange(len(sensors))[:, None])
        self._rank = np.concatenate([np.arange(len(each)) for each in sensors])
        self._look, self._first = np.repeat(np.arange(len(looks)), counts), np.cumsum(counts) - counts
        self._crowd = np.maximum(self._of_sensor @ counts / self._of_sensor.sum(axis=1), 1.0)
        """How many loose sightings each sensor has in a look."""
        self._targets = np.array([min(len(look.origins) for look in each) for each in sensors])
        """How many it has in every look, which is about the number that are not clutter."""
        most = max(look.polar.W.shape[1] for look in looks)
        self._polar = join([_padded(look.polar, most) for look in looks])
        self._gate = tracker.gates[self._polar.given.sum(axis=1)]
        self._age = np.array([max(now - look.seen.stamp, 0) / SECOND for look in looks])
        paths, self._stray = _paths(motion, self._age)
        self._back = np.einsum("lk,ab->lakb", paths, eye(self._d)).reshape(len(looks), self._d, -1)
        """(looks, d, n + d): from a hypothesis to its position then."""

    def fixes(self) -> list[Fix]:
        if not len((found := self._seeds()).x):
            return []
        found = self._fitted(found)
        for rank in range(LOOKS):
            if len(found.x) and some(looks := self._rank <= rank):
                members = self._best(found, looks & (found.members < 0))[0]
                if some(members >= 0):
                    found = self._fitted(_distinct(found._replace(members=np.maximum(found.members, members))))
        if not len(found.x) or not len((found := self._fitted(found, last=True)).x) or not some(self._fixed(found)):
            return []
        evidence = self._evidence(found)
        leaders = self._leaders(found, scores := self._scores(evidence, np.full(len(self._crowd), _ALONE)))
        # Where most of a sensor's targets have no partner, the few that seem to have one may well be chance.
        paired = np.count_nonzero(evidence.counts[[row for row in leaders if scores[row] >= SURE]], axis=0)
        if leaders and some(unpaired := np.maximum(self._targets - paired, 0)):
            leaders = self._leaders(found, scores := self._scores(evidence, (unpaired + _ALONE) / (self._targets + 1)))
        return [self._fix(found, row, float(scores[row])) for row in leaders]

    def _seeds(self) -> _Hypotheses:
        """Return the crossings that are within the gates of their own sightings."""
        entries, points = crossings(self._polar, self._stations(), self._d)
        ages = self._age[self._look[entries]]
        moved = (self._motion.speed * (ages.max(axis=1) - ages.min(axis=1))) ** 2
        near = take(self._polar, entries).near(points[:, None], moved[:, None], float(self._gate.max()))
        rows = np.flatnonzero(near.all(axis=1))
        if len(rows) > _MOST:  # A sighting keeps all its hypotheses or none, so that none seems to have no rival.
            rows = rows[entries[rows, 0] < max(np.sort(entries[rows, 0])[_MOST], entries[rows, 0].min() + 1)]
        x, members = np.zeros((len(rows), self._back.shape[2])), filled(-1, len(rows), len(self._looks))
        x[:, : self._d] = points[rows]
        np.put_along_axis(members, self._look[entries[rows]], entries[rows], axis=1)
        return _Hypotheses(x, np.zeros((*x.shape, x.shape[1])), members)

    def _stations(self) -> list[Ints]:
        """Return the sightings of each sensor's latest look, and of the older ones that may tell something else.

        That is the one before if there are several targets, one of which may be missed; or all, if the sensor moves.
        """
        stations: list[tuple[int, Ints]] = []
        for sensor in range(len(self._crowd)):
            looks = [(self._look == look).nonzero()[0] for look in (self._sensor == sensor).nonzero()[0]]
            if not any(map(len, looks[:2])):
                continue
            looks = [entries for entries in looks if len(entries)]
            moves = some(self._polar.origin[looks[0][0]] != self._polar.origin[looks[-1][0]])
            several = max(map(len, looks)) > 1
            older = sorted({len(looks) - 1, len(looks) // 2} if moves else {min(several, len(looks) - 1)})
            stations += enumerate(looks[rank] for rank in dict.fromkeys([0, *older]))
        return [entries for _, entries in sorted(stations, key=lambda station: station[0])]

    def _rows(self, x: Floats, entries: Ints) -> tuple[Floats, Floats, Floats]:
        """Return the rows of some sightings about one state each, their residuals, and the share that persists."""
        looks = self._look[entries]
        back = self._back[looks]
        J, residual, correlated = take(self._polar, entries).linearized(apply(back, x), stray=self._stray[looks])
        return J @ back, residual, correlated

    def _normal(self, found: _Hypotheses) -> tuple[Floats, Floats, Floats]:
        """Return, by hypothesis and look, the information matrix, vector and square of the residuals.

        Errors that persist do not average out over a sensor's looks.
        """
        held, n = found.members >= 0, found.x.shape[1]
        H, residual, correlated = self._rows(found.x[held.nonzero()[0]], found.members[held])
        weight = 1.0 / (1.0 + correlated * ((held @ self._of_sensor.T)[:, self._sensor][held] - 1.0))
        matrix, vector, square = np.zeros((*held.shape, n, n)), np.zeros((*held.shape, n)), np.zeros(held.shape)
        weighted = transpose(H) * weight[:, None, None]
        matrix[held], vector[held], square[held] = (
            weighted @ H,
            apply(weighted, residual),
            weight * dot(residual, residual),
        )
        return matrix, vector, square

    def _distances(self, found: _Hypotheses) -> Floats:
        """Return how far each hypothesis lies from the sensor of each look; 0 where it has no member."""
        return take(self._polar, found.members).distances(found.x[:, None, : self._d]) * (found.members >= 0)

    def _prior(self, found: _Hypotheses, reach: float = 1.0) -> tuple[Floats, Floats]:
        """Return the prior's precisions and how far its mean is from x.

        The target has a usual speed, and lies anywhere within a `reach`, as a share of its distance.
        """
        precision, offset = np.full(found.x.shape, self._motion.speed**-2), -found.x
        precision[:, self._motion.size :] = 1.0
        precision[:, : self._d], offset[:, : self._d] = (reach * self._distances(found).max(axis=1)[:, None]) ** -2, 0.0
        return precision, offset

    def _fitted(self, found: _Hypotheses, *, last: bool = False) -> _Hypotheses:
        """Return the hypotheses after one step of Gauss-Newton. After the `last`, only those that fit are left."""
        matrix, vector, square = (part.sum(axis=1) for part in self._normal(found))
        step, P, misfit, _ = _posterior((matrix, vector, square), *self._prior(found))
        rows = (self._polar.given.sum(axis=1)[found.members] * (found.members >= 0)).sum(axis=1)
        spare = np.maximum(rows - self._d, 1)
        # The gate for so many degrees of freedom: each adds less than two to it.
        fits = (square if last else misfit) <= self._tracker.gates[1] + 2.0 * (spare - 1)
        return take(_Hypotheses(found.x + step, P, found.members), fits.nonzero()[0])

    def _best(self, found: _Hypotheses, open_: Bools) -> tuple[Ints, Floats]:
        """Return the likeliest sighting in each `open_` look, (h, looks), and its log-odds against a miss."""
        members, gains = filled(-1, *open_.shape), np.zeros(open_.shape)
        wanted = np.flatnonzero(open_[:, self._look].any(axis=0))
        looks, back = self._look[wanted], self._back.reshape(-1, found.x.shape[1])
        points = (found.x @ back.T).reshape(len(found.x), -1, self._d)
        variance = (back @ found.P * back).reshape(*open_.shape, -1).sum(axis=2) + self._stray
        near = take(self._polar, wanted).near(points[:, looks], variance[:, looks], float(self._gate.max()))
        rows, entries = (near & open_[:, looks]).nonzero()
        if not len(rows):
            return members, gains
        entries, looks = wanted[entries], looks[entries]
        H, residual, _ = self._rows(found.x[rows], entries)
        nis, volume = quadratic(residual, H @ found.P[rows] @ transpose(H) + eye(H.shape[1]))
        spread = H / self._prior(found, _SPREAD)[0][rows, None] @ transpose(H) + eye(H.shape[1])
        gain = 0.5 * (quadratic(residual, spread)[1] - nis - volume) + math.log(_DETECTS / (1 - _DETECTS))
        gain -= np.log(_CLUTTER * self._crowd[self._sensor[looks]])
        order = np.argsort(gain)
        order = order[((gain > 0) & (nis <= self._gate[entries]))[order]]
        members[rows[order], looks[order]], gains[rows[order], looks[order]] = entries[order], gain[order]
        return members, gains

    def _fixed(self, found: _Hypotheses) -> Bools:
        """Return which positions are known well enough to linearize about. An angle needs that from its own sensor."""
        distances, angled = self._distances(found), self._polar.given[found.members, 1:].any(axis=2)
        nearest = distances.min(axis=1, initial=np.inf, where=angled & (found.members >= 0))
        reach = _FIXED * np.minimum(nearest, distances.max(axis=1))
        fixed: Bools = weighted_trace(found.P[:, : self._d, : self._d], None) < reach**2
        return fixed

    def _evidence(self, found: _Hypotheses) -> _Evidence:
        parts, (precision, offset), held = self._normal(found), self._prior(found, _SPREAD), found.members >= 0
        own = [np.einsum("sl,hl...->hs...", self._of_sensor, part) for part in parts]
        step, P, _, alone = _posterior(own, precision[:, None], offset[:, None])
        together = _posterior([part.sum(axis=1) for part in parts], precision, offset)[3]
        single = _posterior(parts, precision[:, None], offset[:, None])[3] + 0.5 * dot(precision, offset**2)[:, None]
        clutter = (single + np.log(_CLUTTER * self._crowd[self._sensor])) * held @ self._of_sensor.T

        # A sensor's looks count from the first in which it has the target.
        counts = held @ self._of_sensor.T
        looked = ((self._rank + 1) * held[:, None] * self._of_sensor).max(axis=2)
        detected = counts * math.log(_DETECTS) + (looked - counts) * math.log(1 - _DETECTS)
        # What a sensor's share explains by itself, and the whole does not, shows rays that only cross in passing.
        rows, sensors = counts.nonzero()
        shares = _Hypotheses(found.x[rows] + step[rows, sensors], P[rows, sensors], found.members[rows])
        alone[rows, sensors] += self._best(shares, (self._sensor == sensors[:, None]) & ~held[rows])[1].sum(axis=1)

        return _Evidence(counts, together + detected.sum(axis=1), alone + detected, clutter)

    def _scores(self, evidence: _Evidence, alone: Floats) -> Floats:
        """Return the log-odds of each hypothesis, given the probability that a target of each sensor is its `alone`."""
        seeing = evidence.counts > 0
        several = np.count_nonzero(seeing, axis=1)[:, None] > 1
        other = np.where(several, evidence.alone + np.log(alone * self._crowd), -np.inf)
        against = (np.logaddexp(other, evidence.clutter) * seeing).sum(axis=1)
        expected = self._crowd * np.where(several, 1.0 - alone, 1.0) * seeing
        scores: Floats = evidence.together + np.log(expected.max(axis=1)) - against
        return scores

    def _leaders(self, found: _Hypotheses, scores: Floats) -> list[int]:
        """Return the likely hypotheses that have no near rival. Each rules out those that claim its sightings."""
        fixed, open_, leaders, d = self._fixed(found), np.ones(len(scores), dtype=np.bool_), [], self._d
        several = np.count_nonzero((found.members >= 0) @ self._of_sensor.T, axis=1) > 1
        for row in np.argsort(-scores).tolist():
            if not (open_[row] and fixed[row] and scores[row] > 0):
                continue
            claims = open_ & ((found.members == found.members[row]) & (found.members >= 0)).any(axis=1)
            # One sensor's sightings fit a target at any range. That is no rival to a range that others have given it.
            rivals = claims & (several | fixed | ~several[row])
            gaps = found.x[rivals, :d] - found.x[row, :d]
            elsewhere = quadratic(gaps, found.P[row, None, :d, :d].repeat(len(gaps), 0))[0] > self._tracker.gates[d]
            if scores[row] - scores[rivals][elsewhere].max(initial=-np.inf) >= DOUBTED:
                leaders.append(row)
                open_ &= ~claims
        return leaders

    def _fix(self, found: _Hypotheses, row: int, odds: float) -> Fix:
        looks = (found.members[row] >= 0).nonzero()[0]
        entries = found.members[row, looks] - self._first[looks]
        sightings = [self._looks[look].take(entry[None]) for look, entry in zip(looks.tolist(), entries, strict=True)]
        # One bend stands for all manoeuvres, and leaves out the latest.
        n, since = self._motion.size, self._motion.noise(self._age[looks].mean())
        return Fix(found.x[row, :n], symmetric(found.P[row, :n, :n]) + since, sightings, odds)


def _paths(motion: Motion, ages: Floats) -> tuple[Floats, Floats]:
    """Return how the position at some ages follows from each derivative now and one bend, and the variance left.

    The bend is the process noise at the greatest age. All sensors share it, so it cannot excuse rays that do not meet.
    """
    d, oldest = motion.dimensions, float(ages.max())
    Q = np.array([motion.noise(age)[0, ::d] for age in ages.tolist()])
    back, on = (np.array([t**k / math.factorial(k) for k in range(motion.order)]).T for t in (-ages, oldest - ages))
    bend = dot(Q, on) / math.sqrt(Q[:, 0].max() + TINY)
    return np.column_stack([back, bend]), np.maximum(Q[:, 0] - bend**2, 0.0)


def _posterior(normal: Sequence[Floats], precision: Floats, offset: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the step to the mean, the covariance, the χ² there, and the log marginal likelihood up to a constant."""
    matrix, vector, square = normal
    information, vector = matrix + precision[..., None] * eye(matrix.shape[-1]), vector + precision * offset
    P = np.asarray(np.linalg.inv(information), dtype=np.float64)
    step = apply(P, vector)
    misfit = square + dot(precision, offset**2) - dot(step, vector)
    return step, P, misfit, 0.5 * (np.log(precision).sum(axis=-1) - np.linalg.slogdet(information)[1] - misfit)


def _distinct(found: _Hypotheses) -> _Hypotheses:
    """Return one of each set of hypotheses that have the same members, and lie within a deviation of the first."""
    _, first, same = np.unique(found.members, axis=0, return_index=True, return_inverse=True)
    leader = first[same.ravel()]
    apart = quadratic(found.x - found.x[leader], symmetric(found.P))[0] > found.x.shape[1]
    return take(found, (apart | (leader == np.arange(len(leader)))).nonzero()[0])


def _padded(polar: Polar, rows: int) -> Polar:
    lacking = rows - polar.W.shape[1]
    return polar._replace(W=np.pad(polar.W, ((0, 0), (0, lacking), (0, 0)))) if lacking else polar
