"""Estimates on their way to a format, and back from it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.numerics.linalg import apply

IDS: Final = 2**14
"""A sender's track ids lie below this."""


class Entries(NamedTuple):
    """k tracks to send."""

    key: Ints
    m: Ints
    seen: Ints
    announcement: Bools
    firsthand: Bools
    confirmed: Bools
    complete: Bools
    """(x, R) is the agent's own estimate, and goes whole."""
    label: NDArray[Any]
    """Empty unless announced."""
    x: Floats
    R: Floats
    directions: Floats
    boxes: Floats
    """(k, 5): the size, the centre's z and the heading. The size is 0 and the others NaN where unknown."""
    confidence: Floats
    """The probability that each is real."""


class Estimates(NamedTuple):
    """What a sender says of k tracks, in the world frame."""

    id: Ints
    m: Ints
    """The number of rows; 0 for a sighting."""
    seen: Ints
    """A time at or before the last detection by anyone."""
    announcement: Bools
    firsthand: Bools
    tentative: Bools
    label: NDArray[Any]
    A: Floats
    """(k, n, n): the m rows, scaled to unit noise, then zeros."""
    b: Floats
    """(k, n): their values, so that b = A x + noise."""
    x: Floats
    """(k, n): the state where m = n, else zeros."""
    R: Floats
    """(k, n, n): its covariance."""
    boxes: Floats
    """(k, 5): the size, the centre's z and the heading. The size is 0 and the others NaN where none was sent."""
    confidence: Floats
    """The sender's probability that each is real; NaN where none was sent."""
    correlated: Floats
    """In a decorrelated update, the share of the noise that may still be correlated with the listener's errors."""
    period: Floats
    """(k, n): a value of b is known only up to a multiple of this; 0 where it is known whole."""

    def unwrapped(self, entries: Ints, x: Floats) -> Estimates:
        """Return these with the values of some entries resolved: each becomes the one nearest to A x."""
        period, b, rest = self.period[entries], self.b.copy(), self.period.copy()
        gap = apply(self.A[entries], x) - b[entries]
        b[entries] += period * np.round(gap / np.where(period > 0, period, 1.0))
        rest[entries] = 0.0
        return self._replace(b=b, period=rest)


class Row(NamedTuple):
    """One track of a packet, for people to read."""

    id: int
    announcement: bool
    tentative: bool
    firsthand: bool
    age: float
    class_id: str
    y: Floats
    variances: Floats
    psi: Floats


class Contents(NamedTuple):
    """A packet, decoded."""

    stamp: int
    name: str
    """The sender's, if this packet says it."""
    estimates: Estimates

    def rows(self) -> Iterator[Row]:
        """Yield each track as values and variances along the orthonormal rows of Ψ."""
        for id_, m, seen, announcement, firsthand, tentative, label, A, b, x, R, *_ in zip(
            *self.estimates, strict=True
        ):
            if m == len(x):
                variances, columns = np.linalg.eigh(R)
                psi, y = columns.T, x @ columns
            else:
                variances = 1.0 / (A[:m] ** 2).sum(axis=1)
                psi, y = A[:m] * np.sqrt(variances)[:, None], b[:m] * np.sqrt(variances)
            age = float(self.stamp - seen) / 1e9
            yield Row(int(id_), bool(announcement), bool(tentative), bool(firsthand), age, label, y, variances, psi)
