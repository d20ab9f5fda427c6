"""Links each sensor's detections into tracklets, and finds the noise and the motion that explain them best.

The linker is a plain Kalman filter with nearest-neighbour assignment, and shares no thresholds with the tracker that is
being tuned. It starts from how far detections are from their nearest in the next look, and each fit improves the next
linking.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise
from typing import Any, Final, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment, minimize

from gevo_ros.evaluation.tuning.survey import Feed, Look
from gevo_ros.numerics.arrays import Floats
from gevo_ros.numerics.linalg import transpose
from gevo_ros.values import SECOND

_GATE: Final = 25.0
_ROUNDS: Final = 3
_MISSES: Final = 3
_LONGEST_GAP: Final = 3 * SECOND
_SHORTEST: Final = 5
"""Detections in a tracklet that is taken for a target."""
_PIECE: Final = 25
_PIECES: Final = 200
"""A fit takes at most this many pieces of tracklets, each of at most `_PIECE` detections."""
_FREEDOM: Final = 5.0
"""Of the Student t that errors are taken to follow, so that a wrong link does not decide the fit."""


class Fit(NamedTuple):
    """A constant-velocity model of one input's tracklets."""

    noise: float
    """The error that changes from one detection to the next: a factor on the stated deviations, or else metres."""
    agility: float
    """As `model.noise`."""
    speed: float
    """As `model.speed`."""
    detections: int = 0
    """How many it rests on."""


def followed(feed: Feed) -> tuple[list[Look], Fit | None]:
    """Return all the looks of one input's sensors with tracklet ids, and the model of those, if there are enough."""
    sensors = list(feed.sensors.values())
    looks, fit = [look for own in sensors for look in own], _first_guess(sensors, stated=feed.states_covariances)
    for _ in range(_ROUNDS):
        if fit is not None:
            looks = [look for index, own in enumerate(sensors) for look in _linked(own, fit, index << 32)]
            fit = _fitted(looks, fit)
    return looks, fit


def _first_guess(sensors: Sequence[Sequence[Look]], *, stated: bool) -> Fit | None:
    moves, speeds = [], []
    for looks in sensors:
        for early, late in pairwise(look for look in looks[:1000] if len(look.positions)):
            if 0 < late.stamp - early.stamp <= _LONGEST_GAP:
                moves.append(np.linalg.norm(late.positions[:, None] - early.positions, axis=2).min(axis=1))
                speeds.append(moves[-1] * SECOND / (late.stamp - early.stamp))
    if not moves:
        return None
    speed = max(float(np.median(np.concatenate(speeds))), 0.01)
    return Fit(1.0 if stated else max(float(np.median(np.concatenate(moves))) / 2, 0.003), speed / 3, speed)


def _linked(looks: Sequence[Look], fit: Fit, first_id: int) -> list[Look]:
    """Return one sensor's looks with an id for each detection's tracklet, from `first_id` on."""
    d, result, last = looks[0].positions.shape[1], [], looks[0].stamp
    x, P = np.zeros((0, 2 * d)), np.zeros((0, 2 * d, 2 * d))
    ids, misses, seen = np.zeros((3, 0), dtype=np.int64)
    for look in looks:
        if not len(look.positions):  # Many are empty, and the next one predicts over them.
            misses += 1
            result.append(look)
            continue
        kept = (misses < _MISSES) & (look.stamp - seen <= _LONGEST_GAP)
        x, P = _predict(x[kept], P[kept], np.array([(look.stamp - last) / SECOND]), fit.agility)
        ids, misses, seen, last = ids[kept], misses[kept] + 1, seen[kept], look.stamp
        z, R, names = look.positions, fit.noise**2 * look.shapes, np.full(len(look.positions), -1)
        if len(x):
            distances, spreads = _misfit(z - x[:, None, :d], P[:, None, :d, :d] + R)
            rows, columns = linear_sum_assignment(np.where(distances < _GATE, distances + spreads, 100.0))
            near = distances[rows, columns] < _GATE
            rows, columns = rows[near], columns[near]
            x[rows], P[rows] = _update(x[rows], P[rows], z[columns], R[columns])
            names[columns], misses[rows], seen[rows] = ids[rows], 0, look.stamp
        if len(new := np.flatnonzero(names < 0)):
            names[new], first_id = first_id + np.arange(len(new)), first_id + len(new)
            started: tuple[Any, ...] = (*_start(z[new], R[new], fit.speed), names[new], 0 * new, look.stamp + 0 * new)
            held: tuple[Any, ...] = x, P, ids, misses, seen
            x, P, ids, misses, seen = map(np.concatenate, zip(held, started, strict=True))
        result.append(look._replace(ids=names.tolist()))
    return result


