"""Follows one offset through time, by interacting models: it is fixed, drifts slowly, drifts fast, or has jumped."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gevo_ros.alignment.offsets import Offset, sensitivity
from gevo_ros.numerics.arrays import Floats
from gevo_ros.numerics.linalg import apply, dot, eye, symmetric
from gevo_ros.values import SECOND

_RATES = np.array([0.002, 0.03, 0.15, 0.0]) ** 2
"""By how much each model moves the targets, m² a second. The last is the jump, which takes no time."""
_DWELL = 30.0
"""Seconds for which one model usually holds. Longer is more precise on a fixed offset, and slower to see a drift."""
_USUAL = np.array([0.45, 0.45, 0.1, 0.0])
"""The share of the time for which each holds."""
_JUMP = 2.0
_JUMP_CHANCE = 1e-4
_UNKNOWN = 0.4
"""Metres by which a new peer is expected to be off, if its tracks match at all."""
_SMALLEST_RADIUS = 15.0
"""A drift turns the targets about as far as it shifts them. In a smaller scene it turns no more than in this."""


class Drift(NamedTuple):
    """An offset, and for each model a Gaussian change of it about `centre`. The changes average to zero."""

    stamp: int
    offset: Offset
    centre: Floats
    radius: float
    """Of the common targets about the centre."""
    weights: Floats
    means: Floats
    covariances: Floats
    covariance: Floats
    """Of the mixture."""

    @staticmethod
    def start(stamp: int, offset: Offset, centre: Floats, radius: float, deviation: float = _UNKNOWN) -> Drift:
        """Return an offset that places the targets to within `deviation` metres."""
        covariance, models = deviation**2 * unit_change(len(centre), radius), len(_RATES)
        means, covariances = np.zeros((models, len(covariance))), np.tile(covariance, (models, 1, 1))
        return Drift(stamp, offset, centre, radius, _USUAL, means, covariances, covariance)

    @property
    def jumped(self) -> bool:
        """Whether the last measurement was taken for a jump."""
        return bool(self.weights[-1] > 0.5)

    def uncertainty(self, now: int) -> Floats:
        """Return the covariance of the offset's error, which grows while nothing is measured."""
        age = max(now - self.stamp, 0) / SECOND
        present, usual = float(self.weights @ _RATES), float(_USUAL @ _RATES)
        growth = usual * age - (present - usual) * _DWELL * math.expm1(-age / _DWELL)
        return self.covariance + growth * unit_change(len(self.centre), self.radius)

    def followed_by(self, motion: Offset) -> Drift:
        """Return this for a robot whose own frame has moved."""
        return self._replace(offset=motion.after(self.offset), centre=motion.move(self.centre))

    def update(self, now: int, centre: Floats, radius: float, gain: Floats, pull: Floats, *, may_jump: bool) -> Drift:
        """Take in a measurement of the change about a new centre: its information matrix and information vector."""
        weights, means, P = self._predict(now, centre, radius)
        factor = eye(len(pull)) + P @ gain
        P = symmetric(np.linalg.solve(factor, P))
        rest = pull - means @ gain
        step = apply(P, rest)
        fit = np.log(weights) + 0.5 * (dot(means, pull + rest) + dot(rest, step) - np.linalg.slogdet(factor)[1])
        if not may_jump:
            fit[-1] = -np.inf
        weights = np.exp(np.maximum(fit - fit.max(), -100.0))
        weights /= weights.sum()
        mean = weights @ (means + step)
        means = means + step - mean
        covariance = np.einsum("k,kij->ij", weights, P + means[:, :, None] * means[:, None])
        offset = Offset.from_change(mean, centre).after(self.offset)
        return Drift(now, offset, centre, radius, weights, means, P, covariance)

    def _predict(self, now: int, centre: Floats, radius: float) -> tuple[Floats, Floats, Floats]:
        """Return each model's weight, mean and covariance, after mixing them and moving on in time."""
        age, d = max(now - self.stamp, 1) / SECOND, len(centre)
        leave = -math.expm1(-age / _DWELL)
        switch = (1 - leave) * eye(len(_RATES)) + leave * _USUAL
        switch[-1], switch[:, -1] = _USUAL, _JUMP_CHANCE
        joint = self.weights[:, None] * switch
        weights = joint.sum(axis=0)
        shares = (joint / weights).T
        means = shares @ self.means
        squares = np.einsum("lk,kij->lij", shares, self.covariances + self.means[:, :, None] * self.means[:, None])
        F = np.eye(d + 1)
        F[:d] = sensitivity(centre[None], self.centre)[0]
        noise = _RATES * age
        noise[-1] = _JUMP**2
        P = F @ (squares - means[:, :, None] * means[:, None]) @ F.T + noise[:, None, None] * unit_change(d, radius)
        return weights, means @ F.T, P


def unit_change(dimensions: int, radius: float) -> Floats:
    """Return the covariance of a change that shifts the targets, and turns them, by a metre each."""
    covariance = np.eye(dimensions + 1)
    covariance[-1, -1] = max(radius, _SMALLEST_RADIUS) ** -2
    return covariance
