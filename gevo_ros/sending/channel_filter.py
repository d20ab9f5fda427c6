"""The channel filter: what the link has carried of each track, and what it has not."""

from __future__ import annotations

from typing import Final, NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.numerics.columns import filled, find, join, take
from gevo_ros.sending.tracklet import Tracklets
from gevo_ros.tracking.measurement import Measurements
from gevo_ros.tracking.motion import Motion
from gevo_ros.tracking.scan import Taken
from gevo_ros.tracking.update import Fusion
from gevo_ros.values import NEVER, SECOND
from gevo_ros.wire.estimates import NO_BOX, Entries, Message, Written
from gevo_ros.wire.header import TICK

_IGNORANCE: Final = 1e4
"""Γ of a track that the link has not carried, as a multiple of its covariance."""


class Sent(NamedTuple):
    """What the agent itself sent with one stamp."""

    stamp: int
    entries: Entries
    measured: Measurements
    """The entries as listeners decode them."""
    independent: Bools
    weight: Floats | None

    @staticmethod
    def of(written: Written, message: Message, weight: Floats | None) -> Sent:
        """Return the record of the entries that were written."""
        said = written.entries
        measured = Measurements(said.m, written.A, written.b, written.correlated, said.x, said.R)
        return Sent(message.stamp, said, measured, ~said.announcement & message.decorrelated, weight)


class Channel(NamedTuple):
    """A row for each of the track table's."""

    x: Floats
    Gamma: Floats
    """With x, the estimate of someone who has heard the link and has no sensor."""
    unsent: Floats
    """The columns of `Tracklets` under `dkf`; else nothing."""
    boxes: Floats
    """As this robot last announced them, or until then as a peer first did."""
    seen: Ints
    """The latest detection that this robot has told of."""
    listed_at: Ints
    """When this robot last spoke of it."""
    at: Ints
    """When it last sent an estimate of the track."""
    announced_at: Ints
    """When it last announced or located it, so that listeners could bind their tracks to its id."""
    introduced_at: Ints
    """When any robot last announced it to the same listeners."""
    announcements: Ints
    """How often this robot has done so."""
    confirmed: Ints
    """Whether the listeners hold it as confirmed."""
    grade: Ints
    """How sure this robot last said that it is."""

    @staticmethod
    def blank(x: Floats, P: Floats, *, tracklets: bool, known: bool = False) -> Channel:
        """Return the rows of new tracks, whose estimates listeners lack unless `known`."""
        count, n = x.shape
        estimates = x.copy(), P * (1.0 if known else _IGNORANCE), np.zeros((count, tracklets * Tracklets.height(n), n))
        return Channel(*estimates, NO_BOX[None].repeat(count, axis=0), *filled(NEVER, 5, count), *filled(0, 3, count))

    @property
    def tracklets(self) -> Tracklets:
        """What the robot has detected since it last spoke of each track."""
        return Tracklets.of(self.unsent)

    def extended(self, x: Floats, P: Floats, *, known: bool) -> Channel:
        """Return these with rows for new tracks."""
        return join([self, Channel.blank(x, P, tracklets=bool(self.unsent.shape[1]), known=known)])

    def predict(self, motion: Motion, elapsed: int, scales: Floats | None) -> None:
        """Move on in time, with the same `scales` of the process noise as the tracks."""
        seconds = elapsed / SECOND
        self.x[:], self.Gamma[:] = motion.predict(self.x, self.Gamma, seconds, scales)
        if self.unsent.size and len(rows := (tracklets := self.tracklets).detections.nonzero()[0]):
            tracklets.anchor[:] = tracklets.anchor @ motion.transition(seconds)
            if elapsed >= TICK:  # The link's stamps are no finer, and tracklets of positions alone are quicker to send.
                Q = motion.noise(seconds) if scales is None else motion.noise(seconds) * scales[rows, None, None]
                tracklets.predict(rows, motion.transition(-seconds), Q)

    def correct(self, rows: Ints, x: Floats, Gamma: Floats) -> None:
        """Replace what the listeners know of some tracks."""
        self.x[rows], self.Gamma[rows] = x, Gamma

    def forget_tracklets(self, rows: Ints) -> None:
        """Treat all that these tracks hold as possibly known to peers, so that `dkf` never sends it as new."""
        self.unsent[rows] = 0.0

    def note_detected(self, taken: Taken, x: Floats) -> None:
        """Record that the robot's own detections have gone into some of the tracks, whose states are now x."""
        if self.unsent.size and len(taken.rows):
            self.tracklets.add(taken.rows, x.take(taken.rows, 0), taken.scan.measured)

    def note_overheard(self, taken: Taken, announced: Bools, confirmed: Bools, stamp: int) -> None:
        """Record what the listeners have heard from a peer, beside its estimates."""
        self.confirmed[taken.rows] |= confirmed
        if len(rows := taken.rows[announced]):
            self.introduced_at[rows] = stamp
            if taken.scan.boxes is not None:
                self.boxes[rows] = np.where(self.boxes[rows, :1] > 0, self.boxes[rows], taken.scan.boxes[announced])

    def note_sent(self, numbers: Ints, sent: Sent, fusion: Fusion) -> None:
        """Record that the listeners now know what was sent, given the number of each track."""
        said, rows = sent.entries, find(numbers, sent.entries.number)
        at = rows[held := rows >= 0]
        self.seen[at] = np.maximum(self.seen[at], said.seen[held])
        self.confirmed[at] |= said.confirmed[held]
        self.grade[at], self.listed_at[at] = said.grade[held], sent.stamp
        told = held & (said.m > 0)
        self.forget_tracklets(rows[told])
        self.at[rows[told]] = sent.stamp
        # The agent's estimate has taken in all that Γ has, so fusing it whole would only give it back.
        if len(some := (told & said.complete).nonzero()[0]):
            self.correct(rows[some], said.x[some], said.R[some])
        if len(some := (told & ~said.complete).nonzero()[0]):
            at, measured = rows[some], sent.measured if len(some) == len(rows) else take(sent.measured, some)
            x, Gamma = self.x.take(at, 0), self.Gamma.take(at, 0)
            self.correct(at, *fusion.update(x, Gamma, measured, sent.independent[some], sent.weight))
        if len(bound := rows[held & (said.announcement | said.located)]):
            self.announced_at[bound] = sent.stamp
            self.announcements[bound] += 1
            announced = held & said.announcement
            self.introduced_at[rows[announced]], self.boxes[rows[announced]] = sent.stamp, said.boxes[announced]
