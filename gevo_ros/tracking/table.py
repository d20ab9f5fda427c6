"""The tracker's table: one array for each property, with a row for each track, oldest first."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.numerics.columns import filled
from gevo_ros.values import NEVER


class Table(NamedTuple):
    """T tracks at one time. Each event works on its own copy, so earlier tables stay as they were."""

    key: Ints
    """Names what started the track, so it is the same when history is replayed."""
    x: Floats
    """(T, n)."""
    P: Floats
    """(T, n, n)."""
    agility: Floats
    """The factor on its process noise: 1, more after a manoeuvre, or less for a steady target."""
    swerve: Floats
    """(T, dimensions + 1): the fading sum of its weighted innovations, and that sum's variance."""
    wander: Floats
    """The mean logarithm of how far its last derivative wanders, against what the model allows."""
    pace: Floats
    """(T, dimensions): that derivative when it was last measured."""
    paced_at: Ints

    born: Ints
    hits: Ints
    """Detections so far, up to `tracking.confirm`, which it reaches when the track is confirmed."""
    fresh: Bools
    """It was confirmed just now, and has not been published yet."""
    seen: Ints
    """When any robot last detected it."""
    own_seen: Ints
    """When one of this robot's sensors did."""
    sensor: Ints
    """Which sensor that was."""
    missed: Ints
    """Looks in a row by that sensor without it, at most one for each tenth of a second."""
    odds: Floats
    """Log-odds that it is real, by this robot's sensors alone."""
    proven: Bools
    """Those odds have once been as high as they go."""
    vouched: Floats
    """The same by other trackers; 0 if none has spoken for it lately."""
    vouched_at: Ints
    """The time of the detection that those rest on."""
    voucher: Ints
    """The tracker that gave them."""

    boxes: Floats
    """(T, 5): the size, the centre's z and the heading. The size is 0 and the others NaN where unknown."""
    facing: Floats
    """By how many detections the heading is ahead of its reverse."""
    labels: NDArray[Any]
    """(T, 2): the leading class and its rival; empty where there is none."""
    votes: Floats
    """(T, 2)."""
    tags: Ints
    """(T, inputs): a hash of each detector's own id for it; 0 for none."""

    @property
    def label(self) -> NDArray[Any]:
        """The class of each; empty if unknown."""
        return self.labels[:, 0]

    @property
    def confidence(self) -> Floats:
        """The probability that each is real, as told to other trackers. It never gives them their own word back."""
        real: Floats = expit(np.where(self.own_seen > NEVER, self.odds, self.vouched))
        return real

    @staticmethod
    def from_estimates(key: Ints, x: Floats, P: Floats, stamp: int, dimensions: int, inputs: int) -> Table:
        """Return new tracks that nobody has seen yet."""
        count = len(key)
        return Table(
            key=key,
            x=x,
            P=P,
            agility=np.ones(count),
            swerve=np.zeros((count, dimensions + 1)),
            wander=np.zeros(count),
            pace=np.zeros((count, dimensions)),
            paced_at=filled(NEVER, count),
            born=filled(stamp, count),
            hits=filled(0, count),
            fresh=np.zeros(count, dtype=np.bool_),
            seen=filled(NEVER, count),
            own_seen=filled(NEVER, count),
            sensor=filled(-1, count),
            missed=filled(0, count),
            odds=np.zeros(count),
            proven=np.zeros(count, dtype=np.bool_),
            vouched=np.zeros(count),
            vouched_at=filled(NEVER, count),
            voucher=filled(-1, count),
            boxes=np.full((count, 5), (0.0, 0.0, 0.0, np.nan, np.nan)),
            facing=np.zeros(count),
            labels=np.full((count, 2), "", dtype=object),
            votes=np.zeros((count, 2)),
            tags=filled(0, count, inputs),
        )

    def correct(self, rows: Ints, x: Floats, P: Floats) -> None:
        """Replace some estimates by better ones."""
        self.x[rows], self.P[rows] = x, P

    def move(self, rows: Ints, F: Floats, shift: Floats, angle: float) -> None:
        """Move some tracks rigidly, to x' = F x + shift, and turn their boxes by the angle."""
        self.correct(rows, self.x[rows] @ F.T + shift, F @ self.P[rows] @ F.T)
        self.boxes[rows, -1] += angle

    def restart(self, rows: Ints) -> None:
        """Count some tracks' lives from their last sighting: time spent in the wrong place tells no two apart."""
        self.born[rows] = self.seen[rows]
