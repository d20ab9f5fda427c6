"""Read the objects that a `visualization_msgs/MarkerArray` draws."""

from __future__ import annotations

from typing import Any, Final

import numpy as np

from gevo_ros.inputs.names import frame_from, stamp_from
from gevo_ros.inputs.objects import UPRIGHT, Object, gather
from gevo_ros.inputs.readers import Reading, xyz, xyzw
from gevo_ros.inputs.rigid import quaternion_of, rotation_of
from gevo_ros.numerics.arrays import Floats

MARKERS: Final = "visualization_msgs/msg/MarkerArray"

_ADD: Final = 0
_CUBE, _SPHERE, _CYLINDER, _LINE_STRIP, _LINE_LIST, _CUBE_LIST, _SPHERE_LIST, _POINTS, _MESH = (*range(1, 9), 10)
_SOLIDS: Final = (_CUBE, _SPHERE, _CYLINDER, _MESH)
_LISTS: Final = (_CUBE_LIST, _SPHERE_LIST, _POINTS)


def read_markers(message: Any) -> Reading:
    """Take the solids, or else the outlines, or else the lists of points. Text and arrows only decorate those."""
    added = [marker for marker in message.markers if marker.action == _ADD]
    shapes = (
        [marker for marker in added if marker.type in _SOLIDS]
        or [marker for marker in added if _is_outline(marker)]
        or [marker for marker in added if marker.type in _LISTS]
    )
    header = next((marker.header for marker in (*shapes, *message.markers)), None)
    frame = frame_from(header.frame_id) if header else ""
    placed = [marker for marker in shapes if frame_from(marker.header.frame_id) == frame]
    # Deletions alone often come just before the next drawing, so they do not say that nothing is there.
    stamp = max((stamp_from(marker.header.stamp) for marker in placed or added), default=0)
    skipped = (
        ("other frame", len(shapes) - len(placed), f"a message has markers in other frames than {frame}; use one"),
        ("no shape", 0 if shapes else len(added), "markers show no cube, sphere, cylinder, mesh, outline or points"),
    )
    objects = [entry for marker in placed for entry in _objects(marker)]
    unstamped = not stamp and bool(added or not message.markers)
    return gather(header, objects, stamp=stamp, unstamped=unstamped, skipped=skipped)


def _is_outline(marker: Any) -> bool:
    """Whether lines go round something. A strip that does not come back to its start is a path."""
    points = marker.points
    if marker.type == _LINE_STRIP:
        return len(points) > 3 and xyz(points[0]) in map(xyz, points[3:])
    return bool(marker.type == _LINE_LIST and len(points) >= 6)


def _objects(marker: Any) -> list[Object]:
    name, position, turn = f"{marker.ns}/{marker.id}", xyz(marker.pose.position), xyzw(marker.pose.orientation)
    turn = turn if any(turn) else UPRIGHT  # As RViz takes it.
    if marker.type in _SOLIDS:
        size = None if marker.type == _MESH else xyz(marker.scale)
        return [Object(position, id=name, label=marker.ns, size=size, orientation=turn)]
    with np.errstate(all="ignore"):
        rotation = rotation_of((*position, *turn))
        points = np.array([xyz(point) for point in marker.points], dtype=float).reshape(-1, 3) @ rotation.T + position
        if marker.type in _LISTS:
            return [Object(point, label=marker.ns) for point in points.tolist()]
        return [_box_round(points)._replace(id=name, label=marker.ns)]


def _box_round(points: Floats) -> Object:
    """Return the upright box of least ground area that holds an outline and lies along one of its first edges."""
    edges = np.diff(points[:25, :2], axis=0)
    headings = np.arctan2(edges[:, 1], edges[:, 0])
    along = np.cos(headings) + 1j * np.sin(headings)
    turned = (points[:, 0] + 1j * points[:, 1]) / along[:, None]
    lengths, widths = np.ptp(turned.real, axis=1), np.ptp(turned.imag, axis=1)
    best = np.argmin(np.where(lengths >= widths, 1, 1 + 1e-6) * lengths * widths)
    corner = complex(turned[best].real.min(), turned[best].imag.min())
    centre = (corner + complex(lengths[best], widths[best]) / 2) * along[best]
    low, high = points[:, 2].min(), points[:, 2].max()
    size = (lengths[best], widths[best], high - low)
    return Object((centre.real, centre.imag, (low + high) / 2), size=size, orientation=quaternion_of(headings[best]))
