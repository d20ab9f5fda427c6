"""Ranges, bearings and elevations. Like an extended Kalman filter, they become rows about the track that takes them."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Final, NamedTuple

import numpy as np
from transforms3d.euler import euler2mat

from gevo_ros.limits import SMALLEST_DEVIATION
from gevo_ros.numerics.arrays import Bools, Floats
from gevo_ros.numerics.columns import take
from gevo_ros.numerics.linalg import apply, dot, eye, quadratic, symmetric, transpose, weighted_trace, whitener
from gevo_ros.tracking.gating import Pairs
from gevo_ros.tracking.measurement import Measurements
from gevo_ros.values import POLAR, Detections, Mount

APART: Final = 1e-3
"""Metres within which two sensors stand in one place."""


class Polar(NamedTuple):
    """k sightings, each of some of a target's range, bearing and elevation. Their sensors may differ."""

    origin: Floats
    """(k, 3)."""
    axes: Floats
    """(k, 3, 3): each row is one of the sensor's axes."""
    z: Floats
    """(k, 3), with zeros for what is not measured."""
    deviation: Floats
    """(k, 3): of those, and infinite for what is not measured."""
    W: Floats
    """(k, m, 3): whitens what is measured. Rows of zeros may follow."""
    correlated: Floats
    """The share of the noise that persists."""
    wobble: Floats
    """The variance of the origin along each axis, m², which persists too."""

    @staticmethod
    def of(seen: Detections) -> Polar:
        """Return a message whose values are `polar`."""
        (count, m), mount = seen.values.shape, seen.mount
        assert mount is not None
        columns = [POLAR.index(name) for name in seen.polar]
        z, deviation, W = np.zeros((count, 3)), np.full((count, 3), np.inf), np.zeros((count, m, 3))
        rows = Measurements.of_state(seen.values, seen.covariances, seen.persistent, np.zeros((m, m)))
        z[:, columns], deviation[:, columns], W[:, :, columns] = seen.values, np.sqrt(rows.R.diagonal(0, 1, 2)), rows.H
        origin, axes = mount.position[None].repeat(count, 0), mount.rotation.T[None].repeat(count, 0)
        return Polar(origin, axes, z, deviation, W, rows.correlated, np.full(count, mount.deviation**2))

    @property
    def given(self) -> Bools:
        """(k, 3): what is measured."""
        return np.isfinite(self.deviation)

    def near(self, points: Floats, variance: Floats, gate: float) -> Bools:
        """Return (..., k) which points (..., k, d) may lie in the `gate`, given a bound on their `variance` any way."""
        coordinates = coordinates_of(apply(self.axes, _in_space(points) - self.origin))
        reach = (variance + self.wobble)[..., None] * _slopes(coordinates) ** 2 + self.deviation**2
        return np.asarray((self._residual(coordinates) ** 2 <= gate * reach).all(axis=-1))

    def linearized(
        self, points: Floats, *, spread: Floats | None = None, stray: Floats | float = 0.0
    ) -> tuple[Floats, Floats, Floats]:
        """Return the whitened Jacobians (k, m, d) and residuals at one point each, and the share that persists.

        The curvature over a point's `spread` (k, d, d) counts as noise, as in a second-order filter. So does the
        variance by which the target may `stray` from the point along each axis.
        """
        d, coordinates = points.shape[1], coordinates_of(apply(self.axes, _in_space(points) - self.origin))
        slopes, axes = _slopes(coordinates), tangents(coordinates) @ self.axes
        variances = (self.wobble + stray)[:, None] * slopes**2
        if spread is not None:
            C = axes[:, :, :d] @ spread @ transpose(axes[:, :, :d])
            curved = (C[:, :1, 0] * C.diagonal(0, 1, 2) + C[:, 0] ** 2) * slopes**2
            curved[:, 0] = np.square(C[:, 1:, 1:]).sum(axis=(1, 2)) / 2
            variances += curved * slopes[:, 2:] ** 2
        W = whitener(self.W * variances[:, None] @ transpose(self.W) + eye(self.W.shape[1])) @ self.W
        lasting = self.wobble * np.square(self.W * slopes[:, None]).sum(axis=(1, 2))
        correlated = 1.0 - (1.0 - self.correlated) / (1.0 + lasting)
        return W * slopes[:, None] @ axes[:, :, :d], apply(W, self._residual(coordinates)), correlated

    def about(self, x: Floats, P: Floats, dimensions: int) -> Measurements:
        """Return these as rows about one track (x, P) each."""
        d, rows = dimensions, Measurements.blank(len(x), self.W.shape[1], x.shape[1])
        rows.H[:, :, :d], residual, correlated = self.linearized(x[:, :d], spread=P[:, :d, :d])
        return rows._replace(z=residual + apply(rows.H, x), correlated=correlated)

    def carried(self, P: Floats, before: Floats, after: Floats, dimensions: int) -> Floats:
        """Return the covariances of states that these angles have corrected, carried along as in log-polar coordinates.

        Angles cannot tell the scale of a target's path about the sensor. Left pointing along the old line of sight,
        that doubt would seem to be resolved by the next angle, which makes a plain bearings-only filter diverge.
        """
        sight = np.zeros(before.shape)
        sight[:, :dimensions] = before[:, :dimensions] - self.origin[:, :dimensions]
        T = eye(P.shape[1]) + (after - before)[:, :, None] * (sight / (dot(sight, sight) + APART**2)[:, None])[:, None]
        return symmetric(T @ P @ transpose(T))

    def gated(self, x: Floats, P: Floats, gate: Floats, dimensions: int) -> Pairs:
        """Return the pairs of a track (x, P) and a sighting whose NIS is within the `gate` for its number of rows."""
        d, widest = dimensions, float(gate[self.W.shape[1]])
        track, other = self.near(x[:, None, :d], weighted_trace(P[:, :d, :d], None)[:, None], widest).nonzero()
        if not len(track):
            return Pairs(track, other, np.empty(0), np.empty(0))
        spread = P[track, :d, :d]
        J, residual, _ = take(self, other).linearized(x[track, :d], spread=spread)
        pairs = Pairs(track, other, *quadratic(residual, J @ spread @ transpose(J) + eye(J.shape[1])))
        return take(pairs, (pairs.nis <= widest).nonzero()[0])

    def distances(self, points: Floats) -> Floats:
        """Return how far some points (..., k, d) lie from the sensors."""
        gaps = _in_space(points) - self.origin
        return np.sqrt(dot(gaps, gaps)) + SMALLEST_DEVIATION

    def _residual(self, coordinates: Floats) -> Floats:
        residual = self.z - coordinates
        residual[..., 1] = (residual[..., 1] + math.pi) % math.tau - math.pi
        return residual


