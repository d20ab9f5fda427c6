"""What a message of format 1 or 2 has to say, whatever it gains: keep-alives, and announcements."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Final, NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats, Ints, some
from gevo_ros.sending.channel_filter import Channel
from gevo_ros.sending.subjects import Subjects, grades
from gevo_ros.tracking.existence import LIKELY
from gevo_ros.tracking.motion import Motion
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import NEVER, nanoseconds
from gevo_ros.wire.costs import Costs
from gevo_ros.wire.estimates import AGE_UNIT, Message

MARGIN: Final = 0.7
"""Listeners hear of a track again within this share of the coasting time."""

_REPEAT_SHARE = 0.25
"""Of a message, the most that goes to repeating announcements; three times this while a joiner may be waiting."""
_WITNESSES = 2
"""A robot says that it sees a track until so many others have. More would leave listeners little surer."""
_OWN_PERIODS = 4
"""While others announce a track, each robot repeats its own announcement after this many periods."""
MISSED: Final = 0.03
"""A first announcement is repeated until a listener has at most this chance of missing it."""
_RESHAPED = 0.4
"""A box is announced again once a side has moved by this many metres, and by a tenth of the box's length."""
_FRESH = nanoseconds(0.005)
"""A tracklet tells a position only this soon after its last detection, since it may not know the velocity."""
_JUMP = 7.0
"""The deviations from what the listeners hold at which a track is announced again."""
_CROWDED = 30.0
"""Tracks are crowded within so many of the listeners' deviations. A position then costs few more bits than rows."""
_GOLDEN = 0.618034
"""Its multiples spread evenly between whole numbers."""


class Conditions(NamedTuple):
    """The state of the network, as far as the agent can tell."""

    loss: float
    joined_at: int

    @property
    def copies(self) -> int:
        """How often something must be sent for a listener to be unlikely to miss it."""
        return math.ceil(math.log(MISSED) / math.log(min(self.loss, 0.6))) if self.loss > MISSED else 1


class Duties(NamedTuple):
    """What has to be said of some tracks."""

    known: Bools
    """The listeners have a binding for it, so it can be updated by rows."""
    kept_alive: Bools
    announced: Ints
    """Most urgent first."""
    locate: int
    """The rows with which a track can be located: bound to the listeners' own by its position, with no class or box."""
    located: Bools
    locatable: Bools
    """It may be located where it would otherwise have to be announced."""
    crowded: bool
    """Tracks lie so close that their bindings often break, so that each update had better locate its track anew."""
    cost: float


