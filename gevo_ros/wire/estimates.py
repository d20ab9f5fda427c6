"""Estimates on their way to a format, and back from it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gevo_ros.limits import LARGEST_DEVIATION
from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.values import Frame, Packet

IDS: Final = 2**14
"""A sender's track ids lie below this."""
AGE_UNIT: Final = 4_000_000
"""Nanoseconds; the least by which a detection can seem older after the link. An age is sent as its square root."""
OLDEST: Final = 127
NO_BOX: Final = np.array([0.0, 0.0, 0.0, np.nan, np.nan])

_NO_LABEL = np.array([""], dtype=object)
_MAX_CONDITION = 1e7
"""Of a Cholesky factor. Beyond it, its square is singular in float64."""


def round_age(age: Ints) -> Ints:
    """Return the codes of ages, rounded up, so that passing one around never makes a detection newer."""
    codes: Ints = np.minimum(np.ceil(np.sqrt(age / AGE_UNIT)), OLDEST).astype(np.int64)
    return codes


def well_conditioned(L: Floats, inverse: Floats) -> bool:
    """Return whether the Cholesky factors of received covariances are safe to compute with."""
    most = np.abs(L).max()
    if most < LARGEST_DEVIATION and most * np.abs(inverse).max() < _MAX_CONDITION:
        return True
    largest = np.abs(L).max(axis=(1, 2), keepdims=True)
    return bool(largest.max() < LARGEST_DEVIATION and (largest * np.abs(inverse)).max() < _MAX_CONDITION)


class Entries(NamedTuple):
    """k tracks to send."""

    number: Ints
    """Its identity, which goes on the link modulo `IDS`, counted from 0."""
    m: Ints
    seen: Ints
    announcement: Bools
    located: Bools
    """It goes with no class or box, but with all its position, by which listeners find their own track of it."""
    firsthand: Bools
    confirmed: Bools
    grade: Ints
    """How sure the sender is, as `existence.grade` has it."""
    complete: Bools
    """(x, R) is the agent's own estimate, and goes whole."""
    label: NDArray[Any]
    """Empty unless announced."""
    x: Floats
    R: Floats
    correlated: Floats
    """In a decorrelated update, the part of R that may still be correlated with the listeners' errors."""
    directions: Floats
    listeners: Floats
    """The covariance of a listener who has missed no more than the link's loss makes likely."""
    boxes: Floats
    """(k, 5): the size, the centre's z and the heading. The size is 0 and the others NaN where unknown."""
    confidence: Floats
    """The probability that each is real."""
    leased: Bools
    """In format 3, the listeners hold it already."""
    claim: Ints
    """In format 3, its fleet id if that is to be told; else 0."""
    drift: Floats
    """(k, order): in format 3, the mean square of the listeners' error in each derivative, if they get no update."""

    @property
    def ids(self) -> Ints:
        """Their ids on the link."""
        return (self.number - 1) % IDS


class Message(NamedTuple):
    """What all the entries of one message have in common."""

    stamp: int
    """The time that they hold for."""
    now: int
    available: float
    """The bytes that it may cost."""
    decorrelated: bool
    senders: int
    """How many robots speak on the link."""
    frames: float = math.inf
    """How many it may take."""
    lease: int = 0
    gap: int = 0
    """In format 3, as in `Terms`."""
    parts: Mapping[int, bytes] = {}
    """In format 3, what else it says, by kind."""


class Written(NamedTuple):
    """A coded message, and what its listeners will decode."""

    packets: tuple[Packet | Frame, ...]
    cost: int
    entries: Entries
    """Those that it holds."""
    A: Floats
    """Their rows, as in `Estimates`. It may be left at zero for a complete one, which needs no fusing into Γ."""
    b: Floats
    correlated: Floats


class Estimates(NamedTuple):
    """What a sender says of k tracks, in the world frame."""

    id: Ints
    m: Ints
    """The number of rows; 0 for a keep-alive."""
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
    """(k, n): the state where all of it or its position was sent, else zeros."""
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
    drift: Floats
    """(k, n): for a track with no rows, variances that cover the error of its prediction; 0 where none are said."""

    @staticmethod
    def keep_alives(ids: Ints, seen: Ints, n: int) -> Estimates:
        """Return entries that say only when each track was seen, for a decoder to fill in."""
        count = len(ids)
        (A, R), (b, x, period, drift) = np.zeros((2, count, n, n)), np.zeros((4, count, n))
        flags, label = np.zeros((3, count), dtype=np.bool_), _NO_LABEL.repeat(count)
        unsaid = NO_BOX[None].repeat(count, axis=0), NO_BOX[-1].repeat(count), np.zeros(count), period, drift
        return Estimates(ids, 0 * ids, seen, flags[0], flags[1], flags[2], label, A, b, x, R, *unsaid)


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


class Terms(NamedTuple):
    """What a frame of format 3 promises."""

    lease: int
    """Its tracks are to be held for this long, unless a later frame drops them."""
    gap: int
    """The least time between the sender's frames; 0 unless its radio is slow."""
    scope: range
    """Of these ids, the sender holds no others."""


class Contents(NamedTuple):
    """A packet, decoded."""

    stamp: int
    name: str
    """The sender's, if this packet says it."""
    estimates: Estimates
    terms: Terms | None = None
    claims: Ints | None = None
    """The fleet id of each track, or 0."""
    parts: Mapping[int, bytes] = {}
    """What else a frame of format 3 says, by kind."""

    def rows(self) -> Iterator[Row]:
        """Yield each track as values and variances along the orthonormal rows of Ψ."""
        for id_, m, seen, announcement, firsthand, tentative, label, A, b, x, R, *_ in zip(
            *self.estimates, strict=True
        ):
            if m == len(x) and R.any():
                variances, columns = np.linalg.eigh(R)
                psi, y = columns.T, x @ columns
            else:
                variances = 1.0 / (A[:m] ** 2).sum(axis=1)
                psi, y = A[:m] * np.sqrt(variances)[:, None], b[:m] * np.sqrt(variances)
            age = float(self.stamp - seen) / 1e9
            yield Row(int(id_), bool(announcement), bool(tentative), bool(firsthand), age, label, y, variances, psi)
