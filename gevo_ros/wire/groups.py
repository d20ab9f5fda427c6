"""Reads one group of like tracks, which formats 2 and 3 share. docs/wire_format_2.md defines every bit.

A group is a table with a row for each track. Its index, rows, deviations and slopes are the paper's index vector and
Φᴷ: the same m (2n - m + 1) / 2 numbers, in a basis that leaves nothing to solve.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Final, NamedTuple

import numpy as np

from gevo_ros.limits import MAX_MAGNITUDE
from gevo_ros.numerics.arrays import Floats, Ints, every
from gevo_ros.numerics.columns import filled
from gevo_ros.numerics.linalg import apply, eye, transpose
from gevo_ros.wire import attributes, fixed_point
from gevo_ros.wire.bits import Reader
from gevo_ros.wire.estimates import AGE_UNIT, IDS, OLDEST, Estimates, well_conditioned
from gevo_ros.wire.fixed_point import SHARES, VALUE
from gevo_ros.wire.header import Header
from gevo_ros.wire.profile import MAX_NAME

MAX_ENTRIES: Final = 512
"""Tracks in a frame. Bytes do not bound them, since tracks that are all alike take none."""
MAX_WIDTH: Final = 48
ORIGIN_UNIT: Final = 16.0
FACTS: Final = 4
"""The columns that any track has: the gap to its id, its age, its flags and its confidence."""

_MAX_EXPONENT, _MAX_COMPONENT, _MAX_CODE = 30, 2.0**16, 159
_UNKNOWN = 100.0
"""The deviation given to the derivatives of a bare position, so that it can be matched as a whole estimate is."""
_LARGEST = np.array([IDS - 1, OLDEST, 3, len(attributes.CONFIDENCES) - 1])
"""Of the facts."""
_USUAL_DEVIATION, _USUAL_SIZE = -16, 213
"""The codes of 0.25 and of 1 m."""


class Kind(NamedTuple):
    """What the tracks of a group have in common."""

    m: int
    announced: bool
    absolute: bool
    """It holds the first m components of the state, which can identify a track, rather than values modulo a range."""
    news: bool
    """It holds only what the sender has detected itself."""
    dimensions: int
    n: int

    @staticmethod
    def of(kind: int, dimensions: int, n: int, decorrelated: bool) -> Kind:
        """Return the meaning of a group's number."""
        m, announced = dimensions if kind == n + 2 else min(kind, n), kind == n + 1
        absolute = kind > n or (kind == n and not decorrelated)
        return Kind(m, announced, absolute, decorrelated and m > 0 and not announced, dimensions, n)

    @property
    def reduced(self) -> bool:
        """Whether it says along which rows it measures."""
        return 0 < self.m < self.n and not self.absolute

    @property
    def columns(self) -> tuple[int, ...]:
        """How many hold the share, the index, the rows, the deviations, the slopes, the state, the class, the box."""
        m, reduced, announced = self.m, self.reduced, self.announced
        rows = reduced * m * (self.n - m)
        return self.news, reduced, rows, m, m * (m - 1) // 2, m * self.absolute, announced, 5 * announced


class Differences(NamedTuple):
    """Format 3 sends each column less an earlier one that tends to be like it, or less its usual value."""

    usual: Ints
    less: Ints
    """A table times this has the differences."""
    more: Ints
    """Its inverse."""

    def taken(self, table: Ints) -> Ints:
        """Return what is sent of a table."""
        return table @ self.less - self.usual

    def undone(self, table: Ints) -> Ints:
        """Return the table that was meant."""
        return (table + self.usual) @ self.more


