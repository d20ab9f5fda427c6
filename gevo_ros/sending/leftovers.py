"""Chooses which of the robot's own loose rays and ranges go into a frame."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gevo_ros.sending.budget import Allowance
from gevo_ros.tracking.loose import Leftovers
from gevo_ros.values import SECOND
from gevo_ros.wire.costs import Costs
from gevo_ros.wire.sightings import MAX_LOOKS, Sighted, pack

_FRAMING = 3
"""The most bytes that a part's kind and length take."""
_SHARE = 0.5
"""A limit: of a frame that also has tracks, the share that sightings may take."""
_NEARLY = 0.8
"""A limit: they wait for no more than this share of the most that can be saved up."""
_TURN = 2 * SECOND
"""Where not all fit, each has the link for this long: time for the peers to find its target, if they can."""


def part(looks: Sequence[Leftovers], stamp: int, allowance: Allowance, costs: Costs, *, shared: bool) -> bytes:
    """Return the part for a frame with this stamp, which may be `shared` with tracks; empty while saving up for it."""
    most = costs.payload(min(max(allowance.available, _NEARLY * allowance.ceiling), costs.largest))
    data = _fitted(looks, stamp, most * (_SHARE if shared else 1.0))
    return data if len(data) + _FRAMING <= costs.payload(allowance.available) else b""


def _fitted(looks: Sequence[Leftovers], stamp: int, room: float) -> bytes:
    """Return a part of at most `room` bytes, with as many sightings as fit."""
    owners = np.repeat(np.arange(len(looks)), [len(look.origins) for look in looks])
    entries = np.concatenate([np.arange(len(look.origins)) for look in looks])
    count = len(owners) if len(looks) <= MAX_LOOKS else MAX_LOOKS
    while count:
        chosen = np.sort((np.arange(count) + stamp // _TURN * count) % len(owners))
        taken = (
            looks[owner].take(entries[chosen[owners[chosen] == owner]]) for owner in np.unique(owners[chosen]).tolist()
        )
        if len(data := pack([Sighted(look.seen, look.evidence) for look in taken], stamp)) + _FRAMING <= room:
            return data
        count = max(min(int(count * room / (len(data) + _FRAMING)), count - 1), count > 1)
    return b""
