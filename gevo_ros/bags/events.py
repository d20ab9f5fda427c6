"""What a run of a fleet yields, from a bag or a simulated scene alike. Writing, scoring and reports all read these."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from gevo_ros.numerics.arrays import Floats
from gevo_ros.values import Detections, Output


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
    footprints: Floats | None = None
    """Shape (k, 3): each box's length, width and heading. Only a watched replay gives them."""


class Seen(NamedTuple):
    """What one agent was given by one of its inputs, in the world frame. Only a watched replay yields it."""

    agent: int
    detections: Detections


class Warned(NamedTuple):
    """A warning came up for the first time. Only a watched replay yields it."""

    agent: int | None
    text: str


class Jump(NamedTuple):
    """The clock jumped, so that what follows has nothing to do with what came before."""


Event = Step | Truth | Jump | Seen | Warned