def tracklets(looks: Iterable[Look]) -> list[list[tuple[Look, int]]]:
    """Return each tracklet's detections, as a look and a row of it."""
    found: dict[Hashable, list[tuple[Look, int]]] = defaultdict(list)
    for look in looks:
        for row, name in enumerate(look.ids):
            found[name].append((look, row))
    return list(found.values())


def _fitted(looks: Iterable[Look], guess: Fit) -> Fit | None:
    """Return the model of the greatest likelihood, or None if too few detections are linked to tell."""
    paths = [path for path in tracklets(looks) if len(path) >= _SHORTEST]
    pieces = [path[i : i + _PIECE] for path in paths for i in range(0, len(path) - _SHORTEST + 1, _PIECE)]
    pieces = sorted(pieces[:: math.ceil(len(pieces) / _PIECES) or 1], key=len, reverse=True)
    if sum(map(len, pieces)) < 4 * _SHORTEST:
        return None
    steps = [_step([piece[i] for piece in pieces if i < len(piece)]) for i in range(len(pieces[0]))]
    start = np.log([guess.noise, guess.agility]).clip(-5.0, 5.0)
    best = minimize(
        lambda logs: _filter(steps, math.exp(logs[0]), math.exp(logs[1]), guess.speed)[0],
        start,
        method="Nelder-Mead",
        bounds=[(-6.0, 6.0)] * 2,
        options={"initial_simplex": start - 0.5 * np.eye(3, 2), "xatol": 0.05, "fatol": math.inf},
    )
    noise, agility = np.exp(best.x).tolist()
    _, misfit, squares = _filter(steps, noise, agility, guess.speed)
    squares = np.repeat(squares, list(map(len, pieces)))
    speed = math.sqrt(max(squares.mean(), np.quantile(squares, 0.98) / 4, 1e-4))  # A few fast ones count too.
    tails = math.sqrt(max(misfit, 1.0))  # A Gaussian must also cover what the Student t left in its tails.
    return Fit(tails * noise, tails * agility, speed, sum(map(len, paths)))


