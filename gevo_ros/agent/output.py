"""Turns the state into the tracks that an agent publishes."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import expit

from gevo_ros.agent.state import State
from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.numerics.linalg import symmetric
from gevo_ros.peers import leases
from gevo_ros.tracking.existence import LIKELY
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import SECOND, Tracks


def shown(tracker: Tracker, state: State, now: int) -> tuple[Ints, Floats]:
    """Return the rows of the tracks to publish, and their log-odds."""
    if not len(state.table.x):
        return state.table.origin, state.table.facing
    odds = state.odds(tracker, now)
    rows = (tracker.confirmed(state.table) & (odds >= LIKELY)).nonzero()[0]
    return rows, odds[rows]


def published(
    tracker: Tracker, ids: Callable[[Table, Ints], Ints], state: State, now: int, names: Sequence[str]
) -> Tracks:
    """Return those tracks as of `now`, given the names of this robot and then of the peer in each column."""
    table, (rows, odds), recent = leases.renewed(state.table, now), shown(tracker, state, now), now - tracker.coast
    x, P, boxes = table.x.take(rows, 0), table.P.take(rows, 0), table.boxes.take(rows, 0)
    if len(rows) and now != state.stamp:
        x, P = tracker.motion.predict(x, P, (now - state.stamp) / SECOND, table.noise_scale[rows])
    boxes[np.isnan(boxes)] = 0.0
    own, heard = table.own_seen[rows] >= recent, table.heard_at.take(rows, 0)[:, tracker.inputs :] >= recent
    return Tracks(
        stamp=now,
        dimensions=table.dimensions,
        ids=ids(table, rows),
        states=x,
        covariances=symmetric(P),
        classes=tuple(table.label[rows].tolist()),
        sizes=boxes[:, :3],
        last_seen=table.detected_at(rows),
        own=own,
        contributors=_contributors(own, heard, names),
        scores=expit(odds),
        headings=boxes[:, 4],
        heights=boxes[:, 3] if table.dimensions == 2 else x[:, 2],
    )


def _contributors(own: Bools, heard: Bools, names: Sequence[str]) -> tuple[tuple[str, ...], ...]:
    marks = list(zip(own.tolist(), *heard.T.tolist(), strict=True))
    # A peer's column depends on when it was first heard, which must not show.
    columns = [0, *sorted(range(1, min(len(names), 1 + heard.shape[1])), key=names.__getitem__)]
    named = {mark: tuple(names[each] for each in columns if mark[each] and names[each]) for mark in set(marks)}
    return tuple(map(named.__getitem__, marks))
