"""Every parameter, defined once: its name, default, range and meaning.

A field of a group is the ROS 2 parameter `group.field`. Building a `Settings` checks it.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, TypeVar

from gevo_ros.values import POLAR
from gevo_ros.wire.carriage import Carriage
from gevo_ros.wire.costs import minimum_budget

T = TypeVar("T")
MIN_FRAME_SIZE = 100
_FEWEST_FRAMES = 0.05
"""A second. Peers take a robot that is silent for a minute to have left."""
_TOPIC = re.compile(r"((~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*)?", re.ASCII)


class SettingsError(ValueError):
    """A parameter is unknown or has a bad value. The message names it, the value and the fix."""


@dataclass(frozen=True)
class Parameter:
    """What a parameter means and accepts. Its type is that of its default; a tuple is a list of strings."""

    default: Any
    description: str
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()

    def check(self, name: str, value: Any) -> None:
        """Raise `SettingsError` unless `value` is in range."""
        if self.choices and value not in self.choices:
            raise SettingsError(f"{name} is {value!r}; use one of {', '.join(self.choices)}")
        if self.limits and not (math.isfinite(value) and self.limits[0] <= value <= self.limits[1]):
            raise SettingsError(f"{name} is {value!r}; use a value from {self.limits[0]:g} to {self.limits[1]:g}")


def _parameter(default: T, description: str, limits: tuple[float, float] | None = None, choices: str = "") -> T:
    parameter = Parameter(default, description, limits, tuple(choices.split()))
    return field(default=default, metadata={"parameter": parameter})


@dataclass(frozen=True)
class ModelSettings:
    """How targets move. All robots of a fleet need the same dimensions and motion."""

    dimensions: int = _parameter(2, "Track in the ground plane (2) or in space (3).", (2, 3))
    motion: str = _parameter("cv", "Constant velocity (cv) or constant acceleration (ca).", choices="cv ca")
    noise: float = _parameter(
        1.0, "How far the velocity (cv, m/s) or the acceleration (ca, m/s^2) wanders in one second.", (1e-4, 1e3)
    )
    speed: float = _parameter(3.0, "Standard deviation of a new target's velocity along each axis, m/s.", (1e-3, 1e3))


@dataclass(frozen=True)
class TrackingSettings:
    """When tracks start, match and end."""

    gate: float = _parameter(0.9999, "Probability that a track's gate holds its target's detection.", (0.5, 0.99999999))
    confirm: int = _parameter(3, "Detections, by any robots, before a track is published.", (1, 100))
    coast: float = _parameter(1.0, "Seconds that a track lives after the last detection by any robot.", (0.01, 60.0))
    history: float = _parameter(1.0, "Seconds by which data may arrive late and still be used.", (0.01, 10.0))
    ids: str = _parameter(
        "own", "Each robot numbers its own tracks, or in format 3 the whole fleet uses one id.", choices="own fleet"
    )


@dataclass(frozen=True)
class LinkSettings:
    """What goes over the radio."""

    bytes_per_second: float = _parameter(
        0.0, "Hard cap on what this robot sends over any 2 s, packet overhead included; 0 is no limit.", (0.0, 1e9)
    )
    price: float = _parameter(
        0.0, "Under a budget, the squared error, m^2, that each 1,000 bytes must remove; 0 spends it all.", (0.0, 1e6)
    )
    stagger: float = _parameter(
        0.0,
        "Seconds over which robots whose sensors fire together send in turn, each building on the last.",
        (0.0, 5.0),
    )
    objective: str = _parameter(
        "position",
        "What sending and fusing minimize: position error until the next message, or the covariance's trace.",
        choices="position trace",
    )
    rows: int = _parameter(0, "Fixed number m of rows in each gevo or pco update; 0 chooses it per track.", (0, 9))
    tau: float = _parameter(
        0.99, "With rows at 0, an update has no more rows than it takes to reach this share of its gain.", (0.0, 1.0)
    )
    announce_period: float = _parameter(
        4.0, "Seconds between whole estimates of each track, which a robot that joins late waits for.", (0.1, 600.0)
    )
    tentative: bool = _parameter(
        False, "Announce tracks before they are confirmed, so that robots with slow sensors confirm them together."
    )
    relay: str = _parameter(
        "auto",
        "Pass on what peers sent, for networks of several hops; auto does so when any robot has a list of peers.",
        choices="auto always never",
    )
    guard: bool = _parameter(True, "Ignore a peer for as long as its estimates contradict this robot's own sensors.")
    format: int = _parameter(
        1, "The wire format to send: 1, the compact 2, or 3 for thin links. On udp and serial, 1 means 2.", (1, 3)
    )
    transport: str = _parameter(
        "topic", "What carries the link: a DDS topic, UDP datagrams or a serial radio.", choices="topic udp serial"
    )
    address: str = _parameter("", "For udp, HOST:PORT, or several separated by commas; for serial, DEVICE:BAUD.")
    key_file: str = _parameter("", "File with the fleet's shared secret, which authenticates udp and serial frames.")
    frame_size: int = _parameter(
        0, "Most bytes that the radio takes in one piece; 0 is the transport's own.", (0, 1460)
    )
    align: bool = _parameter(True, "Estimate each peer's frame offset, and correct what it says.")
    frames_per_second: float = _parameter(0.0, "Hard cap on the frames that this robot sends; 0 is none.", (0.0, 1e6))

    @property
    def compact(self) -> bool:
        """Whether frames are sent, of format 2 or 3."""
        return self.format > 1 or self.transport != "topic"

    @property
    def carriage(self) -> Carriage:
        """What a frame costs."""
        hosts = sum(bool(host.strip()) for host in self.address.split(",")) if self.transport == "udp" else 1
        return Carriage(
            self.transport, max(hosts, 1), bool(self.key_file) and self.transport != "topic", self.frame_size
        )


@dataclass(frozen=True)
class BodySettings:
    """The robot's own body, which its sensors and its teammates may take for a target."""

    frame: str = _parameter("", "The frame at the centre of this robot's body, such as base_link.")
    radius: float = _parameter(
        0.0, "No track is published within this many metres of body.frame; 0 is off.", (0.0, 1e3)
    )


