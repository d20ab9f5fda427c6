"""Where sightings from different places cross: the first guesses from which targets are triangulated."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations, islice

import numpy as np

from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.numerics.columns import take
from gevo_ros.numerics.linalg import apply, dot, transpose
from gevo_ros.tracking.polar import APART, Polar

_MOST_GROUPS, _MOST_TUPLES = 64, 4096
"""Limits on work: the groups of stations, and the tuples of their sightings, that are tried at one time."""
_FLAT = 1e-9
"""A limit of precision: an eigenvalue or a coefficient under this counts as zero."""


def crossings(polar: Polar, stations: Sequence[Ints], dimensions: int) -> tuple[Ints, Floats]:
    """Return tuples (h, 3) of sightings from different `stations`, and the point (h, d) that each tuple fixes.

    A pair names its second sighting twice. A tuple comes once for each point, since ranges also fit a mirror image.
    """
    tuples, count = [np.empty((0, 3), dtype=np.int64)], 0
    for group in islice(_groups(polar, stations, dimensions), _MOST_GROUPS):
        others = int(np.prod([len(station) for station in group[1:]]))
        firsts = group[0][: (_MOST_TUPLES - count) // others]
        grid = np.stack(np.meshgrid(firsts, *group[1:], indexing="ij"), axis=-1).reshape(-1, len(group))
        tuples.append(grid[:, [0, 1, -1]])
        count += len(grid)
    entries = np.concatenate(tuples)
    if not len(entries):
        return entries, np.empty((0, dimensions))
    centre = polar.origin[0] * (np.arange(3) < dimensions)
    A, b = _equations(polar._replace(origin=polar.origin - centre), dimensions)
    chosen, points = _solved(A[entries].reshape(len(entries), 9, -1), b[entries].reshape(len(entries), 9))
    return entries[chosen], points + centre[:dimensions]


def _groups(polar: Polar, stations: Sequence[Ints], dimensions: int) -> Iterator[tuple[Ints, ...]]:
    """Yield the twos and threes of stations that differ in place or kind, and have just enough equations."""
    firsts = take(polar, np.array([station[0] for station in stations]))
    rows = (firsts.given.sum(axis=1) * firsts.given[:, :2].any(axis=1)).tolist()
    given = 1 * firsts.given
    apart = ((firsts.distances(firsts.origin[:, None]) > APART) | (given @ given.T == 0)).tolist()
    pairs = [(i, j) for i, j in combinations(range(len(stations)), 2) if apart[i][j] and rows[i] and rows[j]]
    yield from ((stations[i], stations[j]) for i, j in pairs if rows[i] + rows[j] >= dimensions)
    for i, j in pairs:
        if rows[i] + rows[j] < dimensions:
            thirds = (k for k in range(j + 1, len(stations)) if rows[k] == 1 and apart[i][k] and apart[j][k])
            yield from ((stations[i], stations[j], stations[k]) for k in thirds)


def _equations(polar: Polar, dimensions: int) -> tuple[Floats, Floats]:
    """Return A (k, 3, d + 1) and b, for which A (p, |p|²) = b at each target p. They are in metres.

    A range is a sphere and a bearing a plane. An elevation is a plane too, once one of those is known.
    """
    (r, bearing, elevation), (ranged, beared, elevated) = polar.z.T, polar.given.T
    rise, zero = np.sin(elevation) * beared, np.zeros(len(r))
    across = [-np.sin(bearing), np.cos(bearing), zero]
    above = [-rise * np.cos(bearing), -rise * np.sin(bearing), np.where(beared, np.cos(elevation), 1.0)]
    A, b, scale = np.zeros((len(r), 3, 4)), np.zeros((len(r), 3)), 0.5 / np.maximum(r, APART)
    A[:, 1:, :3] = np.array([across, above]).transpose(2, 0, 1) @ polar.axes
    b[:, 1:] = apply(A[:, 1:, :3], polar.origin)
    b[:, 2] += r * np.sin(elevation) * ~beared
    A[:, 0, :3], A[:, 0, 3] = -2.0 * scale[:, None] * polar.origin, scale
    b[:, 0] = scale * (r**2 - dot(polar.origin, polar.origin))
    used = np.stack([ranged, beared, elevated & (ranged | beared)], axis=1)
    return (A * used[..., None])[..., [*range(dimensions), 3]], b * used


def _solved(A: Floats, b: Floats) -> tuple[Ints, Floats]:
    """Return which systems each solution is of, and its point, by Bancroft's method.

    The equations leave a line of (p, s) free, which meets s = |p|² in at most two places.
    """
    values, vectors = np.linalg.eigh(transpose(A) @ A)
    rows = (values[:, 1] > _FLAT).nonzero()[0]
    A, b, free, firm = A[rows], b[rows], vectors[rows, :, 0], vectors[rows, :, 1:]
    start = apply(firm, apply(transpose(A @ firm), b) / values[rows, 1:])
    p, along = start[:, :-1], free[:, :-1]
    curved = (square := dot(along, along)) > _FLAT
    square = np.where(curved, square, 1.0)
    middle = (free[:, -1] / 2 - dot(p, along)) / square * curved
    half = np.sqrt(np.maximum(middle**2 - (dot(p, p) - start[:, -1]) / square, 0.0)) * curved
    both = np.concatenate([np.arange(len(rows)), (two := half.nonzero()[0])])
    return rows[both], p[both] + np.concatenate([middle + half, (middle - half)[two]])[:, None] * along[both]