def in_view(mount: Mount, points: Floats) -> Bools:
    """Return which points (k, d) lie within a sensor's limits."""
    if mount.limits is None:
        return np.ones(len(points), dtype=np.bool_)
    coordinates = coordinates_of((_in_space(points) - mount.position) @ mount.rotation)
    return np.asarray(((coordinates >= mount.limits[:, 0]) & (coordinates <= mount.limits[:, 1])).all(axis=1))


def displaced(seen: Detections, angle: float, translation: Floats) -> Detections:
    """Return polar detections whose sensor is turned about the world's z axis, and then shifted."""
    assert seen.mount is not None
    turn = euler2mat(0.0, 0.0, angle)
    position = turn @ seen.mount.position + _in_space(translation)
    return replace(seen, mount=replace(seen.mount, position=position, rotation=turn @ seen.mount.rotation))


def _in_space(points: Floats) -> Floats:
    """Return points with a z, which is 0 in the plane."""
    return points if points.shape[-1] == 3 else np.concatenate([points, np.zeros((*points.shape[:-1], 1))], axis=-1)


def coordinates_of(local: Floats) -> Floats:
    """Return the range, bearing and elevation of points (..., 3) in a sensor's frame."""
    x, y, z, coordinates = local[..., 0], local[..., 1], local[..., 2], np.empty(local.shape)
    level = np.hypot(x, y) + SMALLEST_DEVIATION
    coordinates[..., 0], coordinates[..., 1] = np.hypot(level, z), np.arctan2(y, x)
    coordinates[..., 2] = np.arctan2(z, level)
    return coordinates


def _slopes(coordinates: Floats) -> Floats:
    """Return by how much each coordinate grows with a metre along its tangent."""
    slopes = np.ones(coordinates.shape)
    slopes[..., 2] = 1.0 / coordinates[..., 0]
    slopes[..., 1] = slopes[..., 2] / np.cos(coordinates[..., 2])
    return slopes


def tangents(coordinates: Floats) -> Floats:
    """Return (k, 3, 3), as rows, the unit vectors along which each coordinate grows."""
    (cos_b, cos_e), (sin_b, sin_e) = np.cos(coordinates[:, 1:]).T, np.sin(coordinates[:, 1:]).T
    rows = [cos_e * cos_b, cos_e * sin_b, sin_e, -sin_b, cos_b, 0.0 * sin_b, -sin_e * cos_b, -sin_e * sin_b, cos_e]
    return np.array(rows).T.reshape(-1, 3, 3)
