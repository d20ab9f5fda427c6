"""Announcements that no listener is known to need: for classes and boxes, and for those who have joined unnoticed.

They cannot be weighed against errors of position, so they get a share of the bytes.
"""

from __future__ import annotations

import math

import numpy as np

from gevo_ros.numerics.arrays import Bools, Ints, some
from gevo_ros.sending.allocate import Plan
from gevo_ros.sending.announce import reshaped
from gevo_ros.sending.scheduler import Agenda
from gevo_ros.values import NEVER

_SHARE, _VITAL = 0.03, 0.2
"""Of the bytes; and of those of a message from which a listener that has joined cannot start tracks, or if one has."""
_BATCH = 4
"""Announcements share their classes and much else, so they wait until there are bytes for so many, or for all."""


class Upkeep:
    """Announces each track once in a `period`, as far as its share allows."""

    def __init__(self, period: int) -> None:
        self._period, self._saved, self._hurry = period, 0.0, False

    def due(self, agenda: Agenda, listed: Bools, size: float, spare: float) -> Ints:
        """Return which of the listed tracks to announce now, at some `size` each, with so many bytes to `spare`."""
        tracks, channel, message, _, conditions = agenda
        age = message.stamp - channel.introduced_at
        waiting = channel.introduced_at < conditions.joined_at
        due = waiting | (age >= self._period) | (channel.introduced_at == NEVER)
        if some(tracks.boxes[:, 0]):
            due |= (age >= self._period // 8) & reshaped(channel.boxes, tracks.boxes)
        if some(listed & (age >= self._period) & (channel.introduced_at > NEVER)):
            due |= age >= self._period * 3 // 4
        rows: Ints = (due & listed).nonzero()[0]
        self._hurry = some(waiting[rows] & (channel.introduced_at[rows] > NEVER))
        self._saved = min(self._saved, 2 * _BATCH * size)
        if math.isinf(spare):
            return rows
        count = int(max(self._saved, spare) / size)
        if count < min(len(rows), _BATCH):
            return rows[:0]
        return rows[np.argsort(channel.introduced_at[rows], kind="stable")[:count]]

    def note_sent(self, plan: Plan, cost: float, spent: float) -> None:
        """Record a message that cost so many bytes, of which some were `spent` on upkeep."""
        rows = np.count_nonzero((plan.m > 0) & ~plan.announcement) > 2 * np.count_nonzero(plan.located)
        self._saved = max(self._saved - spent, 0.0) + (_VITAL if rows or self._hurry else _SHARE) * cost
