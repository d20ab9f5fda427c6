"""The immutable values that go into and come out of an agent.

Times are integer nanoseconds. States hold positions, then velocities, then accelerations, in the world frame.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, Final, TypeVar

import numpy as np
from numpy.typing import NDArray

from gevo_ros.numerics.arrays import Bools, Floats, Ints

SECOND: Final = 1_000_000_000
T = TypeVar("T", "Detections", "Tracks")
NEVER: Final = -(2**62)
"""The time of what has not happened."""
POLAR: Final = ("range", "bearing", "elevation")
"""In a sensor's frame: metres from its origin, radians from x towards y, and radians from that plane towards z."""


def nanoseconds(seconds: float) -> int:
    """Convert a duration in seconds to integer nanoseconds."""
    return round(seconds * SECOND)


@dataclass(frozen=True, eq=False)
class Mount:
    """Where a sensor is in the world frame, and what it can see. In the plane, targets lie at a z of 0."""

    position: Floats
    """Shape (3,)."""
    rotation: Floats = field(default_factory=lambda: np.eye(3))
    """Shape (3, 3): its columns are the sensor's axes, with x ahead, y to the left and z up."""
    limits: Floats | None = None
    """Shape (3, 2): the least and the most range, bearing and elevation at which it sees a target."""
    deviation: float = 0.0
    """Of the position along each axis, in metres, for values that are `polar`."""


@dataclass(frozen=True, eq=False)
class Detections:
    """What one input saw at one time: k objects with m numbers each.

    The numbers are the first m of the state: positions alone, or with velocities, or with accelerations too.
    The error of each is the sum of an independent part and a persistent one, whose covariances add up to a
    positive definite matrix.

    With `polar` the numbers are a range or angles instead, and it takes several viewpoints to place a target.
    """

    stamp: int
    values: Floats
    """Shape (k, m)."""
    covariances: Floats
    """Shape (k, m, m): errors that are independent of all others."""
    persistent: Floats | None = None
    """Shape (k, m, m): errors that may be correlated with earlier ones in any way, such as a localization error."""
    filtered: bool = False
    """These are another tracker's estimates: all their error is persistent, and they need no confirmation."""
    source: int = 0
    """Position of the input in the `inputs` parameter."""
    ids: tuple[str, ...] | None = None
    """The detector's own name for each object, to guide association; empty where it has none."""
    classes: tuple[str, ...] | None = None
    sizes: Floats | None = None
    """Shape (k, 3), in metres: along the heading, across it, and upward."""
    scores: Floats | None = None
    """Shape (k,): the detector's confidence in each, from 0 to 1."""
    headings: Floats | None = None
    """Shape (k,): radians from the x axis to each box's first axis; NaN where unknown."""
    heights: Floats | None = None
    """Shape (k,): each box centre's z, for tracking in the plane."""
    sensor: str = ""
    """Tells apart the sensors that share one input, such as by their frames."""
    viewpoint: Floats | None = None
    """The sensor's pose (x, y, heading), by which the tracker learns what it can and cannot see."""
    odometry: Floats | None = None
    """The pose (x, y, heading) of the robot's odometry frame. When localization moves it, the tracks move with it."""
    polar: tuple[str, ...] = ()
    """Names the columns of `values`: one or two of range, bearing and elevation, as seen from the `mount`."""
    mount: Mount | None = None

    def take(self, rows: Ints) -> Detections:
        """Return these of the objects."""
        return _taken(self, rows, "values covariances persistent ids classes sizes scores headings heights")


@dataclass(frozen=True, eq=False)
class Tracks:
    """An agent's k confirmed tracks at one time."""

    stamp: int
    dimensions: int
    ids: Ints
    states: Floats
    """Shape (k, n)."""
    covariances: Floats
    """Shape (k, n, n)."""
    classes: tuple[str, ...]
    sizes: Floats
    """Shape (k, 3), in metres; zeros where unknown."""
    last_seen: Ints
    """When any robot last detected each."""
    own: Bools
    """Whether this robot's own sensors see each."""
    contributors: tuple[tuple[str, ...], ...]
    scores: Floats | None = None
    """The probability that each is real. An agent always gives this and the next two."""
    headings: Floats | None = None
    """Radians from the x axis to each box's first axis; 0 where unknown."""
    heights: Floats | None = None
    """Each box centre's z; 0 where unknown."""
    loose: tuple[Detections, ...] = ()
    """The latest rays and ranges that have no track yet, from each sensor of this robot and of its peers."""

    def take(self, rows: Ints) -> Tracks:
        """Return these of the tracks."""
        return _taken(
            self, rows, "ids states covariances classes sizes last_seen own contributors scores headings heights"
        )


def _taken(value: T, rows: Ints, names: str) -> T:
    changes: dict[str, Any] = {}
    for name in names.split():
        if (column := getattr(value, name)) is not None:
            changes[name] = column[rows] if isinstance(column, np.ndarray) else tuple(column[row] for row in rows)
    return replace(value, **changes)


@dataclass(frozen=True, eq=False)
class Packet:
    """A `DrEstimateArray`, field for field. Nothing in it is checked until it is unpacked."""

    version: int
    flags: int
    frame: int
    sender: int
    session: int
    sequence: int
    origin: tuple[int, int, int]
    dimensions: int
    order: int
    stamp: int
    names: bytes
    indices: NDArray[np.uint8]
    tracks: NDArray[np.uint32]
    y: NDArray[np.float32]
    phi_k: NDArray[np.float32]


@dataclass(frozen=True)
class Frame:
    """One frame of format 2 or 3. Nothing in it is checked until it is unpacked."""

    data: bytes


@dataclass(frozen=True, eq=False)
class Output:
    """What one step of an agent gives its driver to publish."""

    packets: tuple[Packet | Frame, ...] = ()
    tracks: Tracks | None = None
    cost: int = 0
    """What the packets count against the budget, in bytes."""


@dataclass(frozen=True)
class PeerStatus:
    """How the link from one peer is doing."""

    name: str
    age: float
    """Seconds since its last packet."""
    loss: float
    """Share of its recent packets that never came."""
    problem: str
    """What is wrong and what to do about it; empty if nothing is."""
    offset: tuple[float, float, float] | None = None
    """The x, y (m) and heading (rad) that take its frame into this robot's; None while that is not known."""
    shift: float | None = None
    """Metres by which that moves the targets that it speaks of."""
    shift_deviation: float | None = None
    """The standard deviation of what remains, m."""
    clock_offset: float | None = None
    """Seconds by which its clock is ahead of this robot's, if it sends frames."""


@dataclass(frozen=True)
class Status:
    """An agent's health, for diagnostics."""

    tracks: int
    bytes_per_second: float
    """Link cost of what was sent in the last two seconds, per second."""
    bytes_sent: int
    drops: dict[str, int]
    """Everything dropped since the start, by reason."""
    peers: tuple[PeerStatus, ...]
    problems: tuple[str, ...]
    """Current faults that are no single peer's."""