@lru_cache(maxsize=64)
def differences(kind: Kind) -> Differences:
    """Return those of the columns after the first. What goes by axes is mostly the same along each."""
    starts, d = np.cumsum([0, *kind.columns]).tolist(), kind.dimensions
    usual, less, (deviations, slopes) = filled(0, starts[-1]), np.eye(starts[-1], dtype=np.int64), starts[3:5]
    usual[deviations] = _USUAL_DEVIATION
    for i in range(1, kind.m):
        less[deviations + i - (1 if i % d or kind.reduced else d), deviations + i] = -1
        if i >= d and i % d and not kind.reduced:  # The slope of a derivative on the one below it, along one axis.
            less[slopes + (i - 1) * (i - 2) // 2 + i - 1 - d, slopes + i * (i - 1) // 2 + i - d] = -1
    if kind.announced:
        usual[-5] = _USUAL_SIZE
        less[-5, -4] = less[-4, -3] = -1
    return Differences(usual, less, np.rint(np.linalg.inv(less)).astype(np.int64))


def read_group(bits: Reader, header: Header, number: int, count: int, leading: int) -> tuple[Ints, Estimates]:
    """Read a group from its parameters on. Return its `leading` columns, and its estimates with no ids or facts."""
    d, n = header.dimensions, header.dimensions * header.order
    kind = Kind.of(number, d, n, header.decorrelated)
    m, modulo = kind.m, kind.m > 0 and not kind.absolute
    exponents = [bits.number(_MAX_EXPONENT) for _ in range(header.order * kind.reduced)]
    if not (width := bits.number(MAX_WIDTH) if modulo else 1):
        raise ValueError("a width is out of range")
    origin = [ORIGIN_UNIT * bits.signed() for _ in range(d * kind.absolute)]
    names = [bits.text(MAX_NAME).decode(errors="replace") for _ in range(bits.number(count) if kind.announced else 0)]
    table, end = bits.table(count, leading + sum(sizes := kind.columns)), leading
    if header.version > 2:
        table[:, leading:] = differences(kind).undone(table[:, leading:])
    share, index, rows, codes, slopes, state, classes, box = (table[:, end : (end := end + size)] for size in sizes)

    said = Estimates.keep_alives(filled(0, count), filled(0, count), n)
    said.m[:], said.announcement[:] = m, kind.announced
    if m:
        L, A = _factor(codes, slopes)
        if kind.reduced:
            A = A @ _rows(index[:, 0], rows, exponents, m, n)
        said.A[:, :m, : A.shape[2]] = A
    if kind.absolute:
        said.R[:] = _UNKNOWN**2 * eye(n)
        said.x[:, :m], said.R[:, :m, :m] = fixed_point.as_state(state, L), L @ transpose(L)
        said.x[:, :d] += origin
        if np.count_nonzero(np.abs(said.x) >= MAX_MAGNITUDE):
            raise ValueError("a state is far too large")
        said.b[:] = apply(said.A, said.x)
    if modulo:
        said.b[:, :m], said.period[:, :m] = bits.fields(count, m * [width]) / VALUE, 2.0**width / VALUE
    if kind.news:
        if share.min() < 0 or share.max() >= len(SHARES):
            raise ValueError("a share is out of range")
        said.correlated[:] = SHARES[share[:, 0]]
    if kind.announced:
        if classes.min() < 0 or classes.max() > len(names):
            raise ValueError("a class has no name")
        said.label[:], said.boxes[:] = np.array(["", *names], dtype=object)[classes[:, 0]], attributes.as_boxes(box)
    return table[:, :leading], said


def fill_facts(said: Estimates, facts: Ints, first: int, stamp: int) -> None:
    """Give estimates the facts in the columns of a table, whose ids count from `first`."""
    if not every((facts >= 0) & (facts <= _LARGEST)):
        raise ValueError("a gap, an age, a flag or a confidence is out of range")
    said.id[:] = first - 1 + (facts[:, 0] + 1).cumsum()
    if said.id[-1] >= IDS:
        raise ValueError("a track id is too large")
    said.seen[:], said.confidence[:] = stamp - AGE_UNIT * facts[:, 1] ** 2, attributes.CONFIDENCES[facts[:, 3]]
    said.firsthand[:], said.tentative[:] = ~facts[:, 2] & 1, facts[:, 2] & 2


def _factor(codes: Ints, slopes: Ints) -> tuple[Floats, Floats]:
    if every(np.abs(codes) <= _MAX_CODE):
        L, inverse = fixed_point.as_factor(codes, slopes)
        if well_conditioned(L, inverse):
            return L, inverse
    raise ValueError("a covariance is singular or out of range")


def _rows(masks: Ints, components: Ints, exponents: list[int], m: int, n: int) -> Floats:
    Psi = fixed_point.as_rows(masks, components, exponents, m, n)
    if np.count_nonzero(np.abs(Psi) > _MAX_COMPONENT):
        raise ValueError("a component of a row is too large")
    return Psi
