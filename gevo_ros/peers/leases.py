"""Leases: a peer that sends format 3 is taken to go on seeing each track that it has listed, until it says otherwise.

Every frame lists all that its sender holds. So any frame that arrives renews the leases, and repeats every drop.
"""

from __future__ import annotations

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats, Ints, some
from gevo_ros.numerics.columns import find
from gevo_ros.peers.heard import Heard
from gevo_ros.tracking.table import Table
from gevo_ros.values import NEVER, SECOND
from gevo_ros.wire.estimates import IDS
from gevo_ros.wire.format3 import RECENT
from gevo_ros.wire.header import SEQUENCES

_MISSING = 0.3
"""The share of the coasting time after which a target that has not been detected is probably hidden or gone."""
_HOPS = SECOND
"""The time that word of a detection may take through relays."""


def grant(table: Table, rows: Ints, heard: Heard, seen: Ints, firsthand: Bools, coast: int) -> Ints:
    """Lease the tracks that a message lists. Return when each is to count as seen, given when the peer says it was.

    One that the peer has been missing is not presumed to be seen again, and coasts within its lease.

    What the peer only passes on may be an echo, which must not keep a track alive. So it renews a lease only if it
    tells of a later detection than was known, as a newer sequence number renews a route in distance-vector routing.
    """
    if heard.lease is None:  # It may have come back in another format.
        table.leased[:, heard.source] = 0
        return seen
    news, age = seen > table.detected_at(rows), heard.stamp - seen
    table.leased[rows[firsthand | news], heard.source] = heard.lease.until
    presumed = np.where(firsthand, age <= max(_MISSING * coast, RECENT), news | (age <= max(coast, _HOPS)))
    return np.where(presumed & (table.leased[rows, heard.source] > 0), heard.stamp, seen)


def bound(table: Table, rows: Ints, heard: Heard, m: Ints, drift: Floats | None) -> None:
    """Use a frame's silence on some tracks, of which it has m rows, as a measurement (negative information).

    The peer knows how wrong its listeners' predictions are, and says so. That holds for a track only while it is *in
    step*: it has had a whole estimate from the peer, has missed no frame since, and has taken in nothing else.
    """
    if heard.lease is None or heard.lease.sequence is None or heard.decorrelated:
        return
    frame, last = (heard.session * SEQUENCES + (heard.lease.sequence - back) % SEQUENCES for back in (0, 1))
    others = np.delete(table.seen_by.take(rows, 0), heard.source, axis=1).max(axis=1, initial=NEVER)
    silent = (m == 0) & (table.in_step[rows] == last) & (others < table.reported[rows, heard.source])
    table.in_step[rows] = np.where(silent | (m == table.x.shape[1]), frame, -1)
    if drift is not None:
        tighter = silent & (drift[:, 0] > 0) & (table.P[rows, 0, 0] + table.P[rows, 1, 1] > drift[:, 0] + drift[:, 1])
        table.P[rows[tighter]] = drift[tighter, None] * np.eye(drift.shape[1])


def drop(table: Table, heard: Heard) -> None:
    """End the peer's word on the tracks that a message would have listed, and on those of its earlier sessions."""
    assert heard.lease is not None
    rows = (table.odds[:, heard.source] != 0).nonzero()[0]
    if len(rows := rows[find(heard.names, table.names[rows, heard.source]) < 0]):
        sessions, ids = np.divmod(table.names[rows, heard.source], IDS)
        ended = sessions != heard.session
        for scope in heard.lease.scopes:
            ended |= (ids >= scope.start) & (ids < scope.stop)
        rows, source = rows[ended], heard.source
        table.odds[rows, source] = table.leased[rows, source] = 0
        table.seen_by[rows, source] = table.reported[rows, source]  # What was presumed since has turned out wrong.
        table.seen[rows] = np.maximum(table.seen_by[rows].max(axis=1), table.detected_at(rows))


def renewed(table: Table, now: int) -> Table:
    """Return the table as the peers' silence until `now` leaves it. It shares the columns that stay the same."""
    if not some(leased := table.leased > 0):
        return table
    presumed = np.where(leased & (table.seen_by == table.heard_at), np.minimum(table.leased, now), table.seen_by)
    heard_at, seen = np.maximum(table.heard_at, presumed), np.maximum(table.seen, presumed.max(axis=1))
    table = table._replace(seen_by=presumed, heard_at=heard_at, seen=seen)
    if not some(over := leased & (table.leased < now)):
        return table
    # What was only passed on may merely have had no news, and coasts like any other track.
    seen_by, odds = np.where(over & table.relayed, table.reported, presumed), table.odds * ~(over & ~table.relayed)
    return table._replace(seen_by=seen_by, odds=odds, leased=table.leased * ~over)