@dataclass(frozen=True, eq=False)
class Obligations:
    """Finds the duties of each message."""

    tracker: Tracker
    period: int
    """Between announcements of a track."""
    compact: bool
    """Announcements carry boxes, and cost less together than one by one."""
    positions: bool
    """A tracklet may be sent as a bare position."""
    wholes: bool
    """Other estimates may be sent whole without being announced."""

    def duties(
        self, tracks: Subjects, channel: Channel, message: Message, conditions: Conditions, costs: Costs, sent_at: int
    ) -> Duties:
        """Spend the message's bytes on keep-alives, and then on announcements. The last one went at `sent_at`."""
        stamp, coast, payload = message.stamp, self.tracker.coast, costs.payload(message.available)
        kept = np.maximum(channel.seen, tracks.heard) >= stamp - coast * (1 + channel.confirmed)
        if self.compact:
            kept &= ~jumped(tracks, channel, self.tracker.motion.dimensions)
        known, confirmed = kept & (channel.announcements > 0), tracks.confirmed
        # Fading: the listeners will lose it, or never confirm it, unless this message mentions it.
        slack, told = int(MARGIN * max(coast - (stamp - sent_at), 0)), np.maximum(channel.seen, tracks.vouched)
        fading = (tracks.seen > told + AGE_UNIT) & (told < message.now - slack)
        fading |= (channel.confirmed == 0) & confirmed
        # They count this robot as a witness for two coasting times.
        kept_alive = known & (fading | (channel.seen < tracks.seen - coast - slack))
        # Listeners show or hide a track by what they last heard of its confidence.
        kept_alive |= (channel.announcements > 0) & (channel.grade != grades(tracks.odds, self.compact))

        # Listeners who hold a track as tentative need this robot as a witness.
        lacking = ~kept | fading | (channel.introduced_at == NEVER) | (channel.confirmed == 0) | math.isinf(payload)
        lacking |= tracks.firsthand & (tracks.witnesses < _WITNESSES)
        lacking &= tracks.odds >= LIKELY
        new = np.where(known, channel.announcements < conditions.copies, lacking)
        again = self._repeats(tracks, channel, stamp, known, conditions, payload)
        locate, locates = locatable(
            tracks, channel, message, self.tracker.motion, positions=self.positions, wholes=self.wholes
        )
        if locate:
            again &= confirmed
            locates &= ~confirmed | (kept & (channel.introduced_at > NEVER)) | known
        located = new & locates & ~again
        cost = float(np.count_nonzero(kept_alive) * costs.track[0] + np.count_nonzero(located) * costs.track[locate])

        new &= ~located
        due = (new | again).nonzero()[0]
        if len(due) and not math.isinf(payload):
            fit, waiting = (payload - cost) / costs.announced, channel.introduced_at > NEVER if locate else True
            missed = waiting & (channel.introduced_at < max(conditions.joined_at, stamp - self.period * 9 // 8))
            due = due[np.lexsort((channel.announced_at[due], ~missed[due], ~new[due], ~confirmed[due]))]
            repeats = round(_REPEAT_SHARE * fit * (1 + 2 * some(missed)))
            # One at the least: if even that does not fit, nothing is sent until the savings pay for it.
            due = due[: max(min(int(fit), np.count_nonzero(new) + max(repeats, 1)), 1)]
        close = locate > 0 and crowded(tracks.x[:, : self.tracker.motion.dimensions], channel.Gamma[known])
        return Duties(known, kept_alive, due, locate, located, locates, close, cost + len(due) * costs.announced)

    def _repeats(
        self, tracks: Subjects, channel: Channel, stamp: int, known: Bools, conditions: Conditions, payload: float
    ) -> Bools:
        """Return which tracks are due to be announced again, for listeners that have joined or lost them."""
        period = self.period
        own_period = period if math.isinf(payload) or conditions.copies > 1 else _OWN_PERIODS * period
        due_at = np.minimum(
            channel.introduced_at + period, np.where(known, channel.announced_at + own_period, stamp + period)
        )
        due: Bools = known & (channel.announced_at < conditions.joined_at)
        if not self.compact:
            return due | (due_at <= stamp)
        gap = period // 8  # On a lossy link a newcomer is told again, so that it need not wait out a period.
        repeats = min(max((stamp - conditions.joined_at) // gap, 0), conditions.copies - 1)
        due |= known & (channel.introduced_at < conditions.joined_at + repeats * gap)
        if some(tracks.boxes[:, 0]):
            due |= known & (channel.introduced_at <= stamp - period // 8) & reshaped(channel.boxes, tracks.boxes)
        if not math.isinf(payload):  # Tracks that began together would crowd out the updates once in every period.
            early = (channel.introduced_at < tracks.born + period // 2) * (np.arange(len(known)) * _GOLDEN % 1.0)
            due_at -= (early * (period // 2)).astype(np.int64)
        ahead = period // 8 if some(due_at <= stamp) else 0
        return due | (due_at <= stamp + ahead)


def jumped(tracks: Subjects, channel: Channel, dimensions: int) -> Bools:
    """Return which tracks have moved further than values modulo a range can tell, as when a pose is corrected."""
    variances = (tracks.P + channel.Gamma).diagonal(axis1=1, axis2=2)[:, :dimensions]
    return np.asarray(((tracks.x - channel.x)[:, :dimensions] ** 2 >= _JUMP**2 * variances).any(axis=1))


def locatable(
    tracks: Subjects, channel: Channel, message: Message, motion: Motion, *, positions: bool, wholes: bool
) -> tuple[int, Bools]:
    """Return the rows that locate a track, or 0 if none do, and the tracks that have them to send."""
    if message.decorrelated and positions:
        return motion.dimensions, (tracks.own_seen > message.stamp - _FRESH) & (channel.tracklets.detections > 0)
    whole = wholes and not message.decorrelated
    return whole * motion.size, np.full(len(tracks.x), whole)


def crowded(positions: Floats, Gamma: Floats) -> bool:
    """Return whether the tracks' mean spacing is small against the listeners' usual error."""
    if not len(Gamma):
        return True
    spacing = np.ptp(positions, axis=0).max() / math.sqrt(len(positions))
    return bool(spacing**2 < _CROWDED**2 * np.sort(Gamma[:, 0, 0] + Gamma[:, 1, 1])[len(Gamma) // 2])


def reshaped(old: Floats, new: Floats) -> Bools:
    """Return which boxes have grown, shrunk or turned so far that the listeners' are of little use."""
    turned = np.abs(np.sin(new[:, 4] - old[:, 4]) * (new[:, 0] - new[:, 1]))
    moved = np.fmax(np.abs(new[:, :3] - old[:, :3]).max(axis=1), turned)
    far: Bools = (moved > np.maximum(_RESHAPED, 0.1 * new[:, 0])) | (new[:, 0] > 0) & (old[:, 0] == 0)
    return far
