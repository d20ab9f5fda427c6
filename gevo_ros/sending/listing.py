"""What a message of format 3 has to say. It lists the tracks that the robot holds, and updates them by need.

The channel filter runs the listeners' dead reckoning, so the robot knows how wrong their prediction of each track is.
That error, and not the one that their covariance expects, is what an update is worth.
"""

from __future__ import annotations

import math

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats, Ints, some
from gevo_ros.numerics.linalg import TINY, dot, weighted_trace
from gevo_ros.sending.announce import Conditions, Duties, Obligations, crowded
from gevo_ros.sending.channel_filter import Channel
from gevo_ros.sending.subjects import Subjects, grades
from gevo_ros.tracking.existence import LIKELY
from gevo_ros.tracking.tracker import BRIEF, Tracker
from gevo_ros.values import NEVER, SECOND
from gevo_ros.wire.costs import Costs
from gevo_ros.wire.estimates import Entries, Message
from gevo_ros.wire.format3 import LONGEST_LEASE, SHORTEST_LEASE

_BEATS = 4
"""Frames in a lease, at the least. With a fifth of them lost, it lapses with a probability of 0.008."""
_UPKEEP = 0.25
"""Of the bytes, the most that goes to announcing what listeners probably know; thrice this while one has joined."""
_UNSURE = 0.1
"""The least probability that a listener has missed something, and so is as wrong as its covariance says."""
_RIGHT = 0.1
"""A prediction is right while it adds less than this share to the error of the robot's own estimate."""


def lease(*gaps: float) -> int:
    """Return the lease of a robot that for some reasons cannot speak more often than once in so many seconds."""
    return min(max(SHORTEST_LEASE, math.ceil(_BEATS * max(gaps)) * SECOND), LONGEST_LEASE)


class Listing(Obligations):
    """Remembers the last list."""

    def __init__(self, tracker: Tracker, period: int, *, positions: bool, wholes: bool) -> None:
        super().__init__(tracker, period, compact=True, positions=positions, wholes=wholes)
        self.numbers: frozenset[int] = frozenset()
        self._stamp = self._beat_at = self._lapses_at = NEVER
        self._repeats_left, self._upkeep, self._spent = 0, 0.0, 0.0

    def owed(self, now: int) -> bool:
        """Return whether a frame has to go, to renew the leases or to repeat a drop."""
        return now >= self._beat_at and bool(self.numbers or self._repeats_left)

    def ready(self, confirmed: Bools, channel: Channel, odds: Floats, *, tentative: bool) -> Bools:  # noqa: ARG002
        """Return which tracks may be spoken of. One that is not is thereby dropped."""
        return (confirmed | tentative) & (odds >= LIKELY)

    def changed(self, channel: Channel, rows: Ints) -> bool:
        """Return whether the last list had other tracks than those in some rows."""
        return int(np.count_nonzero(channel.listed_at[rows] >= self._stamp)) < len(self.numbers)

    def duties(
        self, tracks: Subjects, channel: Channel, message: Message, conditions: Conditions, costs: Costs, sent_at: int
    ) -> Duties:
        """Spend the message's bytes on the list, on tracks that nobody else holds, and a share of them on upkeep."""
        stamp, payload = message.stamp, costs.payload(message.available)
        remembered = min(sent_at if stamp < self._lapses_at else stamp, stamp - self.tracker.coast - BRIEF)
        steady = ~self.jumped(tracks, channel)
        known = (channel.listed_at >= max(remembered, 0)) & (channel.announcements > 0) & steady
        listed = known & (channel.listed_at >= sent_at)
        due = self.owed(message.now) or np.count_nonzero(listed) != max(len(self.numbers), np.count_nonzero(known))
        due = due or some(
            known & ((channel.grade != grades(tracks.odds, True)) | (channel.confirmed < tracks.confirmed))
        )

        held = steady & (tracks.witnesses > 0) & (channel.introduced_at > NEVER)
        locate, locatable = self.locatable(tracks, channel, message)
        locatable &= ~tracks.confirmed | held | known
        new = np.where(known, channel.announcements < conditions.copies, ~held | (channel.confirmed == 0))
        again = self.repeats(tracks, channel, stamp, known, conditions, payload) & tracks.confirmed
        witness = ~known & ~new & (math.isinf(payload) | (tracks.firsthand & (tracks.witnesses < self.WITNESSES)))
        cost = float(np.count_nonzero(known) * costs.track[0])

        wanted = (new | again | witness).nonzero()[0]
        brief = (locatable & ~again)[wanted]
        sizes, self._spent = np.where(brief, costs.track[locate], costs.announced), 0.0
        if len(wanted) and not math.isinf(payload):
            waiting = channel.introduced_at < conditions.joined_at
            order = np.lexsort(
                (channel.announced_at[wanted], ~waiting[wanted], known[wanted] * new[wanted], ~new[wanted])
            )
            wanted, brief, sizes = wanted[order], brief[order], sizes[order]
            upkeep = (sizes * ~new[wanted] / np.where(waiting[wanted], 3, 1)).cumsum()
            fits = (sizes.cumsum() <= max(payload - cost, sizes[0])) & (upkeep <= max(self._upkeep, 0.0))
            wanted, brief, sizes, self._spent = wanted[fits], brief[fits], sizes[fits], upkeep[fits].max(initial=0.0)
        located = np.zeros(len(known), dtype=np.bool_)
        located[wanted[brief]] = True
        close = (
            locate > 0
            and len(known) > 0
            and crowded(tracks.x[:, : self.tracker.motion.dimensions], channel.Gamma[known])
        )
        cost += float(sizes.sum())
        return Duties(known, known, wanted[~brief], locate, located, locatable, close, cost, due or len(wanted) > 0)

    def need(self, tracks: Subjects, channel: Channel, weight: Floats | None, loss: float) -> Floats:
        """Return by how many times the listeners' error about each track exceeds what their covariance expects."""
        error, own = tracks.x - channel.x, weighted_trace(tracks.P, weight)
        actual = dot(error if weight is None else error @ weight, error)
        expected = np.maximum(weighted_trace(channel.Gamma, weight) - own, TINY + 0.01 * own)
        likely = actual + max(loss, _UNSURE) * (expected - actual)
        needed = (likely > _RIGHT * own) & (tracks.confirmed | (channel.announcements == 0))
        need: Floats = likely / expected * needed / (1.0 + tracks.witnesses)
        return need

    def note_sent(self, said: Entries, message: Message, payload: float, copies: int) -> None:
        """Record a message that had so many bytes of tracks, on a link that takes so many `copies` of a drop."""
        numbers = frozenset(said.number.tolist())
        self._repeats_left = max(self._repeats_left - 1, 0) if numbers >= self.numbers else copies
        self.numbers, self._stamp, self._lapses_at = numbers, message.stamp, message.stamp + message.lease
        self._beat_at = (
            message.now + message.lease // (_BEATS * (1 + bool(self._repeats_left)) * min(copies, 3)) * 7 // 8
        )
        self._upkeep = min(self._upkeep - self._spent, 40.0) + _UPKEEP * max(payload, 8.0)
