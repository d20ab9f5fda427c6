"""Format 1: estimates to the flat arrays of a packet, and back. See docs/wire_format.md."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from gevo_ros import codec
from gevo_ros.limits import LARGEST_DEVIATION, MAX_MAGNITUDE, SMALLEST_DEVIATION
from gevo_ros.numerics.arrays import Bools, Floats, Ints, every
from gevo_ros.numerics.linalg import apply, lower_inverse, transpose
from gevo_ros.values import Packet
from gevo_ros.wire.costs import MAX_COST, link_cost
from gevo_ros.wire.estimates import AGE_UNIT, IDS, OLDEST, Contents, Estimates, round_age, well_conditioned
from gevo_ros.wire.profile import MAX_NAME

VERSION: Final = 1
DIAGONAL: Final = 1
DECORRELATED: Final = 2
SELECTIVE: Final = 4
RULE_SHIFT: Final = 4
ORIGIN_UNIT: Final = 512.0
MAX_CLASSES: Final = 15
KEEP_ALIVE: Final = 15
"""In place of the number of rows: the track comes with no estimate, only with its age."""

# Where each field lies in a track's word: id, rows, age, announcement, firsthand, tentative, class.
_SHIFTS = np.array([0, 14, 18, 25, 26, 27, 28])[:, None]
_MASKS = np.array([IDS - 1, 15, OLDEST, 1, 1, 1, MAX_CLASSES])[:, None]


def as_words(ids: Ints, m: Ints, age: Ints, flags: tuple[Bools, Bools, Bools], classes: Ints) -> NDArray[np.uint32]:
    """Return each track's word."""
    fields = np.array([ids, np.where(m > 0, m, KEEP_ALIVE), round_age(age), *flags, classes])
    words: NDArray[np.uint32] = (fields << _SHIFTS).sum(axis=0).astype(np.uint32)
    return words


@lru_cache(maxsize=16)
def lengths(n: int, diagonal: bool) -> Ints:
    """Return how many entries of y, phi_k and indices a track takes, (n + 1, 3), for each m."""
    counts = np.array([(0, 0, 0), *(codec.counts(m, n) for m in range(1, n + 1))])
    counts[n, 1:] = n if diagonal else counts[n, 1], 0
    return counts


@lru_cache(maxsize=16)
def triangle(n: int) -> Bools:
    """Return which entries of a Cholesky factor are sent."""
    return np.tri(n, dtype=np.bool_)


@lru_cache(maxsize=64)
def unpack(packet: Packet) -> Contents:
    """Decode a packet. The arrays returned are shared by all callers, as the listeners of a simulated fleet are.

    Raises:
        ValueError: The packet is of another format version, or malformed in any way.
    """
    n = _checked_size(packet)
    names = packet.names.decode(errors="replace").split("\0")
    ids, m, age, announcement, firsthand, tentative, classes = packet.tracks.astype(np.int64) >> _SHIFTS & _MASKS
    kinds = set(m.tolist())
    if kinds != {n} and (not kinds <= {*range(1, n + 1), KEEP_ALIVE} or np.count_nonzero(announcement[m != n])):
        raise ValueError(f"a track must have 1 to {n} rows, and an announcement {n}")
    if len(set(ids.tolist())) < len(ids) or max(classes.tolist()) >= len(names):
        raise ValueError("a track id is repeated, or a class has no name")
    if KEEP_ALIVE in kinds:
        m = m % KEEP_ALIVE
    counts = lengths(n, bool(packet.flags & DIAGONAL))
    ends = counts.take(m, 0).cumsum(axis=0)
    flat: tuple[NDArray[Any], ...] = packet.y, packet.phi_k, packet.indices
    if ends[-1].tolist() != [len(array) for array in flat]:
        raise ValueError("the lengths of y, phi_k and indices do not fit the tracks")
    if not (every(np.abs(packet.y) < MAX_MAGNITUDE) and every(np.abs(packet.phi_k) < LARGEST_DEVIATION**2)):
        raise ValueError("y or phi_k holds a number that is not finite or far too large")

    origin = np.array([ORIGIN_UNIT * packet.origin[i] if i < packet.dimensions else 0.0 for i in range(n)])
    said = Estimates.keep_alives(ids, packet.stamp - AGE_UNIT * age * age, n)
    A, b, x, R = said.A, said.b, said.x, said.R
    for kind in sorted(kinds - {KEEP_ALIVE}):
        rows: Ints | slice = slice(None)
        if len(kinds) == 1:
            y, phi_k, indices = [array.reshape(len(m), -1) for array in flat]
        else:
            rows = (m == kind).nonzero()[0]
            y, phi_k, indices = (
                array[ends[rows, i, None] + np.arange(-counts[kind, i], 0)] for i, array in enumerate(flat)
            )
        if kind == n:
            L, A[rows] = _factors(phi_k, n)
            x[rows], R[rows] = y + origin, L @ transpose(L)
            b[rows] = apply(A[rows], x[rows])
        else:
            values, variances, Psi = codec.decode(y, phi_k, indices)
            if variances.min() < SMALLEST_DEVIATION**2:
                raise ValueError("a variance is too small to be true")
            sigma = np.sqrt(variances)
            A[rows, :kind], b[rows, :kind] = Psi / sigma[..., None], (values + Psi @ origin) / sigma
    said.m[:], said.announcement[:], said.firsthand[:], said.tentative[:] = m, announcement, firsthand, tentative
    if len(names) > 1:
        said.label[:] = np.array(["", *names[1:]], dtype=object)[classes]
    return Contents(packet.stamp, names[0][:MAX_NAME], said)


def _checked_size(packet: Packet) -> int:
    if packet.version != VERSION:
        raise ValueError(f"format version {packet.version} is not supported; this release reads version {VERSION}")
    if packet.dimensions not in (2, 3) or packet.order not in (2, 3):
        raise ValueError("dimensions and order must be 2 or 3")
    if not len(packet.tracks) or link_cost(packet) > MAX_COST:
        raise ValueError("a packet must hold a track and fit the MTU")
    return packet.dimensions * packet.order


def _factors(phi_k: NDArray[Any], n: int) -> tuple[Floats, Floats]:
    """Return the Cholesky factors of whole estimates, and their inverses."""
    L = np.zeros((len(phi_k), n, n))
    L[:, np.eye(n, dtype=np.bool_) if phi_k.shape[1] == n else triangle(n)] = phi_k
    if every(L.diagonal(0, 1, 2) >= SMALLEST_DEVIATION):
        inverse = lower_inverse(L)
        if well_conditioned(L, inverse):
            return L, inverse
    raise ValueError("a covariance is singular or out of range")
