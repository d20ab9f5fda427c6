"""Motion models whose highest derivative is a random walk: constant velocity and constant acceleration."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from gevo_ros.numerics.arrays import Floats

_RIDGE = 1e-3


class Motion:
    """A state of `order` derivatives along each of `dimensions` axes: positions first, then velocities, and so on.

    `noise` is the square root of the spectral density that drives the last derivative, and `speed` the standard
    deviation of each derivative of a new target.
    """

    def __init__(self, dimensions: int, order: int, noise: float, speed: float) -> None:
        self.dimensions, self.order, self.size = dimensions, order, dimensions * order
        self.speed = speed
        derivative = np.repeat(np.arange(order), dimensions)
        same_axis = np.tile(np.eye(dimensions), (order, order))
        factorial = np.array([math.factorial(k) for k in range(order)], dtype=np.float64)
        i, j = derivative[:, None], derivative[None, :]
        # Every entry of F, Q and W is a coefficient times a power of time.
        self._Ft = same_axis * (i >= j) / factorial[np.abs(i - j)], 1.0 * np.abs(i - j)
        power = 2.0 * order - 1 - i - j
        self._Q = same_axis * noise**2 / (power * factorial[order - 1 - i] * factorial[order - 1 - j]), power
        self.prior = speed**2 * np.eye(self.size)
        """The covariance of what is not measured of a new target."""
        self._step = lru_cache(maxsize=32)(self._discretize)
        self._weight = lru_cache(maxsize=32)(self._mean_weight)
        self._W = same_axis * (1 + _RIDGE * (i == j)) / ((i + j + 1) * factorial[i] * factorial[j]), i + j

    def predict(self, x: Floats, P: Floats, dt: float, scales: Floats | None = None) -> tuple[Floats, Floats]:
        """Return F x and F P Fᵀ + s Q after dt seconds, for states (T, n), their covariances and noise scales (T)."""
        Ft, both, Q = self._step(dt)
        return x @ Ft, (P.reshape(-1, len(both)) @ both).reshape(P.shape) + (
            Q if scales is None else Q * scales[:, None, None]
        )

    def transition(self, dt: float) -> Floats:
        """Return Fᵀ."""
        return self._step(dt)[0]

    def noise(self, dt: float) -> Floats:
        """Return Q, the covariance that dt seconds add."""
        Q: Floats = self._Q[0] * dt ** self._Q[1]
        return Q

    def kick(self, ago: Floats) -> Floats:
        """Return the covariances (T, n, n) that a change of velocity by `speed` leaves, so many seconds later."""
        d, reach = self.dimensions, np.zeros((len(ago), self.order))
        reach[:, 0], reach[:, 1] = self.speed * ago, self.speed
        blocks: Floats = np.einsum("ti,tj,ab->tiajb", reach, reach, np.eye(d))
        return blocks.reshape(-1, self.size, self.size)

    def weight(self, horizon: float) -> Floats:
        """Return the W for which tr(WP) is the mean squared position error over the next `horizon` seconds.

        W is the mean of (H F(t))ᵀ H F(t) over that time, with a small ridge. It is shared, and not to be changed.
        """
        return self._weight(horizon)

    def _mean_weight(self, horizon: float) -> Floats:
        W: Floats = self._W[0] * horizon ** self._W[1]
        return W

    def _discretize(self, dt: float) -> tuple[Floats, Floats, Floats]:
        """Return Fᵀ, its Kronecker square, with which F P Fᵀ is one product for a whole stack, and Q."""
        Ft = self._Ft[0] * dt ** self._Ft[1]
        return Ft, (Ft[:, None, :, None] * Ft[None, :, None]).reshape(self.size**2, -1), self.noise(dt)
