"""Turns the track table into the tracks that an agent publishes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from gevo_ros.agent.picture import Picture
from gevo_ros.numerics.arrays import Bools, Floats
from gevo_ros.numerics.linalg import symmetric
from gevo_ros.tracking import existence
from gevo_ros.tracking.identities import Identities
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import SECOND, Tracks


class _Selection(NamedTuple):
    """The tracks to publish from one table."""

    table: Table
    until: float
    """When the first of them, or of their contributors, expires."""
    x: Floats
    P: Floats
    agility: Floats
    complete: Callable[..., Tracks]
    """Takes the stamp, states and covariances."""


class Selector:
    """Selects, numbers and predicts the confirmed tracks. Between events only the prediction has to be done again."""

    def __init__(self, tracker: Tracker, name: str) -> None:
        self._tracker, self._name = tracker, name
        self._identities = Identities(tracker)
        self._selected: _Selection | None = None

    def tracks(self, picture: Picture, now: int, peers: Callable[[], Mapping[int, str]]) -> Tracks:
        """Return the tracks of a picture as of `now`. `peers` gives the name in each slot."""
        if self._selected is None or self._selected.table is not picture.table or now > self._selected.until:
            self._selected = self._select(picture, now, peers)
        _, _, x, P, agility, complete = self._selected
        if len(x):
            x, P = self._tracker.motion.predict(x, P, (now - picture.stamp) / SECOND, agility)
            P = symmetric(P)
        return complete(stamp=now, states=x, covariances=P)

    def forget(self) -> None:
        """Start afresh, but never give an id twice."""
        self._identities.forget()
        self._selected = None

    def _select(self, picture: Picture, now: int, peers: Callable[[], Mapping[int, str]]) -> _Selection:
        stamp, table, recent = picture.stamp, picture.table, now - self._tracker.coast
        rows = self._tracker.shown(table, now).nonzero()[0]
        seen, own_seen, heard_at = table.seen[rows], table.own_seen[rows], picture.bindings.heard_at[rows]
        own, heard = own_seen >= recent, heard_at >= recent
        oldest = min(seen.tolist() + own_seen[own].tolist() + heard_at[heard].tolist(), default=float("inf"))
        boxes = table.boxes[rows]
        boxes[np.isnan(boxes)] = 0.0
        complete = partial(
            Tracks,
            dimensions=self._tracker.motion.dimensions,
            ids=self._identities.number(table, stamp, rows),
            classes=tuple(table.label[rows].tolist()),
            sizes=boxes[:, :3],
            heights=boxes[:, 3] if self._tracker.motion.dimensions == 2 else table.x[rows, 2],
            headings=boxes[:, 4],
            scores=existence.probability(table)[rows],
            last_seen=seen,
            own=own,
            contributors=self._contributors(own, heard, peers()),
        )
        return _Selection(
            table, oldest + self._tracker.coast, table.x[rows], table.P[rows], table.agility[rows], complete
        )

    def _contributors(self, own: Bools, heard: Bools, peers: Mapping[int, str]) -> tuple[tuple[str, ...], ...]:
        everyone = [self._name, *(peers.get(slot) for slot in range(heard.shape[1]))]
        marks = [(mine, *row) for mine, row in zip(own.tolist(), heard.tolist(), strict=True)]
        names = {
            mark: tuple(name for name, on in zip(everyone, mark, strict=True) if on and name) for mark in set(marks)
        }
        return tuple(names[mark] for mark in marks)
