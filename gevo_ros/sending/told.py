"""The sender's columns: what the link has carried of each track, and what it has not."""

from __future__ import annotations

import math
from typing import Final, NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.numerics.columns import filled, find, join, take
from gevo_ros.receiving.fuser import Fuser, Rows
from gevo_ros.sending.news import News
from gevo_ros.tracking import existence
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Observation, Tracker
from gevo_ros.values import NEVER, SECOND, Detections
from gevo_ros.wire.estimates import NO_BOX, Estimates, Message, Written
from gevo_ros.wire.header import TICK

LIKELY: Final = 1.0 / (1.0 + math.exp(-existence.LIKELY))
"""The confidence from which a track is shown."""

_IGNORANCE: Final = 1e4
"""Γ of a track that the link has not carried, as a multiple of its covariance."""


class Sent(NamedTuple):
    """What the agent itself sent with one stamp."""

    stamp: int
    independent: bool
    weight: Floats | None
    rows: Rows
    key: Ints
    complete: Bools
    """The listeners were given the agent's whole estimate, which is (x, R)."""
    x: Floats
    R: Floats
    located: Bools
    seen: Ints
    confirmed: Bools
    confidence: Floats
    boxes: Floats

    @staticmethod
    def of(written: Written, message: Message, weight: Floats | None) -> Sent:
        """Return the record of the entries that were written."""
        said = written.entries
        rows = Rows(said.m, written.A, written.b, written.correlated, said.announcement)
        rest = said.complete, said.x, said.R, said.located, said.seen, said.confirmed, said.confidence, said.boxes
        return Sent(message.stamp, message.decorrelated, weight, rows, said.key, *rest)


class Told(NamedTuple):
    """A row for each of the tracker's."""

    x: Floats
    Gamma: Floats
    """With x, the estimate of someone who has heard the link and has no sensor."""
    unsent: Floats
    """The columns of `News` under `dkf`; else nothing."""
    boxes: Floats
    """As this robot last announced them, or until then as a peer first did."""
    seen: Ints
    """The latest detection that listeners know of."""
    at: Ints
    """When this robot last sent an estimate of it."""
    announced_at: Ints
    """When it last announced or located it, so that listeners could bind their tracks to its id."""
    introduced_at: Ints
    """When any robot last announced it to the same listeners."""
    announcements: Ints
    """How often it has done so."""
    confirmed: Ints
    likely: Ints
    """Whether this robot last said that it is likely to be real."""

    @staticmethod
    def blank(x: Floats, P: Floats, layers: int, *, known: bool = False) -> Told:
        """Return the rows of new tracks, whose estimates listeners lack unless `known`. A second layer is for news."""
        count, n = x.shape
        estimates = x.copy(), P * (1.0 if known else _IGNORANCE), np.zeros((count, (layers - 1) * News.height(n), n))
        return Told(*estimates, NO_BOX[None].repeat(count, axis=0), *filled(NEVER, 4, count), *filled(0, 3, count))

    @property
    def news(self) -> News:
        """What the robot has detected since it last spoke of each track."""
        return News.of(self.unsent)

    def extended(self, x: Floats, P: Floats, *, known: bool) -> Told:
        """Return these with rows for new tracks."""
        return join([self, Told.blank(x, P, 1 + bool(self.unsent.shape[1]), known=known)])

    def predict(self, table: Table, tracker: Tracker, elapsed: int) -> None:
        """Move on in time, as the table's tracks do."""
        self.x[:], self.Gamma[:] = tracker.forecast(table, self.x, self.Gamma, elapsed)
        if self.unsent.size and len(rows := (news := self.news).detections.nonzero()[0]):
            if elapsed < TICK:  # The link's stamps are no finer, and news that holds only positions is quicker to send.
                news.anchor[:] = tracker.motion.predict(news.anchor, self.Gamma[0], elapsed / SECOND)[0]
                return
            anchor, Q = tracker.forecast(table, news.anchor, np.zeros_like(self.Gamma), elapsed)
            back = tracker.motion.predict(np.eye(anchor.shape[1]), Q[0], -elapsed / SECOND)[0]
            news.predict(rows, anchor[rows], back, Q[rows])

    def correct(self, rows: Ints, x: Floats, Gamma: Floats) -> None:
        """Replace what the listeners know of some tracks."""
        self.x[rows], self.Gamma[rows] = x, Gamma

    def forget_news(self, rows: Ints) -> None:
        """Treat all that these tracks hold as possibly known to peers, so that `dkf` never sends it as new."""
        self.unsent[rows] = 0.0

    def note_detected(self, observation: Observation, detections: Detections) -> None:
        """Record that the robot's own detections have gone into some tracks."""
        if self.unsent.size and len(rows := observation.rows):
            used = observation.used
            persistent = None if detections.persistent is None else detections.persistent[used]
            self.news.add(
                rows, observation.table.x[rows], detections.values[used], detections.covariances[used], persistent
            )

    def note_overheard(self, rows: Ints, stamp: int, said: Estimates, confirmed: Bools) -> None:
        """Record what the listeners have heard from a peer, beside its estimates."""
        self.seen[rows] = np.maximum(self.seen[rows], said.seen)
        self.confirmed[rows] |= confirmed
        if len(announced := rows[said.announcement]):
            self.introduced_at[announced] = stamp
            old = self.boxes[announced]
            self.boxes[announced] = np.where(old[:, :1] > 0, old, said.boxes[said.announcement])

    def note_sent(self, table: Table, sent: Sent, fuser: Fuser) -> None:
        """Record that the listeners now know what was sent."""
        rows = find(table.key, sent.key)
        at = rows[held := rows >= 0]
        self.seen[at] = np.maximum(self.seen[at], sent.seen[held])
        self.confirmed[at] |= sent.confirmed[held]
        self.likely[at] = sent.confidence[held] >= LIKELY
        told = held & (sent.rows.m > 0)
        self.forget_news(rows[told])
        self.at[rows[told]] = sent.stamp
        # The agent's estimate has taken in all that Γ has, so fusing it whole would only give it back.
        if len(some := (told & sent.complete).nonzero()[0]):
            self.correct(rows[some], sent.x[some], sent.R[some])
        if len(some := (told & ~sent.complete).nonzero()[0]):
            at, said = rows[some], sent.rows if len(some) == len(rows) else take(sent.rows, some)
            self.correct(at, *fuser.fuse(self.x[at], self.Gamma[at], said, sent.weight, independent=sent.independent))
        if len(bound := rows[held & (sent.rows.announcement | sent.located)]):
            self.announced_at[bound] = sent.stamp
            self.announcements[bound] += 1
            announced = held & sent.rows.announcement
            self.introduced_at[rows[announced]], self.boxes[rows[announced]] = sent.stamp, sent.boxes[announced]
