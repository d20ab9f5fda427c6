"""Reads a `vision_msgs/Detection3DArray` from little-endian CDR, into plain objects with the same field names.

rclpy builds some 25 checked objects for each detection, which took longer than tracking it. Orientations are left out.
"""

import struct
from types import SimpleNamespace as Fields
from typing import Final

import numpy as np

LITTLE_ENDIAN_CDR: Final = b"\0\1"
"""How such bytes begin."""
_START: Final = 4
_COUNT, _TIME = struct.Struct("<I"), struct.Struct("<iI")
_HYPOTHESIS, _BOX = struct.Struct("<4d32x288s"), struct.Struct("<3d32x3d")


def read_detections(data: bytes) -> Fields:
    """Return the message, or raise `ValueError` if the bytes hold none."""
    try:
        header, at = _header(data, _START)
        count, at = _count(data, at)
        detections = []
        for _ in range(count):  # Each takes bytes, so a false count soon runs out of them.
            detection, at = _detection(data, at)
            detections.append(detection)
    except struct.error as error:
        raise ValueError(f"the message ends early: {error}") from None
    return Fields(header=header, detections=detections)


def _detection(data: bytes, at: int) -> tuple[Fields, int]:
    header, at = _header(data, at)
    count, at = _count(data, at)
    results = []
    for _ in range(count):
        class_id, at = _string(data, at)
        at += (_START - at) % 8
        score, x, y, z, covariance = _HYPOTHESIS.unpack_from(data, at)
        at += _HYPOTHESIS.size
        pose = Fields(pose=Fields(position=Fields(x=x, y=y, z=z)), covariance=np.frombuffer(covariance, "<f8"))
        results.append(Fields(hypothesis=Fields(class_id=class_id, score=score), pose=pose))
    at += (_START - at) % 8
    x, y, z, length, width, height = _BOX.unpack_from(data, at)
    box = Fields(center=Fields(position=Fields(x=x, y=y, z=z)), size=Fields(x=length, y=width, z=height))
    name, at = _string(data, at + _BOX.size)
    return Fields(header=header, results=results, bbox=box, id=name), at


def _header(data: bytes, at: int) -> tuple[Fields, int]:
    at += -at % 4
    sec, nanosec = _TIME.unpack_from(data, at)
    frame, at = _string(data, at + _TIME.size)
    return Fields(stamp=Fields(sec=sec, nanosec=nanosec), frame_id=frame), at


def _count(data: bytes, at: int) -> tuple[int, int]:
    at += -at % 4
    return _COUNT.unpack_from(data, at)[0], at + _COUNT.size


def _string(data: bytes, at: int) -> tuple[str, int]:
    length, at = _count(data, at)
    if at + length > len(data):
        raise ValueError("the message ends within a string")
    return data[at : at + length].partition(b"\0")[0].decode(), at + length
