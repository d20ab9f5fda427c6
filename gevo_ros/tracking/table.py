"""The track table: one array for each property, with a row for each track, oldest first."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.numerics.columns import filled, join, take
from gevo_ros.tracking.scan import UNNAMED
from gevo_ros.values import NEVER

BY_SOURCE: Final = 9
"""So many of the last fields have a column for each source: the robot's inputs first, and then its peers."""


class Table(NamedTuple):
    """T tracks at one time. Each event works on its own copy, so earlier tables stay as they were."""

    origin: Ints
    """The serial of the measurement that began it. `Identities` knows its number by this."""
    x: Floats
    """(T, n)."""
    P: Floats
    """(T, n, n)."""

    noise_scale: Floats
    """The factor on its process noise: 1, more after a manoeuvre, or less for a steady target."""
    innovation_sum: Floats
    """(T, d + 1): the fading sum of its weighted innovations, and that sum's variance."""
    wander: Floats
    """(T, d + 1): its last derivative when last sampled, and the mean logarithm of how far that wanders."""

    born: Ints
    start: Floats
    """(T, 3): where on the ground it began, and the sum of the two variances of that."""
    hits: Ints
    """Detections so far, up to `tracking.confirm`, which it reaches when the track is confirmed."""
    confirmed_at: Ints
    seen: Ints
    """When any robot last detected it."""
    own_seen: Ints
    """When one of this robot's sensors did."""
    sensor: Ints
    """Which sensor that was."""
    missed: Ints
    """Looks in a row by that sensor without it."""
    hidden: Floats
    """The probability that it is hidden from that sensor, if it is there."""
    proven: Bools
    """This robot's own sensors have once been sure of it."""
    detection: Floats
    """(T, d + 1, d): their last position of it, then its covariance. Unlike the track, it owes nothing to any peer."""

    in_step: Ints
    """The last frame up to which it is just what one peer's channel filter predicts, as in `leases.py`; else -1."""

    boxes: Floats
    """(T, 5): the size, the centre's z and the heading. The size is 0 and the others NaN where unknown."""
    facing: Floats
    """By how many detections the heading is ahead of its reverse."""
    labels: NDArray[Any]
    """(T, 2): the leading class and its rival; empty where there is none."""
    votes: Floats
    """(T, 2)."""

    names: Ints
    """What each source calls it: its aliases."""
    heard_at: Ints
    """When each last spoke of it."""
    seen_by: Ints
    """When each last detected it, or knows that it was. Under a lease, this and `heard_at` move on with the time."""
    reported: Ints
    """The same, as far as a peer has said so in words."""
    leased: Ints
    """Until when a peer's silence means that it still sees it; else 0."""
    odds: Floats
    """The log-odds that it is there, by each source's own evidence."""
    relayed: Bools
    """That source only passes on what others see of it."""
    contradicted: Ints
    """Its measurements in a row that had this track's name, and fell outside the gate."""
    innovation: Floats
    """(T, sources, d): the last weighted one of its detections."""

    @property
    def dimensions(self) -> int:
        """Of a position."""
        return int(self.detection.shape[2])

    @property
    def label(self) -> NDArray[Any]:
        """The class of each; empty if unknown."""
        return self.labels[:, 0]

    def detected_at(self, rows: Ints) -> Ints:
        """Return the last detection of some tracks that is known of, rather than presumed under a lease."""
        last: Ints = np.maximum(self.own_seen[rows], self.reported.take(rows, 0).max(axis=1))
        return last

    @staticmethod
    def empty(n: int, dimensions: int, sources: int) -> Table:
        """Return a table with no tracks."""
        return take(_blank(n, dimensions, sources), filled(0, 0))

    def extended(self, origin: Ints, x: Floats, P: Floats, now: int) -> Table:
        """Return this with new tracks at its end, which nobody has seen yet."""
        blank = take(_blank(x.shape[1], self.dimensions, self.names.shape[1]), filled(0, len(x)))
        blank.start[:, :2], blank.start[:, 2] = x[:, :2], P[:, 0, 0] + P[:, 1, 1]
        return join([self, blank._replace(origin=origin, x=x, P=P, born=filled(now, len(x)))])

    def with_source(self, source: int) -> Table:
        """Return this with a column for a source."""
        if (lacking := source + 1 - self.names.shape[1]) <= 0:
            return self
        more = take(_blank(self.x.shape[1], self.dimensions, lacking), filled(0, len(self.x)))
        return Table._make(
            [*self[:-BY_SOURCE], *map(np.hstack, zip(self[-BY_SOURCE:], more[-BY_SOURCE:], strict=True))]
        )

    def bind(self, rows: Ints, source: int, names: Ints, now: int) -> None:
        """Record that a source has spoken of these tracks, by these names."""
        self.names[rows, source], self.heard_at[rows, source], self.contradicted[rows, source] = names, now, 0

    def unbind(self, rows: Ints | slice, source: int) -> None:
        """Undo that: the source's word is no longer about these tracks."""
        self.names[rows, source], self.odds[rows, source], self.leased[rows, source] = UNNAMED, 0.0, 0

    def correct(self, rows: Ints, x: Floats, P: Floats) -> None:
        """Replace some estimates by better ones."""
        self.x[rows], self.P[rows] = x, P

    def move(self, rows: Ints, F: Floats, shift: Floats, angle: float) -> None:
        """Move some tracks rigidly, to x' = F x + shift, and turn their boxes by the angle."""
        self.correct(rows, self.x[rows] @ F.T + shift, F @ self.P[rows] @ F.T)
        self.boxes[rows, -1] += angle
        self.start[rows, :2] = self.start[rows, :2] @ F[:2, :2].T + shift[..., :2]

    def restart(self, rows: Ints) -> None:
        """Count some tracks' lives from their last detection: time spent in the wrong place tells no two apart."""
        self.born[rows] = self.seen[rows]


@lru_cache(maxsize=64)
def _blank(n: int, d: int, sources: int) -> Table:
    """Return one track of which nothing is known."""
    return Table(
        origin=filled(0, 1),
        x=np.zeros((1, n)),
        P=np.zeros((1, n, n)),
        noise_scale=np.ones(1),
        innovation_sum=np.zeros((1, d + 1)),
        wander=np.array([[*d * [np.nan], 0.0]]),
        born=filled(NEVER, 1),
        start=np.zeros((1, 3)),
        hits=filled(0, 1),
        confirmed_at=filled(NEVER, 1),
        seen=filled(NEVER, 1),
        own_seen=filled(NEVER, 1),
        sensor=filled(-1, 1),
        missed=filled(0, 1),
        hidden=np.zeros(1),
        proven=np.zeros(1, dtype=np.bool_),
        detection=np.zeros((1, d + 1, d)),
        in_step=filled(-1, 1),
        boxes=np.array([[0.0, 0.0, 0.0, np.nan, np.nan]]),
        facing=np.zeros(1),
        labels=np.full((1, 2), "", dtype=object),
        votes=np.zeros((1, 2)),
        names=filled(UNNAMED, 1, sources),
        heard_at=filled(NEVER, 1, sources),
        seen_by=filled(NEVER, 1, sources),
        reported=filled(NEVER, 1, sources),
        leased=filled(0, 1, sources),
        odds=np.zeros((1, sources)),
        relayed=np.zeros((1, sources), dtype=np.bool_),
        contradicted=filled(0, 1, sources),
        innovation=np.zeros((1, sources, d)),
    )
