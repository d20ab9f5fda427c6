"""Measures a live node's share of a core with a camera of 30 boxes at 30 Hz: on the ground, and as rays in 3-D.

In 3-D the camera is alone, so that all its rays are kept and sent. The packets of a second one are not simulated.
"""

from __future__ import annotations

import os
import time
from typing import Any

import numpy as np

from gevo_ros.inputs.names import CAMERA_INFO, PIXEL_BOXES, TRACKS, TRANSFORMS
from gevo_ros.nodes.embedded import prepare
from gevo_ros.nodes.processes import Processes, private_domain
from gevo_ros.numerics.arrays import Floats
from gevo_ros.outputs.messages import Make, as_header, as_xyz

_RATE, _HEIGHT, _FOCUS, _CENTRE = 30.0, 5.0, 1000.0, (960.0, 100.0)
_GRID = np.indices((5, 6)).reshape(2, -1).T * 3.0 + (14.0, -7.5)
"""Where 30 people stand before a level camera, which looks along x."""
_START_UP = 60.0


def _boxes(people: Floats, random: np.random.Generator, make: Make) -> Any:
    feet = _CENTRE + _FOCUS * np.column_stack([-people[:, 1], np.full(len(people), _HEIGHT)]) / people[:, :1]
    entries = []
    for u, v in random.normal(feet, 2.0).tolist():
        centre = make("vision_msgs/msg/Pose2D", position=make("vision_msgs/msg/Point2D", x=u, y=v - 40.0))
        bbox = make("vision_msgs/msg/BoundingBox2D", center=centre, size_x=30.0, size_y=80.0)
        kind = make("vision_msgs/msg/ObjectHypothesis", class_id="person", score=0.9)
        results = [make("vision_msgs/msg/ObjectHypothesisWithPose", hypothesis=kind)]
        entries.append(make("vision_msgs/msg/Detection2D", results=results, bbox=bbox))
    return make(PIXEL_BOXES, header=as_header(0, "optical", make), detections=entries)


def measure(dimensions: int, seconds: float = 20.0) -> tuple[float, int]:
    """Return the node's share of a core after a second of warming up, and how many tracks it then publishes."""
    prepare()
    from rclpy.serialization import serialize_message

    from gevo_ros.nodes import qos
    from gevo_ros.nodes.factory import deserialize, make
    from gevo_ros.nodes.port import Port

    random, turns = np.random.default_rng(0), np.arange(round(5 * _RATE)) * 2 * np.pi / round(5 * _RATE)
    frames = [serialize_message(_boxes(np.add(_GRID, (np.cos(turn), np.sin(turn))), random, make)) for turn in turns]
    turn, shift = make("geometry_msgs/msg/Quaternion", x=-0.5, y=0.5, z=-0.5, w=0.5), (0.0, 0.0, _HEIGHT)
    pose = make("geometry_msgs/msg/Transform", translation=as_xyz("Vector3", shift, make), rotation=turn)
    mount = make(
        "geometry_msgs/msg/TransformStamped", header=as_header(0, "map", make), child_frame_id="optical", transform=pose
    )
    k, lens = [_FOCUS, 0.0, _CENTRE[0], 0.0, _FOCUS, _CENTRE[1], 0.0, 0.0, 1.0], [-0.05, 0.01, 1e-4, 1e-4, 0.0]
    header, received = as_header(0, "optical", make), list[bytes]()
    info = make(CAMERA_INFO, header=header, width=1920, height=1080, k=k, d=lens, distortion_model="plumb_bob")
    with private_domain(), Processes() as processes, Port("benchmark") as port:
        node = processes.node("tracker_node", "robot", {"model.dimensions": dimensions, "link.format": 3})
        port.publisher("/tf_static", TRANSFORMS, qos.LATCHED).publish(make(TRANSFORMS, transforms=[mount]))
        camera, detector = (
            port.publisher("/robot/camera_info", CAMERA_INFO),
            port.publisher("/robot/detections", PIXEL_BOXES),
        )
        port.subscribe("/robot/tracks", TRACKS, received.append, raw=True)
        if not port.wait(_START_UP, lambda: received and camera.get_subscription_count()):
            raise RuntimeError(f"the node did not start:\n{node.output}")
        start, before = time.monotonic(), (0.0, 0.0)
        for step in range(round((1 + seconds) * _RATE)):
            before = (node.usage()[0], time.monotonic()) if step == _RATE else before
            stamp, data = np.array(divmod(time.time_ns(), 10**9), dtype="<u4").tobytes(), frames[step % len(frames)]
            camera.publish(info)
            detector.publish(data[:4] + stamp + data[12:])
            port.wait(start + (step + 1) / _RATE - time.monotonic())
        share = (node.usage()[0] - before[0]) / (time.monotonic() - before[1])
        if node.stop() or "Traceback" in node.output:
            raise RuntimeError(f"the node failed:\n{node.output}")
    last: Any = deserialize(TRACKS, received[-1])
    return share, len(last.tracks)


def main() -> None:
    """Print the figures beside their target."""
    print(f"A live node with 30 boxes and a CameraInfo at 30 Hz (load average {os.getloadavg()[0]:.1f})")
    for dimensions in (2, 3):
        share, tracks = measure(dimensions)
        print(f"  {dimensions}-D: {share:.1%} of a core, with {tracks} tracks; target 30%{'  MISSED' * (share > 0.3)}")


if __name__ == "__main__":
    main()
