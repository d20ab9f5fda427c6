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
_SHARED, _ALONE = 0.5, 0.8
"""Limits: the share of the fullest frame that sightings may take, beside tracks, and beside a header that varies."""
_TURN = 2 * SECOND
"""Where not all fit, each has the link for this long: time for the peers to find its target, if they can."""


def part(looks: Sequence[Leftovers], stamp: int, allowance: Allowance, costs: Costs, *, shared: bool) -> bytes:
    """Return the part for a frame with this stamp, which may be `shared` with tracks; empty while saving up for it."""
    fullest = max(allowance.ceiling, costs.announcement) if allowance.ceiling else allowance.available
    room = costs.payload(min(fullest, costs.largest)) * (_SHARED if shared else _ALONE)
    data, count = _fitted(looks, stamp, room, 0)
    if 0 < count < sum(len(look.origins) for look in looks):  # Turns overlap by one, as sizes vary.
        data, _ = _fitted(looks, stamp, room, stamp // _TURN * max(count - 1, 1))
    return data if len(data) + _FRAMING <= costs.payload(allowance.available) else b""


def _fitted(looks: Sequence[Leftovers], stamp: int, room: float, first: int) -> tuple[bytes, int]:
    """Return a part of at most `room` bytes with as many sightings as fit, from the `first` on; and their number."""
    owners = np.repeat(np.arange(len(looks)), [len(look.origins) for look in looks])
    entries = np.concatenate([np.arange(len(look.origins)) for look in looks])
    count = len(owners) if len(looks) <= MAX_LOOKS else MAX_LOOKS
    while count:
        chosen = np.sort((first + np.arange(count)) % len(owners))
        taken = (looks[at].take(entries[chosen[owners[chosen] == at]]) for at in np.unique(owners[chosen]).tolist())
        if len(data := pack([Sighted(look.seen, look.evidence) for look in taken], stamp)) + _FRAMING <= room:
            return data, count
        count = min(max(int(count * room / (len(data) + _FRAMING)), 1), count - 1)
    return b"", 0
