"""What a run of a fleet yields, from a bag or a simulated scene alike. Writing, scoring and reports all read these."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from gevo_ros.numerics.arrays import Floats
from gevo_ros.values import Output


class Step(NamedTuple):
    """What one agent published."""

    time: int
    """Nanoseconds. Unlike the stamps, it carries on through a jump back of the clock."""
    agent: int
    output: Output


class Truth(NamedTuple):
    """Where the targets were."""

    stamp: int
    positions: Floats
    """Shape (k, at least the tracks' dimensions), m."""
    ids: Sequence[Hashable]


class Jump(NamedTuple):
    """The clock jumped, so that what follows has nothing to do with what came before."""


Event = Step | Truth | Jump
