"""Format 3: the body of a frame. docs/wire_format_3.md defines every bit.

It lists all the tracks that its sender holds, and then has format 2's groups for the few that need an update. After
those come parts that say how long they are, so that a reader can skip the ones that it does not know.
"""

from __future__ import annotations

from typing import Final

import numpy as np

from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.numerics.columns import filled
from gevo_ros.values import SECOND
from gevo_ros.wire.bits import Reader
from gevo_ros.wire.costs import MAX_COST
from gevo_ros.wire.estimates import AGE_UNIT, IDS, Contents, Estimates, Terms
from gevo_ros.wire.groups import FACTS, MAX_ENTRIES, fill_facts, read_group
from gevo_ros.wire.header import Header

SHORTEST_LEASE: Final = 3 * SECOND
LONGEST_LEASE: Final = 120 * SECOND
GAP_UNIT: Final = SECOND // 4
LEAST_DRIFT: Final = 2.0**-10
"""The variance that the codes of a silence count from, in doublings."""
DRIFTS: Final = 50
RECENT: Final = 7**2 * AGE_UNIT
"""Ages up to this, 0.2 s, may be sent as the greatest of them."""
FIRST_PART: Final = 12
"""Kinds from this one on have a length. Those below are groups."""
CLAIMS: Final = 12
"""The part that gives tracks their fleet ids."""
CLAIM_BITS: Final = 32
"""A claim is the second at which a fleet id was given, and below that so many bits of the id itself."""


def read_body(bits: Reader, header: Header) -> Contents:
    """Decode all that follows a header, or raise ValueError."""
    lease = SHORTEST_LEASE + SECOND * bits.number((LONGEST_LEASE - SHORTEST_LEASE) // SECOND)
    gap, n = GAP_UNIT * bits.number(LONGEST_LEASE // GAP_UNIT), header.dimensions * header.order
    silence = _silence(bits, header.order)
    count, first, last = bits.number(MAX_ENTRIES), 0, IDS - 1
    said = Estimates.keep_alives(filled(0, count), filled(0, count), n)
    if count:
        start = bits.number(IDS - 1)
        table = bits.table(count, FACTS + (silence is not None))
        fill_facts(said, table[:, :FACTS], start, header.stamp)
        if silence is not None:
            said.drift[table[:, FACTS] == 0] = silence.repeat(header.dimensions)
        if bits.number(1):
            first, after = int(said.id[0]) * bits.number(1), bits.number(IDS)
            last = int(said.id[-1]) + after - 1 if after else last
    parts, before = {}, 0
    while kind := bits.number():
        if kind <= before or n + 2 < kind < FIRST_PART:
            raise ValueError("the groups are out of order, or one is of no kind")
        if (before := kind) >= FIRST_PART:
            parts[kind] = bits.text(MAX_COST)
            continue
        gaps, group = read_group(bits, header, kind, _count(bits, count), 1)
        if np.count_nonzero(said.m[places := _places(gaps[:, 0], count)]):
            raise ValueError("a track is in two groups")
        for name in ("m", "announcement", "label", "A", "b", "x", "R", "boxes", "correlated", "period"):
            getattr(said, name)[places] = getattr(group, name)
    claims = _claims(Reader(parts.pop(CLAIMS)), count) if CLAIMS in parts else None
    return Contents(header.stamp, "", said, Terms(lease, gap, range(first, last + 1)), claims, parts)


def _silence(bits: Reader, order: int) -> Floats | None:
    if not (first := bits.number(DRIFTS)):
        return None
    codes = np.cumsum([first, *(bits.signed(DRIFTS) for _ in range(order - 1))])
    if codes.min() < 1 or codes.max() > DRIFTS:
        raise ValueError("the bound on the silent tracks is out of range")
    variances: Floats = LEAST_DRIFT * 2.0**codes
    return variances


def _count(bits: Reader, listed: int) -> int:
    if not listed:
        raise ValueError("there are updates, but no tracks")
    return 1 + bits.number(listed - 1)


def _places(gaps: Ints, listed: int) -> Ints:
    """Return the places in the list that the first column of a table stands for."""
    if gaps.min() < 0 or gaps.max() >= listed or (places := (gaps + 1).cumsum() - 1)[-1] >= listed:
        raise ValueError("a track is not in the list")
    chosen: Ints = places
    return chosen


def _claims(bits: Reader, listed: int) -> Ints:
    """Return the claim of each listed track, or 0. What may follow the table is left to later releases."""
    gaps, seconds, ids = bits.table(_count(bits, listed), 3).T
    if min(seconds.min(), ids.min() - 1) < 0 or max(2 * seconds.max(), ids.max()) >> CLAIM_BITS:
        raise ValueError("a fleet id is out of range")
    claims = filled(0, listed)
    claims[_places(gaps, listed)] = seconds << CLAIM_BITS | ids
    return claims