@dataclass(frozen=True)
class FieldSettings:
    """Dotted paths that read any message type. All but the first start from one object."""

    objects: str = _parameter("", "The message's list of objects; empty if the message is one object.")
    position: str = _parameter("", "An object's position, with x, y and z. Setting it turns these paths on.")
    covariance: str = _parameter("", "The covariance of its position, or of its range and angles.")
    velocity: str = _parameter("", "Its velocity over the ground, in the message's frame.")
    score: str = _parameter("", "The detector's confidence in it.")
    label: str = _parameter("", "Its class.")
    id: str = _parameter("", "The detector's id for it.")
    size: str = _parameter("", "Its box's size.")
    orientation: str = _parameter("", "Its box's orientation, as a quaternion or a heading in radians.")
    range: str = _parameter("", "In place of position, its distance from the frame's origin, m.")
    bearing: str = _parameter("", "In place of position, its angle from the frame's x axis towards y, rad.")
    elevation: str = _parameter("", "In place of position, its angle above the frame's x-y plane, rad.")

    @property
    def polar(self) -> tuple[str, ...]:
        """Which of range, bearing and elevation are read."""
        return tuple(name for name in POLAR if getattr(self, name))

    @property
    def used(self) -> bool:
        """Whether the paths are turned on."""
        return bool(self.position or self.range or self.bearing or self.elevation)


@dataclass(frozen=True)
class InputSettings:
    """How to read one input topic."""

    noise: float = _parameter(0.3, "Standard deviation, m, for detections that bring no covariance.", (1e-4, 1e3))
    noise_floor: float = _parameter(0.0, "Smallest standard deviation believed in any direction, m.", (0.0, 1e3))
    noise_scale: float = _parameter(1.0, "Factor on the standard deviations that the detector gives.", (1e-3, 1e3))
    persistent: float = _parameter(0.0, "Share of the variance that persists from one detection to the next.", (0, 1))
    filtered: bool = _parameter(False, "The input is another filter's output, not independent measurements.")
    min_score: float = _parameter(0.0, "Detections with a lower score are dropped; 0 keeps all.", (0.0, 1e9))
    start_score: float = _parameter(
        0.4, "Detections with a lower score continue a track, but start none, and count against it.", (0.0, 1.0)
    )
    classes: tuple[str, ...] = _parameter((), "Classes to keep; empty keeps all.")
    use_ids: bool = _parameter(True, "Let the detector's ids guide association.")
    fields: FieldSettings = field(default_factory=FieldSettings)
    camera_info: str = _parameter(
        "", "For boxes in pixels, the CameraInfo topic; empty is camera_info beside the input."
    )
    rectified: bool = _parameter(False, "The detector ran on the rectified image, not the raw one.")
    pixel_noise: float = _parameter(4.0, "Standard deviation of a box's place in the image, pixels.", (1e-3, 1e3))
    ground: float = _parameter(0.0, "Height in the world frame of the ground that boxes stand on, m.", (-1e5, 1e5))
    angle_noise: float = _parameter(
        0.02, "Standard deviation, rad, for bearings and elevations that bring no variance.", (1e-5, 1.0)
    )


