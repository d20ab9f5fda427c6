"""Real ROS messages for the tests, built by rosbags and passed through their CDR bytes."""

from typing import NamedTuple

import numpy as np
import pytest

pytest.importorskip("rosbags")

from gevo_ros.agent import Agent
from gevo_ros.bags.cdr import deserialize, serialize, typestore
from gevo_ros.bags.storage import Record
from gevo_ros.parameters.names import settings_from
from gevo_ros.robot import Robot
from gevo_ros.values import nanoseconds

START = 1_700_000_000 * 10**9
UPRIGHT = (0.0, 0.0, 0.0, 1.0)


def at(seconds):
    return START + nanoseconds(seconds)


def make(type_name, **fields):
    return typestore().types[type_name](**fields)


def wire(message):
    store = typestore()
    return store.deserialize_cdr(store.serialize_cdr(message, message.__msgtype__), message.__msgtype__)


def received(message):
    """The message as a driver hands it to a robot."""
    return deserialize(Record(0, "", message.__msgtype__, bytes(serialize(message))))


def yawed(angle):
    return 0.0, 0.0, np.sin(angle / 2), np.cos(angle / 2)


def time(stamp):
    return make("builtin_interfaces/msg/Time", sec=stamp // 10**9, nanosec=stamp % 10**9)


def header(stamp, frame):
    return make("std_msgs/msg/Header", stamp=time(stamp), frame_id=frame)


def xyz(values, kind="Point"):
    x, y, z = (*map(float, values), 0.0)[:3]
    return make(f"geometry_msgs/msg/{kind}", x=x, y=y, z=z)


def quaternion(values):
    return make("geometry_msgs/msg/Quaternion", **dict(zip("xyzw", map(float, values), strict=True)))


def pose(position, orientation=UPRIGHT):
    return make("geometry_msgs/msg/Pose", position=xyz(position), orientation=quaternion(orientation))


def covariance(given):
    """A 6 by 6 covariance from its leading variances or its leading block."""
    block = np.diag(given) if np.ndim(given) == 1 else np.asarray(given)
    full = np.zeros((6, 6))
    full[: len(block), : len(block)] = block
    return full.ravel()


def uncertain(position, variances, orientation=UPRIGHT):
    return make(
        "geometry_msgs/msg/PoseWithCovariance", pose=pose(position, orientation), covariance=covariance(variances)
    )


def result(position, variances=(0.01, 0.01, 0.01), class_id="person", score=1.0):
    hypothesis = make("vision_msgs/msg/ObjectHypothesis", class_id=class_id, score=score)
    return make("vision_msgs/msg/ObjectHypothesisWithPose", hypothesis=hypothesis, pose=uncertain(position, variances))


def detection(position, *args, results=None, name="", size=(0, 0, 0), **kwargs):
    box = make("vision_msgs/msg/BoundingBox3D", center=pose(position), size=xyz(size, "Vector3"))
    results = [result(position, *args, **kwargs)] if results is None else results
    return make("vision_msgs/msg/Detection3D", header=header(0, ""), results=results, bbox=box, id=name)


def detections(stamp, frame, *entries):
    return make("vision_msgs/msg/Detection3DArray", header=header(stamp, frame), detections=list(entries))


def pose_array(stamp, frame, *positions):
    return wire(make("geometry_msgs/msg/PoseArray", header=header(stamp, frame), poses=list(map(pose, positions))))


def pose_stamped(stamp, frame, position):
    return wire(make("geometry_msgs/msg/PoseStamped", header=header(stamp, frame), pose=pose(position)))


def point_stamped(stamp, frame, position):
    return wire(make("geometry_msgs/msg/PointStamped", header=header(stamp, frame), point=xyz(position)))


def pose_with_covariance(stamp, frame, position, variances=(0.01, 0.01, 0.01)):
    type_name = "geometry_msgs/msg/PoseWithCovarianceStamped"
    return wire(make(type_name, header=header(stamp, frame), pose=uncertain(position, variances)))


def odometry(stamp, frame, position, variances=(0.01,) * 3, velocity=(0, 0), twist=(0.0,), orientation=UPRIGHT):
    motion = make("geometry_msgs/msg/Twist", linear=xyz(velocity, "Vector3"), angular=xyz((0, 0), "Vector3"))
    return wire(
        make(
            "nav_msgs/msg/Odometry",
            header=header(stamp, frame),
            child_frame_id="base_link",
            pose=uncertain(position, variances, orientation),
            twist=make("geometry_msgs/msg/TwistWithCovariance", twist=motion, covariance=covariance(twist)),
        )
    )


def track(number, state, matrix, class_id=""):
    return make(
        "gevo_ros/msg/Track",
        id=number,
        state=np.array(state, dtype=float),
        covariance=np.array(matrix, dtype=float).ravel(),
        class_id=class_id,
        size=np.zeros(3),
        last_seen=time(0),
        own=True,
        contributors=[],
    )


def track_array(stamp, frame, *tracks, dimensions=2):
    return wire(
        make("gevo_ros/msg/TrackArray", header=header(stamp, frame), dimensions=dimensions, tracks=list(tracks))
    )


def link(stamp, parent, child, translation=(0, 0, 0), rotation=UPRIGHT):
    motion = make("geometry_msgs/msg/Transform", translation=xyz(translation, "Vector3"), rotation=quaternion(rotation))
    return make(
        "geometry_msgs/msg/TransformStamped", header=header(stamp, parent), child_frame_id=child, transform=motion
    )


def tf_message(*links):
    return make("tf2_msgs/msg/TFMessage", transforms=list(links))


def tf(*links):
    return received(tf_message(*links))


def configured(values=None, namespace="/robot"):
    return settings_from(values or {}, namespace=namespace, node="tracker")


class Listening(Agent):
    """An agent that only keeps the last detections that it was given."""

    seen = None

    def observe(self, detections, now):
        self.seen = detections


class Published(NamedTuple):
    time: int
    tracks: object


class Bench:
    """Drives one Robot as a node does: steps it whenever it is due, and keeps what it publishes."""

    def __init__(self, values=None, namespace="/robot", **options):
        self.robot = Robot(configured(values, namespace), **options)
        self.now = START
        self.published = []
        self.packets = []

    def run(self, seconds):
        until = at(seconds)
        for _ in range(100_000):
            if (due := max(self.robot.due, self.now)) >= until:
                self.now = until
                return self
            self.now = due
            output = self.robot.step(due)
            self.packets += output.packets
            if output.tracks is not None:
                self.published.append(Published(due, output.tracks))
        raise AssertionError("the robot is always due")

    def detect(self, seconds, message, source=0):
        self.run(seconds).robot.detect(source, message.__msgtype__, received(message), self.now)

    def locate(self, seconds, message):
        self.run(seconds).robot.locate(message.__msgtype__, message, self.now)

    def transform(self, seconds, *links, static=False):
        self.run(seconds).robot.transform(tf(*links), self.now, static=static)

    def watch(self, build, first=0.0, frames=10):
        """Give it `build(stamp)` at 10 Hz, and return the tracks that follow."""
        for frame in range(frames):
            seconds = first + frame / 10
            self.detect(seconds, build(at(seconds)))
        return self.run(first + frames / 10).tracks

    @property
    def tracks(self):
        return self.published[-1].tracks

    def diagnostic(self, name):
        return next(entry for entry in self.robot.diagnose(self.now) if entry.name == name)
