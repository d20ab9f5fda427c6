"""An agent's picture of the world, and how each event changes it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gevo_ros.sharing.fuser import Fuser, Sent
from gevo_ros.sharing.matching import Heard, match
from gevo_ros.sharing.trust import Trust, weigh
from gevo_ros.tracking.merging import merge
from gevo_ros.tracking.table import UNBOUND, Table
from gevo_ros.values import SECOND, Detections

_FORGIVE = 60 * SECOND


class Seen(NamedTuple):
    """One message from one of the agent's own inputs."""

    stamp: int
    first_key: int
    detections: Detections


Event = Seen | Sent | Heard


class Picture(NamedTuple):
    """All that depends on the order of events."""

    stamp: int
    table: Table
    trust: Mapping[int, Trust]
    """By the serial of each peer's session."""


@contextmanager
def counting_failure(drops: Counter[str]) -> Iterator[None]:
    """Abandon and count a computation that overflows or meets a singular matrix: the last defence against odd data."""
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            yield
    except (np.linalg.LinAlgError, FloatingPointError, ValueError):
        drops["numerical failure"] += 1


@dataclass(frozen=True, eq=False)
class Painter:
    """Applies events to pictures."""

    fuser: Fuser
    guard: bool
    drops: Counter[str]

    def apply(self, picture: Picture, event: Event, first: bool) -> Picture:
        """Return the picture after an event. What it drops is counted only the `first` time."""
        drops = self.drops if first else Counter()
        with counting_failure(drops):
            return self._apply(picture, event, drops)
        return picture

    def _apply(self, picture: Picture, event: Event, drops: Counter[str]) -> Picture:
        tracker, trust = self.fuser.tracker, picture.trust
        if isinstance(event, Seen) and not tracker.concerns(picture.table, event.detections):
            return picture
        table = tracker.advance(picture.table, picture.stamp, event.stamp)
        if isinstance(event, Seen):
            table = merge(tracker.observe(table, event.detections, event.first_key, drops), tracker, event.stamp)
        elif isinstance(event, Sent):
            self.fuser.note_sent(table, event)
        else:
            table, event = table.with_peer(event.slot), event.joined()
            matches = match(table, event, tracker)
            if self.guard:
                peer = weigh(trust.get(event.session, Trust()), table, event, matches, tracker)
                trust = {key: old for key, old in trust.items() if old.heard_at > event.stamp - _FORGIVE}
                trust[event.session] = peer
                if event.stamp < peer.ignored_until:
                    drops["distrusted peer"] += 1
                    table.bound[:, event.slot] = UNBOUND
                    return Picture(event.stamp, table, trust)
            table = self.fuser.hear(table, event, matches.rows, drops)
            if event.estimates.announcement.any():
                table = merge(table, tracker, event.stamp)
        return Picture(event.stamp, table, trust)
