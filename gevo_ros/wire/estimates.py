"""Estimates on their way to a format, and back from it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gevo_ros.numerics.arrays import Bools, Floats, Ints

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
        for id_, m, seen, announcement, firsthand, tentative, label, A, b, x, R in zip(*self.estimates, strict=True):
            if m == len(x):
                variances, columns = np.linalg.eigh(R)
                psi, y = columns.T, x @ columns
            else:
                variances = 1.0 / (A[:m] ** 2).sum(axis=1)
                psi, y = A[:m] * np.sqrt(variances)[:, None], b[:m] * np.sqrt(variances)
            age = float(self.stamp - seen) / 1e9
            yield Row(int(id_), bool(announcement), bool(tentative), bool(firsthand), age, label, y, variances, psi)
