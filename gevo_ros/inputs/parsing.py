"""Reads the busiest message types straight from their CDR bytes, for live nodes and bags alike.

rclpy builds some 25 checked objects for each detection, which takes longer than tracking it.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Callable
from typing import Any, Final, NamedTuple

import numpy as np

from gevo_ros.inputs.names import DETECTIONS, PIXEL_BOXES, TRANSFORMS, frame_from
from gevo_ros.inputs.pixels import in_pixels
from gevo_ros.inputs.readers import Reading
from gevo_ros.inputs.transforms import Placement
from gevo_ros.values import SECOND

_START: Final = 4
"""Each field is aligned to its own size, counted from the end of these bytes, which name the encoding."""
_PADDING: Final = 7
"""The most bytes that may follow a message."""
_NO_HYPOTHESIS: Final = (0.0,) * 13


class _Layout(NamedTuple):
    length: struct.Struct
    header: struct.Struct
    """The stamp, and the length of the frame's name."""
    hypothesis: struct.Struct
    """The score, the position, and the position's block of the covariance."""
    box: struct.Struct
    """The centre, the orientation and the size."""
    transform: struct.Struct
    pixels: struct.Struct
    """The centre, the turn and the size."""


_FIELDS: Final = ("I", "iII", "4d32x3d24x3d24x3d168x", "10d", "7d", "5d")
_LAYOUTS: Final = {
    encoding: _Layout(*(struct.Struct(order + fields) for fields in _FIELDS))
    for encoding, order in ((b"\0\0", ">"), (b"\0\1", "<"))
}


def parse(type_name: str, data: bytes) -> Reading | list[Placement] | None:
    """Return what a message of one of the `PARSED_TYPES` says, or None if the bytes hold no such message."""
    if (layout := _LAYOUTS.get(data[:2])) is None:
        return None
    try:  # Each entry of an array takes bytes, so a false count soon runs out of them.
        contents, end = _PARSERS[type_name](data, layout)
    except (struct.error, UnicodeDecodeError):
        return None
    return contents if 0 <= len(data) - end <= _PADDING else None


def _detections(data: bytes, layout: _Layout) -> tuple[Reading, int]:
    """Take each object's best hypothesis, and its box centre where that has no position."""
    stamp, frame, entries, more, at = _entries(data, layout, layout.box)
    numbers: list[float] = []
    for box, best in entries:
        numbers += (*box, *best[1:], 0.0) if best[1] or best[2] or best[3] else (*box, *box[:3], *best[4:], 1.0)
    table = np.array(numbers, dtype=float).reshape(-1, 23)
    more.update(centres=table[:, :3], orientations=table[:, 3:7], sizes=table[:, 7:10], stand_ins=table[:, 22])
    return Reading(stamp, frame, table[:, 10:13], table[:, 13:22].reshape(-1, 3, 3), **more), at


def _pixel_boxes(data: bytes, layout: _Layout) -> tuple[Reading, int]:
    stamp, frame, entries, more, at = _entries(data, layout, layout.pixels)
    return in_pixels(stamp, frame, [(x, y, w, h, turn) for (x, y, turn, w, h), _ in entries], **more), at


def _entries(data: bytes, layout: _Layout, box: struct.Struct) -> tuple[int, str, list[Any], dict[str, Any], int]:
    """Return an array's stamp and frame, each detection's box and best hypothesis, and more of its `Reading`."""
    stamp, name, at = _header(data, _START, layout)
    frame = _frame(name)
    count, at = _count(data, at, layout)
    entries, ids, classes, scores, names = [], [], [], [], set()
    for index in range(count):
        own_stamp, name, at = _header(data, at, layout)
        if not index:
            stamp, frame = stamp or own_stamp, frame or _frame(name)
        class_id, best, at = _best_hypothesis(data, at, layout)
        at += (_START - at) % 8
        entries.append((box.unpack_from(data, at), best))
        own_id, at = _string(data, at + box.size, layout)
        ids.append(own_id)
        classes.append(class_id)
        scores.append(best[0])
        names.add(name)
    other_frame = max(set(map(_frame, names)) - {frame}, default="")
    return stamp, frame, entries, {"ids": ids, "classes": classes, "scores": scores, "other_frame": other_frame}, at


def _best_hypothesis(data: bytes, at: int, layout: _Layout) -> tuple[str, tuple[float, ...], int]:
    """Return the class and numbers of the first with the highest score, where NaN is the lowest."""
    count, at = _count(data, at, layout)
    best_class, best, highest = "", _NO_HYPOTHESIS, -math.inf
    for index in range(count):
        class_id, at = _string(data, at, layout)
        at += (_START - at) % 8
        numbers = layout.hypothesis.unpack_from(data, at)
        at += layout.hypothesis.size
        if numbers[0] > highest:
            best_class, best, highest = class_id, numbers, numbers[0]
        elif not index:
            best_class, best = class_id, numbers
    return best_class, best, at


def _transforms(data: bytes, layout: _Layout) -> tuple[list[Placement], int]:
    count, at = _count(data, _START, layout)
    placements: list[Placement] = []
    for _ in range(count):
        stamp, parent, at = _header(data, at, layout)
        child, at = _string(data, at, layout)
        at += (_START - at) % 8
        placements.append((stamp, _frame(parent), frame_from(child), layout.transform.unpack_from(data, at)))
        at += layout.transform.size
    return placements, at


def _header(data: bytes, at: int, layout: _Layout) -> tuple[int, bytes, int]:
    """Leave the frame's name as bytes: an array repeats it in every entry."""
    at += -at % 4
    sec, nanosec, length = layout.header.unpack_from(data, at)
    at += layout.header.size
    return sec * SECOND + nanosec, data[at : at + length], at + length


def _frame(name: bytes) -> str:
    return frame_from(name.partition(b"\0")[0].decode())


def _count(data: bytes, at: int, layout: _Layout) -> tuple[int, int]:
    at += -at % 4
    return layout.length.unpack_from(data, at)[0], at + 4


def _string(data: bytes, at: int, layout: _Layout) -> tuple[str, int]:
    at += -at % 4 + 4
    end = at + layout.length.unpack_from(data, at - 4)[0]
    return data[at:end].partition(b"\0")[0].decode(), end


_PARSERS: Final[dict[str, Callable[[bytes, _Layout], tuple[Reading | list[Placement], int]]]] = {
    DETECTIONS: _detections,
    PIXEL_BOXES: _pixel_boxes,
    TRANSFORMS: _transforms,
}
PARSED_TYPES: Final = frozenset(_PARSERS)
