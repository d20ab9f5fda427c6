"""What each thing that format 3 could say is worth: the listeners' squared error that it would remove.

The channel filter runs the listeners' dead reckoning, so the robot knows how wrong their prediction of each track is.
That error, and not the one that their covariance expects, is what an update is worth. As in the GOSPA metric, a track
that they lack, or hold in vain, counts as one with an error of some cut-off. So one measure ranks all.
"""

from __future__ import annotations

from typing import Final, NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats
from gevo_ros.numerics.linalg import TINY, dot, weighted_trace
from gevo_ros.sending.announce import MISSED, Conditions, reshaped
from gevo_ros.sending.channel_filter import Channel
from gevo_ros.sending.subjects import Subjects
from gevo_ros.values import NEVER

LEAST_LOSS: Final = 0.05
"""The probability that a frame is lost, where none have been on the way here. A station cannot say what it misses."""

_CUT_OFF = 3.0
"""In deviations of the robot's usual estimate: a track that is so far off is as bad as none."""
_RIGHT = 0.1
"""A prediction is right while it adds less than this share to the error of the robot's own estimate."""
_LOST = 0.25
"""The probability that another robot that holds a track soon loses it, or is wrong about it."""
_JOINED = 0.1
"""The probability that a listener has joined unnoticed, or lost a track, in one `link.announce_period`."""
_WW = 3
_SURPRISE = 6.0
_LOOKS = 0.02
"""What a track's class and box are worth, against the track itself."""


class Need(NamedTuple):
    """Of T tracks."""

    cut_off: float
    """Squared."""
    factor: Floats
    """By how many times the listeners' error exceeds what their covariance expects; 0 where they are right."""
    presence: Floats
    """What it is worth that they hold the track on this robot's word."""
    binding: Floats
    """What it is worth to say where it is, for those who cannot tell which of their tracks it is, or have none."""
    announcement: Floats
    """What it is worth to say all of it, besides."""


def need(
    tracks: Subjects,
    channel: Channel,
    known: Bools,
    weight: Floats | None,
    conditions: Conditions,
    stamp: int,
    period: int,
    lockstep: bool,
) -> Need:
    """Return the need of each track at some time, given which the listeners know by this robot's id."""
    error, own, loss = tracks.x - channel.x, weighted_trace(tracks.P, weight), max(conditions.loss, LEAST_LOSS)
    actual = dot(error if weight is None else error @ weight, error)
    expected = np.maximum(weighted_trace(channel.Gamma, weight) - own, TINY + 0.01 * own)
    likely = actual + (loss + LEAST_LOSS) * (expected - actual)
    carried = known | ((tracks.witnesses > 0) & (channel.introduced_at > NEVER))
    cut_off = _CUT_OFF**2 * _middle(own) + _middle(likely[known])
    factor = likely / expected / (1.0 + tracks.witnesses) ** _WW * (carried & (likely > _RIGHT * own))
    if lockstep:
        factor = np.maximum(likely / expected / _SURPRISE, 1.0) * carried
    presence = (
        cut_off**2
        / (cut_off + own + TINY)
        * np.tanh(tracks.odds / 2)
        * _LOST ** (tracks.witnesses * carried * channel.confirmed)
    )

    unheard = np.where(known, loss**channel.announcements, 1.0)
    binding = presence * unheard * (unheard > MISSED) + presence * known * (channel.announced_at < conditions.joined_at)
    periods = (stamp - np.maximum(channel.introduced_at, tracks.born)) / period
    overdue = _JOINED * periods**2 * (periods > 1) + (channel.introduced_at < conditions.joined_at) * carried
    if not lockstep:
        unbound = (stamp - np.maximum(channel.announced_at, tracks.born)) / period
        binding, overdue = binding + presence * known * _JOINED * unbound**2 * (unbound > 1), _LOOKS * overdue
    looks = (channel.introduced_at == NEVER) | ((periods > 1 / 8) & reshaped(channel.boxes, tracks.boxes))
    return Need(cut_off, factor, presence, binding, cut_off * (overdue + _LOOKS * looks))


def gains(need: Need, updates: Floats, whole: Floats, known: Bools, locating: Bools) -> Floats:
    """Return (T, k + 1) what each of k sizes of update is worth, and last an announcement.

    `updates` (T, k) and `whole` are the expected gains, and `locating` (T, k) says which sizes bind a track.
    """
    sized = updates * need.factor[:, None] * (known[:, None] | locating) + locating * need.binding[:, None]
    return np.column_stack(
        [
            sized,
            np.where(
                need.announcement + need.binding * ~locating.any(axis=1) > 0,
                whole * need.factor + need.binding + need.announcement,
                0.0,
            ),
        ]
    )


def _middle(values: Floats) -> float:
    return float(np.sort(values)[len(values) // 2]) if len(values) else 0.0
