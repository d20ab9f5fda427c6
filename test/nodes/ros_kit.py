"""What the tests of live nodes share. Importing it skips a test module where there is no ROS 2."""

import math
import time
from contextlib import contextmanager

import pytest

from gevo_ros.nodes.processes import Processes, private_domain

pytest.importorskip("rclpy", reason="needs ROS 2: run `make test`, or source one")
pytest.importorskip("gevo_ros.msg", reason="needs the built messages: run `make setup`, or build with colcon")

import numpy as np
from rclpy.serialization import serialize_message

from gevo_ros.nodes import qos
from gevo_ros.nodes.factory import make, message_class
from gevo_ros.nodes.port import Port
from gevo_ros.outputs.messages import as_detection_array, as_header, as_pose, as_time, as_xyz
from gevo_ros.values import Detections

DETECTIONS = "vision_msgs/msg/Detection3DArray"
ESTIMATES = "gevo_ros/msg/DrEstimateArray"
TRACKS = "gevo_ros/msg/TrackArray"
TF = "tf2_msgs/msg/TFMessage"
PATIENCE = 30.0
"""Seconds to wait for what should happen. Only a failing test waits that long."""

__all__ = ["Port", "as_header", "as_pose", "as_time", "as_xyz", "make", "qos", "serialize_message"]


@contextmanager
def network():
    """Yield a port and a place for processes on a private domain; at the end, check that none has had an error."""
    with private_domain(), Processes() as processes, Port("test") as port:
        yield port, processes
        for process in processes.started:
            assert "Traceback" not in process.output, process.output


class Watched:
    """A running node, seen from outside."""

    def __init__(self, port, namespace, name="tracker"):
        self.port = port
        self.name = f"/{namespace}/{name}"
        self.outputs = port.collect(f"/{namespace}/tracks", TRACKS)
        self.statuses = {}
        port.subscribe("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray", self._diagnose)

    def _diagnose(self, message):
        for status in message.status:
            node, _, part = status.name.partition(": ")
            if f"/{node}" == self.name:
                self.statuses[part] = status

    def track_at(self, x, y, within=0.3):
        tracks = self.outputs[-1].tracks if self.outputs else []
        return next((track for track in tracks if math.dist(track.state[:2], (x, y)) < within), None)

    def says(self, part, *words):
        return part in self.statuses and all(word in self.statuses[part].message for word in words)

    def value(self, part, key):
        return next((pair.value for pair in getattr(self.statuses.get(part), "values", ()) if pair.key == key), None)

    def call(self, service, type_name, **fields):
        """Call one of its services.

        A server that has not yet discovered a new client loses its answer, so the first request waits a moment, and
        an unanswered one is sent again.
        """
        port, name, kind = self.port, f"{self.name}/{service}", message_class(type_name)
        client = next((client for client in port.node.clients if client.srv_name == name), None)
        if client is None:
            client = port.node.create_client(kind, name)
            port.wait(PATIENCE, client.service_is_ready)
            port.wait(0.2)
        assert port.wait(PATIENCE, client.service_is_ready), f"{name} did not appear"
        responses = []
        for _ in range(4):
            responses.append(client.call_async(kind.Request(**fields)))
            if port.wait(5.0, lambda: any(response.done() for response in responses)):
                return next(response.result() for response in responses if response.done())
        raise AssertionError(f"{name} did not answer")

    def get(self, name):
        return self.call("get_parameters", "rcl_interfaces/srv/GetParameters", names=[name]).values[0]


def eventually(port, condition, action=lambda: None, period=0.05):
    """Repeat the action until the condition gives something, and return that."""
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        action()
        port.wait(period)
    return result


def detections(points, stamp=None, frame="map", variances=(0.01, 0.01)):
    covariances = np.tile(np.diag(variances), (len(points), 1, 1))
    values = np.array(points, dtype=float).reshape(-1, 2)
    return as_detection_array(Detections(stamp or time.time_ns(), values, covariances), frame, make)


def transform(child, x=0.0, yaw=0.0, stamp=None):
    rotation = make("geometry_msgs/msg/Quaternion", z=math.sin(yaw / 2), w=math.cos(yaw / 2))
    entry = make(
        "geometry_msgs/msg/TransformStamped",
        header=as_header(stamp or time.time_ns(), "map", make),
        child_frame_id=child,
        transform=make(
            "geometry_msgs/msg/Transform", translation=as_xyz("Vector3", (x, 0.0, 0.0), make), rotation=rotation
        ),
    )
    return make(TF, transforms=[entry])