def disagreement(looks: Sequence[Look], others: Sequence[Look], noises: tuple[float, float], reach: float) -> Floats:
    """Return the squared differences, in deviations per axis, of two linked sensors' views of the same targets.

    `others` are interpolated to each look, and are exact if that is of ranges or angles.
    Detections more than `reach` metres apart are taken for different targets.
    """
    stamps, found = [other.stamp for other in others], [np.zeros(0)]
    looks = [look for look in looks if len(look.positions)]
    for look in looks[:: len(looks) // 1000 + 1]:
        after = int(np.searchsorted(stamps, look.stamp))
        if after == len(others):
            continue
        late = others[after]
        early = late if late.stamp == look.stamp or not after else others[after - 1]
        if not early.stamp <= look.stamp or late.stamp - early.stamp > SECOND:
            continue
        positions, shapes = late.positions, late.shapes
        if early is not late:
            before = {name: row for row, name in enumerate(early.ids) if name != ""}
            rows = [row for row, name in enumerate(late.ids) if name in before]
            start = early.positions[[before[late.ids[row]] for row in rows]]
            share = (look.stamp - early.stamp) / (late.stamp - early.stamp)
            positions, shapes = start + share * (positions[rows] - start), shapes[rows]
        if look.project:
            positions, shapes = look.project(positions), np.zeros((len(positions), *look.shapes.shape[1:]))
        gaps = np.linalg.norm(look.positions[:, None] - positions, axis=2)
        mine, theirs = linear_sum_assignment(np.minimum(gaps, reach))
        near = gaps[mine, theirs] < reach
        mine, theirs = mine[near], theirs[near]
        S = noises[0] ** 2 * look.shapes[mine] + noises[1] ** 2 * shapes[theirs]
        found.append(_misfit(look.positions[mine] - positions[theirs], S)[0] / positions.shape[1])
    return np.concatenate(found)


class _Step(NamedTuple):
    """The i-th detection of all pieces that have one, the longest first."""

    stamps: Floats
    positions: Floats
    shapes: Floats


def _step(detections: Sequence[tuple[Look, int]]) -> _Step:
    columns = zip(
        *((look.stamp / SECOND, look.positions[row], look.shapes[row]) for look, row in detections), strict=True
    )
    return _Step(*map(np.array, columns))


def _filter(steps: Sequence[_Step], noise: float, agility: float, speed: float) -> tuple[float, float, Floats]:
    """Return the negative log-likelihood, the mean squared innovation in deviations, and each piece's squared speed."""
    d, cost, misfits = steps[0].positions.shape[1], 0.0, []
    x, P = _start(steps[0].positions, noise**2 * steps[0].shapes, 10 * speed)
    for index in range(1, len(steps)):
        stamps, z, shapes = steps[index]
        k, R = len(z), noise**2 * shapes
        ahead, spread = _predict(x[:k], P[:k], stamps - steps[index - 1].stamps[:k], agility)
        if index > 1:  # The second detection only gives the velocity.
            distances, spreads = _misfit(z - ahead[:, :d], spread[:, :d, :d] + R)
            cost += float((spreads + (_FREEDOM + d) * np.log1p(distances / _FREEDOM)).sum())
            misfits.append(distances)
        x[:k], P[:k] = _update(ahead, spread, z, R)
    squares = (x[:, d:] ** 2).mean(axis=1) - np.einsum("kii->k", P[:, d:, d:]) / d  # Per axis, less its own error.
    return cost, float(np.minimum(np.concatenate(misfits), _GATE).mean()) / d, squares


def _start(z: Floats, R: Floats, speed: float) -> tuple[Floats, Floats]:
    k, d = z.shape
    P = np.tile(speed**2 * np.eye(2 * d), (k, 1, 1))
    P[:, :d, :d] = R
    return np.hstack([z, np.zeros_like(z)]), P


def _predict(x: Floats, P: Floats, dt: Floats, agility: float) -> tuple[Floats, Floats]:
    """Move each state on by its own time, which `tracking.motion` has no need to."""
    d, t = x.shape[1] // 2, dt[:, None, None]
    up, first = np.eye(2 * d, k=d), np.diag(1.0 * (np.arange(2 * d) < d))
    F, Q = np.eye(2 * d) + t * up, t**3 / 3 * first + t**2 / 2 * (up + up.T) + t * (np.eye(2 * d) - first)
    return (F @ x[..., None])[..., 0], F @ P @ transpose(F) + agility**2 * Q


def _update(x: Floats, P: Floats, z: Floats, R: Floats) -> tuple[Floats, Floats]:
    d = z.shape[1]
    K = P[:, :, :d] @ np.linalg.inv(P[:, :d, :d] + R)
    P = P - K @ P[:, :d]
    return x + (K @ (z - x[:, :d])[..., None])[..., 0], (P + transpose(P)) / 2


def _misfit(errors: Floats, S: Floats) -> tuple[Floats, Floats]:
    """Return eᵀS⁻¹e and log det S."""
    weighted = np.linalg.solve(S, errors[..., None])[..., 0]
    return (errors * weighted).sum(axis=-1), np.linalg.slogdet(S)[1]
