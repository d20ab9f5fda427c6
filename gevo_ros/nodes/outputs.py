"""A node's publishers. A message is built only while someone listens."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from gevo_ros.inputs.names import DETECTIONS, ESTIMATES, FRAME_TOPIC, FRAMES, LINK_TOPIC, TRACKS
from gevo_ros.nodes import qos
from gevo_ros.nodes.factory import make, message_class
from gevo_ros.outputs.diagnostics import OK, Diagnostic
from gevo_ros.outputs.markers import Markers
from gevo_ros.outputs.messages import as_link_message
from gevo_ros.outputs.objects import OBJECTS, as_tracked_objects
from gevo_ros.outputs.points import POINTS, as_point_cloud
from gevo_ros.outputs.track_bytes import serialize_boxes, serialize_tracks
from gevo_ros.settings import Settings
from gevo_ros.values import Output, Tracks


class Outputs:
    """Publishes the tracks in each of their forms, and the estimates if a topic carries the link."""

    def __init__(self, node: Any, settings: Settings) -> None:
        frame, scope = settings.world_frame, settings.name
        forms: list[tuple[str, str, Callable[[Tracks], Any]]] = [
            ("tracks", TRACKS, lambda tracks: serialize_tracks(tracks, frame)),
            ("tracks/detections", DETECTIONS, lambda tracks: serialize_boxes(tracks, frame)),
            ("tracks/markers", "visualization_msgs/msg/MarkerArray", Markers(frame, settings.rate, make).draw),
            ("tracks/points", POINTS, lambda tracks: as_point_cloud(tracks, frame, make)),
        ]
        with suppress(ImportError):
            message_class(OBJECTS)
            forms.append(("tracks/objects", OBJECTS, lambda tracks: as_tracked_objects(tracks, frame, scope, make)))
        self._node = node
        self._link = None
        if settings.link.transport == "topic":
            topic, type_name = (FRAME_TOPIC, FRAMES) if settings.link.compact else (LINK_TOPIC, ESTIMATES)
            self._link = node.create_publisher(message_class(type_name), topic, qos.LINK)
        self._forms = [
            (node.create_publisher(message_class(type_name), topic, qos.RELIABLE), build)
            for topic, type_name, build in forms
        ]

    def publish(self, output: Output) -> None:
        """Publish what one step has given."""
        if self._link is not None:
            for packet in output.packets:
                self._link.publish(as_link_message(packet, make)[1])
        if output.tracks is not None:
            for publisher, build in self._forms:
                if publisher.get_subscription_count():
                    publisher.publish(build(output.tracks))

    def close(self) -> None:
        """Withdraw the topics."""
        for publisher in filter(None, [self._link, *(publisher for publisher, _ in self._forms)]):
            self._node.destroy_publisher(publisher)


class Reporter:
    """Publishes /diagnostics, and logs a status when it turns bad, for those who do not watch that topic."""

    def __init__(self, node: Any, robot_name: str) -> None:
        self._node = node
        self._robot_name = robot_name
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", qos.RELIABLE)
        self._bad_for: dict[str, int] = {}

    def report(self, diagnostics: Iterable[Diagnostic]) -> None:
        """Take all the statuses; call it once a second."""
        diagnostics = list(diagnostics)
        self._bad_for = {d.name: self._bad_for.get(d.name, 0) + 1 for d in diagnostics if d.level != OK}
        for diagnostic in diagnostics:
            if self._bad_for.get(diagnostic.name) == 5:  # Long enough for other nodes to have started.
                self._node.get_logger().warning(f"{diagnostic.name}: {diagnostic.message}")
        if self._publisher.get_subscription_count():
            message = DiagnosticArray(status=[self._status(diagnostic) for diagnostic in diagnostics])
            message.header.stamp = self._node.get_clock().now().to_msg()
            self._publisher.publish(message)

    def _status(self, diagnostic: Diagnostic) -> DiagnosticStatus:
        return DiagnosticStatus(
            level=bytes([diagnostic.level]),
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: {diagnostic.name}",
            message=diagnostic.message,
            hardware_id=self._robot_name,
            values=[KeyValue(key=key, value=value) for key, value in diagnostic.values.items()],
        )
