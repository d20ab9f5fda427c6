"""Turn a reading into detections in the world frame: filter, repair covariances, rotate, add persistent errors."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Final

import numpy as np

from gevo_ros.limits import MAX_MAGNITUDE
from gevo_ros.messages.health import Health
from gevo_ros.messages.inputs import Reading
from gevo_ros.messages.localization import UNKNOWN, UNUSED, OwnPose, turning, usable
from gevo_ros.messages.rigid import Rigid, rotation_of
from gevo_ros.messages.transforms import Transform
from gevo_ros.settings import InputSettings
from gevo_ros.values import Bools, Detections, Floats

_SMALLEST: Final = 1e-10
"""No variance is below this, nor below this share of the largest, so that every covariance can be inverted."""
_LEVEL: Final = 0.9
"""An axis counts as vertical if this much of it is."""
_MAX_TEXT: Final = 256


@dataclass(frozen=True)
class Converter:
    """One input's rules."""

    source: int
    settings: InputSettings
    dimensions: int
    order: int
    health: Health

    def select(self, reading: Reading) -> Reading:
        """Drop what the score and class filters reject, and what is not finite."""
        settings = self.settings
        if settings.min_score and reading.scores is not None:
            reading = self._keep(reading, np.array(reading.scores) >= settings.min_score, "low score")
        if settings.classes and reading.classes is not None:
            wanted = np.array([name in settings.classes for name in reading.classes], dtype=bool)
            reading = self._keep(reading, wanted, "other class")
        values, covariances = np.abs(reading.values), np.isfinite(reading.covariances)
        if not (values.max(initial=0) < MAX_MAGNITUDE and covariances.all()):
            sound = np.asarray((values < MAX_MAGNITUDE).all(axis=1) & covariances.all(axis=(1, 2)))
            advice = "a detection holds NaN, infinity, an absurd value or arrays of the wrong length"
            reading = self._keep(reading, sound, "bad detection", advice)
        return reading

    def convert(self, reading: Reading, transform: Transform, pose: OwnPose | None) -> Detections:
        """Express a selected reading in the world frame: x' = R x + t and C' = R C Rᵀ, then keep the tracked axes."""
        d, r = self.dimensions, min(reading.values.shape[1] // 3, self.order)
        rotation = rotation_of(transform.motion)
        reading = self._repair(reading, rotation)
        k = len(reading.values)
        local = reading.values[:, : 3 * r].reshape(k, r, 3)
        states = _move(local, rotation, transform.motion)
        projection = rotation[:d] if r == 1 else np.kron(np.eye(r), rotation[:d])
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
        sizes = reading.sizes
        return Detections(
            reading.stamp,
            states[:, :, :d].reshape(k, r * d),
            (1 - share) * covariances if share else covariances,
            sum(lasting[1:], lasting[0]) if lasting else None,
            filtered,
            self.source,
            _distinct(reading.ids) if self.settings.use_ids else None,
            None if reading.classes is None else tuple(name[:_MAX_TEXT] for name in reading.classes),
            None if sizes is None else np.where((sizes > 0) & (sizes < MAX_MAGNITUDE), sizes, 0.0),
        )

    def _repair(self, reading: Reading, rotation: Floats) -> Reading:
        """Make each covariance positive definite, or drop its detection. An odometry's twist turns into its frame."""
        covariances = reading.covariances
        variances = covariances.diagonal(axis1=1, axis2=2)
        if variances.min(initial=1) > 0 and np.abs(covariances).max(initial=0) < UNUSED:
            covariances = (covariances + covariances.swapaxes(1, 2)) * (self.settings.noise_scale**2 / 2)
        else:
            upward = np.tile(rotation[2], variances.shape[1] // 3)
            if reading.body is not None:
                upward[3:] = rotation[2] @ rotation_of(reading.body[0])
            covariances = self._fill(covariances, (np.abs(upward) > _LEVEL) & (self.dimensions == 2))
        eigenvalues = np.linalg.eigvalsh(covariances)
        least, most = eigenvalues[:, 0], eigenvalues[:, -1]
        lack = _SMALLEST * np.maximum(most, 1) - least
        if lack.max(initial=0) > 0:
            covariances += np.maximum(lack, 0)[:, None, None] * np.eye(covariances.shape[1])
            advice = "a detection's covariance is not positive semidefinite; it is 6 by 6 and row-major"
            sound = least > -1e-6 * np.minimum(most, 1)
            reading = self._keep(replace(reading, covariances=covariances), sound, "bad covariance", advice)
        else:
            reading = replace(reading, covariances=covariances)
        return reading if reading.body is None or not len(reading.values) else _turn_twist(reading, *reading.body)

    def _fill(self, covariances: Floats, untracked: Bools) -> Floats:
        """Give the default noise to axes with no variance, and cap those that are marked as not measured."""
        variances = covariances.diagonal(axis1=1, axis2=2)
        unstated = np.repeat(variances[:, ::3] == -1, 3, axis=1)
        missing = unstated | (variances == 0)
        if (missing & ~untracked).any():
            self.health.warn(
                "default noise",
                f"detections come without a covariance, so a standard deviation of {self.settings.noise:g} m is "
                "assumed; set input.noise to the detector's",
            )
        missing |= untracked & (variances >= UNUSED)
        vast = (variances > UNKNOWN) & ~missing
        cleared = unstated | vast | (missing & (variances != 0))
        kept = np.where(cleared[:, :, None] | cleared[:, None, :], 0, np.clip(covariances, -UNKNOWN, UNKNOWN))
        diagonal = missing * self.settings.noise**2 + vast * UNKNOWN
        scaled = (kept + kept.swapaxes(1, 2)) * (self.settings.noise_scale**2 / 2)
        return np.asarray(scaled + diagonal[:, :, None] * np.eye(variances.shape[1]))

    def _keep(self, reading: Reading, mask: Bools, reason: str, advice: str = "") -> Reading:
        rows = np.flatnonzero(mask)
        if len(rows) == len(mask):
            return reading
        self.health.drop(reason, len(mask) - len(rows), advice)
        changes: dict[str, Any] = {}
        for name in ("values", "covariances", "ids", "classes", "scores", "sizes"):
            if (column := getattr(reading, name)) is not None:
                changes[name] = column[rows] if isinstance(column, np.ndarray) else [column[row] for row in rows]
        return replace(reading, **changes)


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
    return replace(reading, values=values, covariances=covariances, body=None)


def _distinct(ids: Sequence[str] | None) -> tuple[str, ...] | None:
    """Blank the ids that several objects share: some detectors put a class or a constant there."""
    if ids is None or not any(ids):
        return None
    counts = Counter(ids)
    return tuple(name[:_MAX_TEXT] if counts[name] == 1 else "" for name in ids)
