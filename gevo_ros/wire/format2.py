"""Format 2: the body of a frame, which follows the header of `header.py`. docs/wire_format_2.md defines every bit.

The body is groups of like tracks, each a table with a row for each track. Its index, rows, deviations and slopes are
the paper's index vector and Φᴷ: the same m (2n - m + 1) / 2 numbers, in a basis that leaves nothing to solve.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Final, NamedTuple

import numpy as np

from gevo_ros.limits import MAX_MAGNITUDE
from gevo_ros.numerics.arrays import Floats, Ints, every
from gevo_ros.numerics.columns import join
from gevo_ros.numerics.linalg import apply, eye, transpose
from gevo_ros.values import Frame
from gevo_ros.wire import attributes, fixed_point
from gevo_ros.wire.bits import Reader
from gevo_ros.wire.costs import MAX_COST
from gevo_ros.wire.estimates import AGE_UNIT, IDS, OLDEST, Contents, Estimates, well_conditioned
from gevo_ros.wire.fixed_point import SHARES, VALUE
from gevo_ros.wire.header import Header, unpack_header
from gevo_ros.wire.profile import MAX_NAME

MAX_ENTRIES: Final = 512
"""Tracks in a frame. Bytes do not bound them, since tracks that are all alike take none."""
MAX_WIDTH: Final = 48
ORIGIN_UNIT: Final = 16.0

_MAX_EXPONENT, _MAX_COMPONENT, _MAX_CODE = 30, 2.0**16, 159
_UNKNOWN = 100.0
"""The deviation given to the derivatives of a bare position, so that it can be matched as a whole estimate is."""
_LARGEST = np.array([IDS - 1, OLDEST, 3, len(attributes.CONFIDENCES) - 1, len(SHARES) - 1])
"""Of the first columns."""


class Kind(NamedTuple):
    """What the tracks of a group have in common."""

    m: int
    announced: bool
    absolute: bool
    """It holds the first m components of the state, which can identify a track, rather than values modulo a range."""
    news: bool
    """It holds only what the sender has detected itself."""

    @staticmethod
    def of(kind: int, dimensions: int, n: int, decorrelated: bool) -> Kind:
        """Return the meaning of a group's number."""
        m, announced = dimensions if kind == n + 2 else min(kind, n), kind == n + 1
        return Kind(
            m, announced, kind > n or (kind == n and not decorrelated), decorrelated and m > 0 and not announced
        )


@lru_cache(maxsize=64)
def unpack(frame: Frame) -> Contents:
    """Decode a frame. Times are on the sender's clock, as in its header. All callers share the arrays returned.

    Raises:
        ValueError: The frame is of another format version, or malformed in any way.
    """
    if len(frame.data) > MAX_COST:
        raise ValueError("a frame must fit the MTU")
    header, start = unpack_header(frame.data)
    bits, groups, kind, room = Reader(frame.data[start:]), list[Estimates](), -1, MAX_ENTRIES
    while not groups or bits.number(1):
        if not room:
            raise ValueError(f"a frame may hold at most {MAX_ENTRIES} tracks")
        before, kind = kind, bits.number(header.dimensions * header.order + 2)
        if kind <= before:
            raise ValueError("the groups are out of order")
        groups.append(_group(bits, header, kind, count := 1 + bits.number(room - 1)))
        room -= count
    if not bits.finished:
        raise ValueError("the frame goes on after its last group")
    estimates = join(groups)
    if len(groups) > 1 and len(set(estimates.id.tolist())) < len(estimates.id):
        raise ValueError("a track id is repeated")
    return Contents(header.stamp, "", estimates)


def _group(bits: Reader, header: Header, kind: int, count: int) -> Estimates:
    d, n = header.dimensions, header.dimensions * header.order
    m, announced, absolute, news = Kind.of(kind, d, n, header.decorrelated)
    modulo = m > 0 and not absolute
    reduced = modulo and m < n
    first = bits.number(IDS - 1)
    exponents = [bits.number(_MAX_EXPONENT) for _ in range(header.order * reduced)]
    width = bits.number(MAX_WIDTH) if modulo else 1
    origin = [ORIGIN_UNIT * bits.signed() for _ in range(d * absolute)]
    names = [bits.text(MAX_NAME).decode(errors="replace") for _ in range(bits.number(count) if announced else 0)]
    small = 4 + news
    sizes = small, reduced, reduced * m * (n - m), m, m * (m - 1) // 2, m * absolute, announced, 5 * announced
    table, end = bits.table(count, sum(sizes)), 0
    facts, index, rows, codes, slopes, state, classes, box = (table[:, end : (end := end + size)] for size in sizes)

    if not (every((facts >= 0) & (facts <= _LARGEST[:small])) and width):
        raise ValueError("a gap, an age, a flag, a confidence, a share or a width is out of range")
    ids = first - 1 + (facts[:, 0] + 1).cumsum()
    if ids[-1] >= IDS:
        raise ValueError("a track id is too large")
    said = Estimates.keep_alives(ids, header.stamp - AGE_UNIT * facts[:, 1] ** 2, n)
    said.m[:], said.announcement[:], said.confidence[:] = m, announced, attributes.CONFIDENCES[facts[:, 3]]
    said.firsthand[:], said.tentative[:] = ~facts[:, 2] & 1, facts[:, 2] & 2
    if m:
        L, A = _factor(codes, slopes)
        if reduced:
            A = A @ _rows(index[:, 0], rows, exponents, m, n)
        said.A[:, :m, : A.shape[2]] = A
    if absolute:
        said.R[:] = _UNKNOWN**2 * eye(n)
        said.x[:, :m], said.R[:, :m, :m] = fixed_point.as_state(state, L), L @ transpose(L)
        said.x[:, :d] += origin
        if np.count_nonzero(np.abs(said.x) >= MAX_MAGNITUDE):
            raise ValueError("a state is far too large")
        said.b[:] = apply(said.A, said.x)
    if modulo:
        said.b[:, :m], said.period[:, :m] = bits.fields(count, m * [width]) / VALUE, 2.0**width / VALUE
    if news:
        said.correlated[:] = SHARES[facts[:, 4]]
    if announced:
        if classes.min() < 0 or classes.max() > len(names):
            raise ValueError("a class has no name")
        said.label[:], said.boxes[:] = np.array(["", *names], dtype=object)[classes[:, 0]], attributes.as_boxes(box)
    return said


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
