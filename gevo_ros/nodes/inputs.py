"""An active node's subscriptions: the link, the transforms, and the inputs, whose types it finds out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Final

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from gevo_ros.inputs.catalog import PIXEL_TYPES, can_read, has_paths
from gevo_ros.inputs.layouts import installed
from gevo_ros.inputs.names import CAMERA_INFO, ESTIMATES, FRAME_TOPIC, FRAMES, LINK_TOPIC, TRANSFORMS, beside
from gevo_ros.inputs.readers import POSE_TYPES
from gevo_ros.inputs.sight import camera_topic
from gevo_ros.limits import MAX_DETECTIONS
from gevo_ros.nodes import qos
from gevo_ros.nodes.factory import deserialize, message_class
from gevo_ros.outputs.messages import frame_from_message, packet_from
from gevo_ros.robot import Robot
from gevo_ros.settings import Settings
from gevo_ros.values import Frame, Packet

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

LINK_TOPICS: Final[tuple[tuple[str, str, Callable[[Any], Packet | Frame]], ...]] = (
    (LINK_TOPIC, ESTIMATES, packet_from),
    (FRAME_TOPIC, FRAMES, frame_from_message),
)
"""Of each wire format: its topic, its type and how to read that."""
_MAX_PACKET: Final = 2**16
_MAX_MESSAGE: Final = 2048 * MAX_DETECTIONS
"""Bytes past which a message is dropped unread, since deserializing it would hold up tracking."""
_LOOKS: Final = 5
"""Looks for publishers, about a second's worth, after which an unsupported type is reported even if it is silent."""


@dataclass
class _Topic:
    """A topic of a type that only its publishers can tell."""

    name: str
    accepts: Callable[[str], bool]
    deliver: Callable[[str, Any, int], None]
    """Takes the type's name, a message and the time."""
    latches: bool = False
    """The last message from before the node started is of use."""
    whole: bool = False
    """`input.fields` read it, so they need all of each message."""
    camera: "_Topic | None" = None
    """Its `CameraInfo`, which joins the topics once its own type turns out to have pixels."""
    refused: int = 0
    """Looks for publishers in a row that found only an unsupported type."""
    found: tuple[str, QoSProfile] | None = None
    subscription: Any = None


class Inputs:
    """Passes each message to the robot, with the time of its arrival."""

    def __init__(self, node: Any, robot: Robot, settings: Settings) -> None:
        self._node = node
        self._robot = robot
        self._topics = [
            _Topic(
                name,
                partial(can_read, settings=settings, topic=name),
                partial(robot.detect, source),
                whole=has_paths(settings, name),
                camera=_Topic(
                    _camera_name(node, settings, name),
                    CAMERA_INFO.__eq__,
                    partial(robot.calibrate, source),
                    latches=True,
                ),
            )
            for source, name in enumerate(settings.inputs)
        ]
        self._fixed = []
        if settings.inputs:
            if settings.pose_topic:
                self._topics.insert(0, _Topic(settings.pose_topic, POSE_TYPES.__contains__, robot.locate, latches=True))
            # A latched subscription gets nothing from a bag player that publishes /tf_static as volatile.
            for name, profile in (("tf_static", qos.LATCHED), ("tf_static", qos.TRANSFORMS), ("tf", qos.TRANSFORMS)):
                deliver = partial(robot.transform, static=name == "tf_static")
                # Under Nav2 each robot has its own, in its namespace. Remapping may make the two names one.
                for topic in {node.resolve_topic_name(topic): topic for topic in (name, f"/{name}")}.values():
                    self._fixed.append(self._subscribe(topic, TRANSFORMS, profile, deliver))
        if settings.reduction != "none" and settings.link.transport == "topic":
            for topic, type_name, read in LINK_TOPICS:
                self._fixed.append(self._subscribe(topic, type_name, qos.LINK, partial(self._hear, read), _MAX_PACKET))

    def discover(self) -> None:
        """Subscribe to each input that has a publisher by now, and again if its type has changed."""
        for topic in self._topics:
            if topic.camera and topic.found and topic.found[0] in PIXEL_TYPES:
                self._topics.append(topic.camera)
                topic.camera = None
            publishers = self._node.get_publishers_info_by_topic(topic.name)
            offered = {publisher.topic_type for publisher in publishers}
            if not offered:
                continue
            known = sorted(name for name in offered if installed(name))
            usable = [name for name in known if topic.accepts(name)]
            topic.refused = 0 if usable else topic.refused + 1
            if topic.refused > _LOOKS or not known:
                topic.deliver(min(known or offered), None, self._now())  # Puts the type in the diagnostics.
            if not (usable := usable or known[:1]):  # Advice on an unsupported type is tried on its messages.
                continue
            type_name = topic.found[0] if topic.found and topic.found[0] in usable else usable[0]
            latched = topic.latches and all(_latched(publisher.qos_profile) for publisher in publishers)
            found = (type_name, qos.LATCHED if latched else qos.SENSOR)
            if found != topic.found:
                if topic.subscription is not None:
                    self._node.destroy_subscription(topic.subscription)
                topic.subscription = self._subscribe(
                    topic.name, *found, partial(topic.deliver, type_name), whole=topic.whole
                )
                topic.found = found
                if not topic.refused:
                    self._node.get_logger().info(f"reading {topic.subscription.topic_name} as {type_name}")

    def close(self) -> None:
        """End all subscriptions."""
        for subscription in [*self._fixed, *(topic.subscription for topic in self._topics if topic.subscription)]:
            self._node.destroy_subscription(subscription)

    def _hear(self, read: Callable[[Any], Packet | Frame], message: Any, now: int) -> None:
        self._robot.hear(read(message), now)

    def _now(self) -> int:
        return int(self._node.get_clock().now().nanoseconds)

    def _subscribe(
        self,
        topic: str,
        type_name: str,
        profile: QoSProfile,
        deliver: Callable[..., None],
        limit: int = _MAX_MESSAGE,
        *,
        whole: bool = False,
    ) -> Any:
        """Take the topic's bytes and deserialize them here, since ROS would drop a broken message uncounted."""
        kind = message_class(type_name)

        def receive(data: bytes) -> None:
            if len(data) > limit:
                self._robot.drop(f"oversized message on {topic}")
            elif (message := deserialize(type_name, data, whole=whole)) is None:
                self._robot.drop(f"unreadable message on {topic}")
            else:
                deliver(message, self._now())

        quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
        return self._node.create_subscription(kind, topic, receive, profile, raw=True, event_callbacks=quiet)


def _camera_name(node: Any, settings: Settings, topic: str) -> str:
    """Return an input's `CameraInfo` topic. The default one follows a remapping of the input, unless it has its own."""
    name = camera_topic(settings, topic)
    given = settings.per_input.get(topic, settings.input).camera_info
    if given or node.resolve_topic_name(name) != node.resolve_topic_name(name, only_expand=True):
        return name
    return beside(node.resolve_topic_name(topic), "camera_info")


def _latched(profile: QoSProfile) -> bool:
    return (profile.durability, profile.reliability) == (DurabilityPolicy.TRANSIENT_LOCAL, ReliabilityPolicy.RELIABLE)
