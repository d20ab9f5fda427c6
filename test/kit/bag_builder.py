"""Small recordings for tests, written and read back by rosbags' own writer and reader."""

import json
from pathlib import Path

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from gevo_ros.bags.cdr import make, serialize, typestore
from gevo_ros.cli import main
from gevo_ros.outputs.messages import as_detection_array, as_header, as_time, as_xyz
from gevo_ros.values import SECOND, Detections

T0 = 1_700_000_000 * SECOND
TICK = SECOND // 10
DATA = Path(__file__).parents[3] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason=f"the recordings are not at {DATA}")

TWO_ROBOTS = """
/a/tracker: {ros__parameters: {inputs: [detections]}}
/b/tracker: {ros__parameters: {inputs: [detections]}}
"""


def write(path, messages, storage="MCAP", compression="NONE"):
    """Write (log time, topic, message) in the order given. A message may be (type, bytes)."""
    writer = Writer(path, version=8, storage_plugin=StoragePlugin[storage])
    writer.set_compression(CompressionMode[compression], CompressionFormat.ZSTD)
    with writer:
        channels = {}
        for time, topic, message in messages:
            kind, data = message if isinstance(message, tuple) else (message.__msgtype__, serialize(message))
            if topic not in channels:
                channels[topic] = writer.add_connection(topic, kind, typestore=typestore())
            writer.write(channels[topic], time, data)
    return path


def read(path, topic):
    """Return a topic's (log time, message), decoded by the definitions inside the bag alone."""
    with AnyReader([path]) as bag:
        rows = bag.messages([channel for channel in bag.connections if channel.topic == topic])
        return [(time, bag.deserialize(data, channel.msgtype)) for channel, time, data in rows]


def text(data):
    return make("std_msgs/msg/String", data=data)


def clock(stamp):
    return make("rosgraph_msgs/msg/Clock", clock=as_time(stamp, make))


def detections(stamp, positions, frame="map", ids=None, classes=None):
    values = np.array(positions, dtype=float).reshape(-1, 2)
    covariances = np.tile(0.01 * np.eye(2), (len(values), 1, 1))
    return as_detection_array(Detections(stamp, values, covariances, ids=ids, classes=classes), frame, make)


def transform(stamp, parent, child, x):
    rotation = make("geometry_msgs/msg/Quaternion", x=0.0, y=0.0, z=0.0, w=1.0)
    motion = make("geometry_msgs/msg/Transform", translation=as_xyz("Vector3", (x, 0.0, 0.0), make), rotation=rotation)
    header = as_header(stamp, parent, make)
    entry = make("geometry_msgs/msg/TransformStamped", header=header, child_frame_id=child, transform=motion)
    return make("tf2_msgs/msg/TFMessage", transforms=[entry])


def two_robots(frames=40, start=T0, logged=lambda stamp: stamp, truth=True):
    """Each robot sees, without error, one of two targets that move at 0.5 m/s. The truth begins after a second."""
    for frame in range(frames):
        stamp, targets = start + frame * TICK, [(0.05 * frame, 0.0), (0.05 * frame, 20.0)]
        yield logged(stamp), "/a/detections", detections(stamp, targets[:1])
        yield logged(stamp), "/b/detections", detections(stamp, targets[1:])
        if truth and frame >= 10:
            yield logged(stamp), "/truth", detections(stamp, targets, ids=("p", "q"))


class Gevo:
    """Runs the command in this process, in a folder that holds `fleet.yaml` for two robots."""

    def __init__(self, capsys):
        self._capsys = capsys
        Path("fleet.yaml").write_text(TWO_ROBOTS)

    def __call__(self, *arguments):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        self.out, self.err = self._capsys.readouterr()
        return code

    def summary(self, *arguments):
        assert self("replay", "--params", "fleet.yaml", "--json", *arguments) == 0, self.err
        return json.loads(self.out)