@dataclass(frozen=True)
class Settings:
    """One agent's parameters."""

    name: str = _parameter("", "This robot's name, unique in the fleet; empty takes the node's namespace.")
    world_frame: str = _parameter("map", "The frame that the whole fleet tracks in.")
    inputs: tuple[str, ...] = _parameter(("detections",), "Topics to read detections from.")
    peers: tuple[str, ...] = _parameter((), "Names of the robots to listen to; empty listens to all.")
    rate: float = _parameter(10.0, "Tracks are published, and estimates sent at most, this often, Hz.", (0.1, 200.0))
    fusion: str = _parameter(
        "ci",
        "Covariance intersection (ci), largest ellipsoid (le), naive (kf) or decorrelated (dkf) Kalman fusion.",
        choices="ci le kf dkf",
    )
    reduction: str = _parameter(
        "gevo",
        "What is sent of a track: gevo, the baselines pco, dca and full, or none for no exchange.",
        choices="gevo pco dca full none",
    )
    pose_topic: str = _parameter("", "Topic with this robot's own pose, whose covariance is added to what it sees.")
    transform_timeout: float = _parameter(0.3, "Seconds that detections wait for their transform.", (0.0, 10.0))
    autostart: bool = _parameter(True, "The node configures and activates itself, with no lifecycle manager.")
    model: ModelSettings = field(default_factory=ModelSettings)
    tracking: TrackingSettings = field(default_factory=TrackingSettings)
    link: LinkSettings = field(default_factory=LinkSettings)
    input: InputSettings = field(default_factory=InputSettings)
    """For all inputs, as `input.noise` and so on."""
    per_input: Mapping[str, InputSettings] = field(default_factory=dict)
    """In place of `input` for single topics, by their entry in `inputs`."""
    body: BodySettings = field(default_factory=BodySettings)

    def __post_init__(self) -> None:
        """Refuse values that are out of range or do not go together."""
        for name, parameter, value in walk(self):
            parameter.check(name, value)
        for topic, group in self.per_input.items():
            for name, parameter, value in walk(group):
                parameter.check(f"{name} of input {topic}", value)
        for name in (group.camera_info for group in (self.input, *self.per_input.values())):
            if not _TOPIC.fullmatch(name):
                raise SettingsError(f"input.camera_info is {name!r}; use a topic's name, such as camera/camera_info")
        for paths in (group.fields for group in (self.input, *self.per_input.values())):
            if paths.position and paths.polar:
                raise SettingsError(
                    f"input.fields.position and .{paths.polar[0]} are both set; leave one of them empty"
                )
        if not self.world_frame.strip("/"):
            raise SettingsError(f"world_frame is {self.world_frame!r}; name a frame, such as map")
        if self.body.radius and not self.body.frame.strip("/"):
            raise SettingsError(f"body.radius is {self.body.radius:g} with no body.frame; name one, such as base_link")
        self._check_link()

    def _check_link(self) -> None:
        if self.link.rows > self.size:
            raise SettingsError(f"link.rows is {self.link.rows}; use at most {self.size}, the size of the state")
        if 0 < self.link.frame_size < MIN_FRAME_SIZE:
            raise SettingsError(f"link.frame_size is {self.link.frame_size}; use at least {MIN_FRAME_SIZE}, or 0")
        if 0 < (frames := self.link.frames_per_second) < _FEWEST_FRAMES:
            raise SettingsError(f"link.frames_per_second is {frames:g}; use at least {_FEWEST_FRAMES}, or 0 for no cap")
        if self.tracking.ids == "fleet" and self.link.format != 3 and self.inputs and self.reduction != "none":
            raise SettingsError(
                f"tracking.ids is 'fleet', which link.format {self.link.format} cannot carry; set link.format to 3"
            )
        if self.link.stagger > 0.5 / self.rate:
            raise SettingsError(
                f"link.stagger is {self.link.stagger:g}; use at most {0.5 / self.rate:g}, which is half of 1 / rate"
            )
        minimum = self.minimum_budget
        if 0 < self.link.bytes_per_second < minimum:
            raise SettingsError(
                f"link.bytes_per_second is {self.link.bytes_per_second:g}, too little to announce one track; "
                f"use at least {minimum}, or 0 for no limit"
            )

    @property
    def order(self) -> int:
        """Number of derivatives in the state, the position included."""
        return 2 if self.model.motion == "cv" else 3

    @property
    def size(self) -> int:
        """Size n of the state."""
        return self.model.dimensions * self.order

    @property
    def minimum_budget(self) -> int:
        """The fewest bytes a second in which one track can be announced."""
        return minimum_budget(self.size, self.link.carriage if self.link.compact else None)


def walk(group: Any, prefix: str = "") -> Iterator[tuple[str, Parameter, Any]]:
    """Yield the dotted name, definition and value of each parameter in a `Settings` or one of its groups."""
    for entry in fields(group):
        value = getattr(group, entry.name)
        if "parameter" in entry.metadata:
            yield prefix + entry.name, entry.metadata["parameter"], value
        elif is_dataclass(value):
            yield from walk(value, f"{prefix}{entry.name}.")
