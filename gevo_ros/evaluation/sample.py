"""A small simulated recording for a first replay: three robots, people who walk, and a wall before each robot."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Final

import numpy as np

from gevo_ros.bags.cdr import make, serialize
from gevo_ros.bags.wiring import TRUTH
from gevo_ros.bags.writer import write_bag
from gevo_ros.evaluation.world import Scale, Sensor, World, stamp, wall_before
from gevo_ros.inputs.names import DETECTIONS, TRANSFORMS
from gevo_ros.outputs.messages import as_detection_array, as_header, as_xyz
from gevo_ros.values import Detections, nanoseconds

SENSORS: Final = tuple(
    Sensor(f"robot{number}", place, reach=14.0, rate=10.0, noise=0.1, clutter=0.2, scored=True)
    for number, place in enumerate([(-8.0, -5.0), (8.0, -5.0), (0.0, 9.0)], start=1)
)
PARAMETERS: Final = """\
# The fleet of `gevo simulate`. The nodes take this file too.
/**:
  ros__parameters:
    model: {noise: 0.8, speed: 1.4}  # People who walk.
    link: {format: 3, bytes_per_second: 1000.0}
/robot1/tracker:
  ros__parameters: {inputs: [detections]}
/robot2/tracker:
  ros__parameters: {inputs: [detections]}
/robot3/tracker:
  ros__parameters: {inputs: [detections]}
/station/tracker:  # It only listens.
  ros__parameters: {inputs: [""]}
"""
_SCALE: Final = Scale(radius=15.0, speed=1.4)
_PEOPLE: Final = 12
_TRUTH_RATE: Final = 10.0
_WARM_UP: Final = 2.0
"""Seconds before the truth begins, in which the first tracks are confirmed."""

_Message = tuple[int, str, Any]


def write_sample(folder: Path, seconds: float, seed: int, *, overwrite: bool = False) -> None:
    """Write a bag with each robot's detections in its own frame, their transforms, and the truth."""
    walls = [wall_before(sensor, math.atan2(-sensor.place[1], -sensor.place[0]), 4.0, 3.0) for sensor in SENSORS]
    world = World(_SCALE, _PEOPLE, seconds, np.array(walls), seed)
    topics = {"/tf_static": TRANSFORMS, TRUTH: DETECTIONS} | {f"/{s.name}/detections": DETECTIONS for s in SENSORS}
    streams = [_detections(world, index) for index in range(len(SENSORS))]
    with write_bag(folder, topics, replace=overwrite, latched=["/tf_static"]) as write:
        write("/tf_static", stamp(0), serialize(make(TRANSFORMS, transforms=[_mount(sensor) for sensor in SENSORS])))
        for time, topic, message in heapq.merge(_truth(world), *streams, key=lambda message: message[0]):
            write(topic, time, serialize(message))


def _mount(sensor: Sensor) -> Any:
    rotation = make("geometry_msgs/msg/Quaternion", x=0.0, y=0.0, z=0.0, w=1.0)
    translation = as_xyz("Vector3", (*sensor.place, 0.0), make)
    return make(
        "geometry_msgs/msg/TransformStamped",
        header=as_header(stamp(0), "map", make),
        child_frame_id=f"{sensor.name}/sensor",
        transform=make("geometry_msgs/msg/Transform", translation=translation, rotation=rotation),
    )


def _detections(world: World, index: int) -> Iterator[_Message]:
    sensor = SENSORS[index]
    for seen in world.looks(sensor, index):
        message = as_detection_array(replace(seen, values=seen.values - sensor.place), f"{sensor.name}/sensor", make)
        yield seen.stamp + nanoseconds(sensor.latency), f"/{sensor.name}/detections", message


def _truth(world: World) -> Iterator[_Message]:
    for time in np.arange(_WARM_UP, world.seconds, 1 / _TRUTH_RATE).tolist():
        numbers, places = world.truth(time)
        targets = Detections(stamp(time), places, np.zeros((len(places), 2, 2)), ids=tuple(map(str, numbers)))
        yield targets.stamp, TRUTH, as_detection_array(targets, "map", make)
