"""Finds the peers that agree with each other on a frame other than this robot's."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gevo_ros.alignment.frames import Alignment
from gevo_ros.alignment.offsets import Offset
from gevo_ros.values import SECOND

_ALIKE = 0.4
"""Two offsets agree if they differ by less than this share of their size."""
_CURRENT = 10 * SECOND
"""An offset that has not been measured for longer has no vote."""


class Majority(NamedTuple):
    """The largest group of two or more peers with one offset."""

    sessions: list[int]
    offset: Offset
    """Of the first."""
    shift: float
    """By how much they are off, m."""
    with_us: int
    """Peers that agree with this robot instead."""
    voters: int


def majority(alignments: Mapping[int, Alignment], now: int) -> Majority | None:
    """Return the largest group of corrected peers that agree with each other."""
    voters = {key: peer.drift for key, peer in alignments.items() if peer.drift and now - peer.drift.stamp < _CURRENT}
    off = [key for key in voters if alignments[key].correction]
    if len(off) < 2:
        return None
    scene = voters[off[0]]
    changes = np.array([voters[key].offset.as_change(scene.centre) for key in off])
    changes[:, -1] *= scene.radius
    sizes = np.linalg.norm(changes, axis=1)
    agree = np.linalg.norm(changes[:, None] - changes, axis=2) < _ALIKE * np.minimum(sizes[:, None], sizes)
    group = agree[agree.sum(axis=1).argmax()]
    if np.count_nonzero(group) < 2:
        return None
    shift = float(sizes[group].mean())
    with_us = len(voters) - np.count_nonzero(sizes >= _ALIKE * shift)
    sessions = [off[i] for i in group.nonzero()[0]]
    return Majority(sessions, voters[sessions[0]].offset, shift, int(with_us), len(voters))
