"""Turns the track table into the tracks that an agent publishes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

from gevo_ros._linalg import symmetric
from gevo_ros.tracking.identities import Identities
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import SECOND, Bools, Tracks


class Publisher:
    """Selects, numbers and predicts the confirmed tracks. Between events only the prediction has to be done again."""

    def __init__(self, tracker: Tracker, name: str) -> None:
        self._tracker, self._name = tracker, name
        self._identities = Identities(tracker)
        self._selected: tuple[Table, float, Tracks] | None = None

    def tracks(self, table: Table, stamp: int, now: int, peers: Callable[[], Mapping[int, str]]) -> Tracks:
        """Return the tracks of a table that holds for `stamp`, as of `now`. `peers` gives the name in each slot."""
        if self._selected is None or self._selected[0] is not table or now > self._selected[1]:
            self._selected = table, *self._select(table, stamp, now, peers)
        tracks = self._selected[2]
        if not len(tracks.ids):
            return replace(tracks, stamp=now)
        x, P = self._tracker.motion.predict(tracks.states, tracks.covariances, (now - stamp) / SECOND)
        return replace(tracks, stamp=now, states=x, covariances=symmetric(P))

    def forget(self) -> None:
        """Start afresh, but never give an id twice."""
        self._identities.forget()
        self._selected = None

    def _select(
        self, table: Table, stamp: int, now: int, peers: Callable[[], Mapping[int, str]]
    ) -> tuple[float, Tracks]:
        """Return until when the selection holds, and the tracks as of `stamp`."""
        recent = now - self._tracker.coast
        rows = (self._tracker.confirmed(table) & (table.seen >= recent)).nonzero()[0]
        seen, own_seen, heard_at = table.seen[rows], table.own_seen[rows], table.heard_at[rows]
        own, heard = own_seen >= recent, heard_at >= recent
        oldest = min(seen.tolist() + own_seen[own].tolist() + heard_at[heard].tolist(), default=float("inf"))
        return oldest + self._tracker.coast, Tracks(
            stamp=stamp,
            dimensions=self._tracker.motion.dimensions,
            ids=self._identities.number(table, stamp, rows),
            states=table.x[rows],
            covariances=table.P[rows],
            classes=tuple(table.label[rows].tolist()),
            sizes=table.size[rows],
            last_seen=seen,
            own=own,
            contributors=self._contributors(own, heard, peers()),
        )

    def _contributors(self, own: Bools, heard: Bools, peers: Mapping[int, str]) -> tuple[tuple[str, ...], ...]:
        everyone = [self._name, *(peers.get(slot) for slot in range(heard.shape[1]))]
        marks = [(mine, *row) for mine, row in zip(own.tolist(), heard.tolist(), strict=True)]
        names = {
            mark: tuple(name for name, on in zip(everyone, mark, strict=True) if on and name) for mark in set(marks)
        }
        return tuple(names[mark] for mark in marks)
