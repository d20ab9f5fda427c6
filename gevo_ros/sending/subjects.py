"""The tracks that a robot may speak of, and what it believes of each."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.sending.channel_filter import Channel
from gevo_ros.tracking import existence
from gevo_ros.tracking.existence import LIKELY
from gevo_ros.tracking.sensors import POLAR_HALF
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import NEVER


class Subjects(NamedTuple):
    """k tracks."""

    x: Floats
    P: Floats
    boxes: Floats
    label: NDArray[Any]
    born: Ints
    confirmed: Bools
    firsthand: Bools
    odds: Floats
    """By the robot's own sensors, so that robots cannot talk each other into a track; or those that it passes on."""
    seen: Ints
    """The last detection that those rest on."""
    own_seen: Ints
    heard: Ints
    """The last detection that the listeners know of from other robots."""
    vouched: Ints
    """The same, from those that still hold the track."""
    witnesses: Ints
    """How many those are."""
    partial: Bools
    """The robot last saw it as a ray or a range, and so cannot tell whether the listeners' prediction is right."""


def worth_telling(
    tracker: Tracker, table: Table, channel: Channel, now: int, fleet: Callable[[], Floats] | None
) -> tuple[Bools, Bools, Floats]:
    """Return which tracks a robot holds or has to take back, which of them it speaks of firsthand, and their odds.

    It holds those that it sees; or, if it relays and so gives the odds of the whole `fleet`, all that it shows.
    """
    odds, firsthand = existence.own(table, tracker.inputs), table.own_seen >= now - tracker.coast
    held = firsthand & (odds >= LIKELY)
    if fleet is not None:
        passed = ~held & ((shown := fleet()) >= LIKELY)
        odds, firsthand, held = np.where(passed | ~firsthand, shown, odds), firsthand & ~passed, held | passed
    taken_back = (channel.grade > 0) & (odds < LIKELY) & (channel.seen >= now - tracker.coast)
    return held | taken_back, firsthand, odds


def subjects(tracker: Tracker, table: Table, rows: Ints, firsthand: Bools, odds: Floats, *, relay: bool) -> Subjects:
    """Return these rows of a table. A robot that relays cannot count on its listeners having heard anyone else."""
    others = slice(0) if relay else slice(tracker.inputs, None)
    seen_by, holds = table.seen_by[rows, others], table.odds[rows, others] >= LIKELY
    return Subjects(
        x=table.x[rows],
        P=table.P[rows],
        boxes=table.boxes[rows],
        label=table.label[rows],
        born=table.born[rows],
        confirmed=table.hits[rows] >= tracker.confirm,
        firsthand=firsthand[rows],
        odds=odds[rows],
        seen=table.detected_at(rows) if relay else table.own_seen[rows],
        own_seen=table.own_seen[rows],
        heard=seen_by.max(axis=1, initial=NEVER),
        vouched=seen_by.max(axis=1, initial=NEVER, where=holds),
        witnesses=holds.sum(axis=1),
        partial=firsthand[rows] & (table.sensor[rows] & POLAR_HALF > 0),
    )


def grades(odds: Floats, compact: bool) -> Ints:
    """Return how sure the robot is of each track, as far as its format can tell."""
    return np.minimum(existence.grade(odds), 1 + compact)
