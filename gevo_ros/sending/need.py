"""What each thing that format 3 could say is worth: the listeners' squared error that it would remove.

The channel filter runs the listeners' dead reckoning, so the robot knows how wrong their prediction of each track is.
That error, and not the one that their covariance expects, is what an update is worth. As in the GOSPA metric, a track
that they lack, or hold in vain, counts as one that is off by a cut-off. So one measure ranks everything.
"""

from __future__ import annotations

from typing import Final, NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats
from gevo_ros.numerics.linalg import TINY, dot, weighted_trace
from gevo_ros.sending.announce import MISSED
from gevo_ros.sending.scheduler import Agenda
from gevo_ros.values import SECOND

LEAST_LOSS: Final = 0.05
"""The probability that a frame is lost, where none have been on the way here. A station cannot say what it misses."""

_CUT_OFF = 3.0
"""In deviations of the robot's usual estimate: a track that is so far off is as bad as none."""
_RIGHT = 0.1
"""A prediction is right while it adds less than this share to the squared error of the robot's own estimate."""
_VAGUE = 25.0
"""However right it is, one whose variance is so many times that estimate's would match any neighbour."""
_SURPRISE = 6.0
"""The multiple of its expected square that an error exceeds with a probability of 0.003."""
_FAINT = 0.01
"""A limit: what a track is worth that is too vague to be of use until the next frame, against one that is not."""
_LASTING = 4.0
"""A track is expected to last as long again as it has, up to so many seconds. It is the more worth introducing."""
_LOST = 0.1
"""The probability that another robot that holds a track soon loses it, or is wrong about it."""


class Need(NamedTuple):
    """Of T tracks."""

    cut_off: float
    """Squared."""
    factor: Floats
    """By how many times an update is worth more than the listeners' covariance expects; 0 where they are right."""
    presence: Floats
    """What it is worth that they hold the track on this robot's word."""
    binding: Floats
    """What it is worth to say where it is, for those who cannot tell which of their tracks it is, or have none."""

    @staticmethod
    def of(agenda: Agenda, known: Bools, weight: Floats | None, period: int) -> Need:
        """Return it, given which tracks the listeners know by this robot's id, and how often they are to be told."""
        tracks, channel, message, _, conditions = agenda
        error, own, loss = tracks.x - channel.x, weighted_trace(tracks.P, weight), max(conditions.loss, LEAST_LOSS)
        actual = dot(error if weight is None else error @ weight, error)
        expected = np.maximum(weighted_trace(channel.Gamma, weight) - own, TINY + 0.01 * own)
        likely = actual + conditions.loss * (expected - actual)  # Whoever has missed a frame errs as Γ says.
        carried = known | (tracks.witnesses > 0)
        shared = _LOST ** (tracks.witnesses * carried * channel.confirmed)
        if message.decorrelated:  # Tracklets add up, whatever they say, and cost few bits only while all are alike.
            factor = np.maximum(likely / expected / _SURPRISE, 1.0) * carried
        else:
            wrong = (likely > _RIGHT * own) | (expected > _VAGUE * own)
            factor = (likely / expected + 2 * LEAST_LOSS) * (carried & wrong) * np.maximum(shared, _LOST)
            factor = np.maximum(factor, carried & tracks.partial)

        cut_off = _CUT_OFF**2 * _median(own) + _median(likely[known])
        presence = np.maximum(cut_off - own, _FAINT * cut_off) * np.tanh(tracks.odds / 2) * shared
        lasting = 1.0 + np.minimum((message.stamp - tracks.born) / SECOND, _LASTING) * ~known
        unbound = np.where(known & (channel.announced_at >= conditions.joined_at), loss**channel.announcements, lasting)
        unbound *= unbound > MISSED
        if not message.decorrelated:  # A whole estimate is all that a listener needs who has joined unnoticed.
            periods = (message.stamp - channel.announced_at) / period * known
            unbound += LEAST_LOSS * periods**2 * (periods > 1)
        return Need(cut_off, factor, presence, presence * unbound)

    def gains(self, updates: Floats, whole: Floats, known: Bools, locating: Bools) -> Floats:
        """Return (T, k + 1) what each of k sizes of update is worth, and last an announcement.

        `updates` (T, k) and `whole` are the expected gains, and `locating` (T, k) says which sizes bind a track.
        """
        sized = updates * self.factor[:, None] * (known[:, None] | locating) + locating * self.binding[:, None]
        return np.column_stack(
            [sized, (whole * self.factor + self.binding) * ((self.binding > 0) & ~locating.any(axis=1))]
        )


def _median(values: Floats) -> float:
    return float(np.sort(values)[len(values) // 2]) if len(values) else 0.0
