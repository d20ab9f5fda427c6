"""Turn a reading into detections in the world frame: filter, repair covariances, rotate, add persistent errors."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Final

import numpy as np

from gevo_ros.inputs.health import Health
from gevo_ros.inputs.localization import UNKNOWN, UNUSED, OwnPose, usable
from gevo_ros.inputs.names import MAX_TEXT
from gevo_ros.inputs.readers import Reading, kept
from gevo_ros.inputs.rigid import LEVEL, Rigid, repeated, rotation_of, rotations_of, turning
from gevo_ros.inputs.transforms import Transform
from gevo_ros.limits import MAX_MAGNITUDE
from gevo_ros.numerics.arrays import Bools, Floats, every
from gevo_ros.settings import InputSettings
from gevo_ros.values import Detections

_SMALLEST: Final = 1e-10
"""No variance is below this, nor below this share of the largest, so that every covariance can be inverted."""
_UPRIGHT: Final = np.array([(1, 2, 0), (0, 2, 1), (0, 1, 2)])
"""The order of a box's sides, for each of them being the vertical one."""


@dataclass
class Converter:
    """One input's rules."""

    source: int
    settings: InputSettings
    dimensions: int
    order: int
    health: Health

    def select(self, reading: Reading) -> Reading:
        """Drop what the score and class filters reject, and what is not finite."""
        settings, count = self.settings, len(reading.values)
        if settings.min_score and reading.scores is not None:
            reading = kept(reading, self.health, np.array(reading.scores) >= settings.min_score, "low score")
        if settings.classes and reading.classes is not None:
            wanted = np.array([name in settings.classes for name in reading.classes], dtype=bool)
            reading = kept(reading, self.health, wanted, "other class")
        if count and not len(reading.values):
            self.health.starve(
                "input.min_score and input.classes drop every detection; lower the one or extend the other"
            )
        elif count:
            self.health.feed()
        values, covariances = np.abs(reading.values), np.isfinite(reading.covariances)
        if not (every(values < MAX_MAGNITUDE) and every(covariances)):
            sound = np.asarray((values < MAX_MAGNITUDE).all(axis=1) & covariances.all(axis=(1, 2)))
            advice = "a detection holds NaN, infinity, an absurd value or arrays of the wrong length"
            reading = kept(reading, self.health, sound, "bad detection", advice)
        return reading

    def convert(self, reading: Reading, transform: Transform, pose: OwnPose | None) -> Detections:
        """Express a selected reading in the world frame: x' = R x + t and C' = R C Rᵀ, then keep the tracked axes."""
        d, r = self.dimensions, min(reading.values.shape[1] // 3, self.order)
        if not len(reading.values):
            return Detections(
                reading.stamp, np.empty((0, d)), np.empty((0, d, d)), source=self.source, sensor=reading.frame
            )
        rotation = rotation_of(transform.motion)
        reading = self._repair(reading, rotation)
        k = len(reading.values)
        local = reading.values[:, : 3 * r].reshape(k, r, 3)
        states = _move(local, rotation, transform.motion)
        projection = repeated(rotation[:d], r)
        covariances = projection @ reading.covariances[:, : 3 * r, : 3 * r] @ projection.T
        if floor := self.settings.noise_floor:
            covariances[:, :d, :d] = _raise(covariances[:, :d, :d], floor**2)

        filtered = reading.filtered or self.settings.filtered
        share = 1.0 if filtered else self.settings.persistent
        lasting: list[Floats] = [share * covariances] if share else []
        if pose is not None:
            lasting.append(pose.spread(states).reshape(k, r, 3, r, 3)[:, :, :d, :, :d].reshape(k, r * d, r * d))
        if (drifted := transform.drifted) is not None:
            drift = (_move(local, rotation_of(drifted), drifted) - states)[:, :, :d].reshape(k, r * d, 1)
            lasting.append(drift * drift.swapaxes(1, 2))
        sizes, headings = _upright(reading, rotation)
        return self.described(
            reading,
            states[:, :, :d].reshape(k, r * d),
            (1 - share) * covariances if share else covariances,
            persistent=sum(lasting[1:], lasting[0]) if lasting else None,
            sizes=sizes,
            headings=headings,
            heights=None if sizes is None else states[:, 0, 2],
        )

    def described(self, reading: Reading, values: Floats, covariances: Floats, **more: Any) -> Detections:
        """Return detections with these numbers, and with what the reading says of each object beside them."""
        return Detections(
            reading.stamp,
            values,
            covariances,
            filtered=reading.filtered or self.settings.filtered,
            source=self.source,
            ids=_distinct(reading.ids) if self.settings.use_ids else None,
            classes=None if reading.classes is None else tuple(name[:MAX_TEXT] for name in reading.classes),
            scores=None if reading.scores is None else np.array(reading.scores, dtype=float),
            sensor=reading.frame,
            **more,
        )

    def _repair(self, reading: Reading, rotation: Floats) -> Reading:
        """Make each covariance positive definite, or drop its detection. An odometry's twist turns into its frame."""
        covariances = reading.covariances
        if covariances.shape[1] == 3 and all(map(_is_plain, covariances.tolist())):
            scale = self.settings.noise_scale
            return reading if scale == 1 else reading._replace(covariances=scale**2 * covariances)
        upward = rotation[2].tolist() * (covariances.shape[1] // 3)
        if reading.body is not None:
            upward[3:] = rotation[2] @ rotation_of(reading.body[0])
        covariances = self._fill(covariances, (np.abs(upward) > LEVEL) & (self.dimensions == 2))
        eigenvalues = np.linalg.eigvalsh(covariances)
        least, most = eigenvalues[:, 0], eigenvalues[:, -1]
        lack = np.maximum(_SMALLEST * np.maximum(most, 1) - least, 0)
        reading = reading._replace(covariances=covariances + lack[:, None, None] * np.eye(covariances.shape[1]))
        if lack.any():
            advice = "a detection's covariance is not positive semidefinite; check that it is filled row by row"
            reading = kept(reading, self.health, least > -1e-6 * np.minimum(most, 1), "bad covariance", advice)
        return reading if reading.body is None or not len(reading.values) else _turn_twist(reading, *reading.body)

    def _fill(self, covariances: Floats, untracked: Bools) -> Floats:
        """Give the default noise to axes with no variance, and cap those that are marked as not measured."""
        variances = covariances.diagonal(axis1=1, axis2=2)
        unstated = np.repeat(variances[:, ::3] == -1, 3, axis=1)
        missing = unstated | (variances == 0)
        if (missing & ~untracked).any():
            self.health.warn(
                "default noise",
                f"detections come without a covariance, so input.noise ({self.settings.noise:g} m) is assumed",
            )
        missing |= untracked & (variances >= UNUSED)
        vast = (variances > UNKNOWN) & ~missing
        cleared = unstated | vast | (missing & (variances != 0))
        stated = np.where(cleared[:, :, None] | cleared[:, None, :], 0, np.clip(covariances, -UNKNOWN, UNKNOWN))
        diagonal = missing * self.settings.noise**2 + vast * UNKNOWN
        scaled = (stated + stated.swapaxes(1, 2)) * (self.settings.noise_scale**2 / 2)
        return np.asarray(scaled + diagonal[:, :, None] * np.eye(variances.shape[1]))


def _is_plain(covariance: list[list[float]]) -> bool:
    """Return whether a 3 by 3 covariance is symmetric, moderate and safely positive definite, so needs no repair.

    This is Sylvester's criterion, with λ_min ≥ det / tr². For a few detections it is far faster than NumPy.
    """
    (a, b, c), (d, e, f), (g, h, i) = covariance
    trace, minor = a + e + i, a * e - b * d
    if not (a > 0 and minor > 0 and 0 < trace < UNUSED and abs(b - d) + abs(c - g) + abs(f - h) < 1e-14 * trace):
        return False
    return i * minor + c * (d * h - e * g) + f * (b * g - a * h) > _SMALLEST * max(trace, 1) * trace * trace


def _upright(reading: Reading, rotation: Floats) -> tuple[Floats | None, Floats | None]:
    """Return each box's size with its most vertical side last, and the heading of the first side, or NaN."""
    if reading.sizes is None:
        return None, None
    sizes = np.where((reading.sizes > 0) & (reading.sizes < MAX_MAGNITUDE), reading.sizes, 0.0)
    if reading.orientations is None:
        return sizes, np.full(len(sizes), np.nan)
    axes = rotation @ rotations_of(reading.orientations)
    upward = np.abs(axes[:, 2])
    if every(upward[:, 2] > LEVEL):  # Nearly all boxes stand upright as they come.
        return sizes, np.arctan2(axes[:, 1, 0], axes[:, 0, 0])
    vertical = np.where(np.isnan(upward), np.abs(rotation[2]), upward).argmax(axis=1)
    order, each = _UPRIGHT[vertical], np.arange(len(sizes))
    return sizes[each[:, None], order], np.arctan2(axes[each, 1, order[:, 0]], axes[each, 0, order[:, 0]])


def _move(states: Floats, rotation: Floats, motion: Rigid) -> Floats:
    moved = states @ rotation.T
    moved[:, 0] += motion[:3]
    return moved


def _raise(covariances: Floats, floor: float) -> Floats:
    """Raise every eigenvalue to at least `floor`."""
    eigenvalues, vectors = np.linalg.eigh(covariances)
    return np.asarray(vectors * np.maximum(eigenvalues, floor)[:, None, :] @ vectors.swapaxes(1, 2))


def _turn_twist(reading: Reading, body: Rigid, angles: Floats) -> Reading:
    """Rotate a velocity from the child frame into the header's: v' = R v, C' = R C Rᵀ + J Σ Jᵀ for angles Σ."""
    both = np.eye(6)
    both[3:, 3:] = rotation_of(body)
    values, covariances = reading.values @ both.T, both @ reading.covariances @ both.T
    if (known := usable(angles)) is not None:
        jacobian = turning(values[0, 3:])
        covariances[0, 3:, 3:] += jacobian @ known @ jacobian.T
    return reading._replace(values=values, covariances=covariances, body=None)


def _distinct(ids: Sequence[str] | None) -> tuple[str, ...] | None:
    """Blank the ids that several objects share: some detectors put a class or a constant there."""
    if ids is None or not any(ids):
        return None
    counts = Counter(ids)
    return tuple(name[:MAX_TEXT] if counts[name] == 1 else "" for name in ids)
