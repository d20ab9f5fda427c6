"""Read the objects that markers draw, and fit boxes to outlines."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Final

import numpy as np

from gevo_ros.inputs.names import frame_from, stamp_from
from gevo_ros.inputs.objects import UPRIGHT, Object, gather
from gevo_ros.inputs.readers import Reading, xyz, xyzw
from gevo_ros.inputs.rigid import quaternion_of, rotation_of
from gevo_ros.numerics.arrays import Floats

MARKERS: Final = "visualization_msgs/msg/MarkerArray"
MARKER: Final = "visualization_msgs/msg/Marker"

_ADD: Final = 0
_CUBE, _SPHERE, _CYLINDER, _LINE_STRIP, _LINE_LIST, _CUBE_LIST, _SPHERE_LIST, _POINTS, _MESH = (*range(1, 9), 10)
_SOLIDS: Final = (_CUBE, _SPHERE, _CYLINDER, _MESH)
_LISTS: Final = (_CUBE_LIST, _SPHERE_LIST, _POINTS)
_EDGES: Final = 24
"""The most edges of an outline that a box is tried along."""
_SNUG: Final = 1.1
"""An outline's own axes are kept while their box has at most this many times the least area."""


def read_markers(message: Any) -> Reading:
    """Take the solids, or else the outlines, or else the lists of points. Text and arrows only decorate those."""
    return _drawn(message.markers)


def read_marker(message: Any) -> Reading:
    """Take one marker. Text and arrows come on the same topic as the shapes that they decorate, so are no fault."""
    reading = _drawn([message])
    if len(reading.values) or (message.action == _ADD and message.type in _LISTS):
        return reading
    return reading._replace(
        stamp=0, unstamped=False, silent=True, skipped=(("no shape", int(message.action == _ADD), ""),)
    )


def footprint_box(points: Floats) -> tuple[float, float, float]:
    """Return the sides of a snug box round a polygon (n, 2), and its turn from the polygon's axes, within ±45°."""
    edges = np.diff(points, axis=0, append=points[:1]) @ (1, 1j)
    turns = np.angle(edges[np.argsort(-np.abs(edges))[:_EDGES]])
    turns = np.append(0.0, (turns + np.pi / 4) % (np.pi / 2) - np.pi / 4)
    _, lengths, widths = _extents(points, turns)
    areas = lengths * widths
    best = 0 if areas[0] <= _SNUG * areas.min() else np.argmin(areas)
    return float(lengths[best]), float(widths[best]), float(turns[best])


def _drawn(markers: Sequence[Any]) -> Reading:
    added = [marker for marker in markers if marker.action == _ADD]
    shapes = (
        [marker for marker in added if marker.type in _SOLIDS]
        or [marker for marker in added if _is_outline(marker)]
        or [marker for marker in added if marker.type in _LISTS]
    )
    header = next((marker.header for marker in (*shapes, *markers)), None)
    frame = frame_from(header.frame_id) if header else ""
    placed = [marker for marker in shapes if frame_from(marker.header.frame_id) == frame]
    stamp = max((stamp_from(marker.header.stamp) for marker in placed or added), default=0)
    skipped = (
        ("other frame", len(shapes) - len(placed), f"a message has markers in other frames than {frame}; use one"),
        ("no shape", 0 if shapes else len(added), "markers show no cube, sphere, cylinder, mesh, outline or points"),
    )
    objects = [entry for marker in placed for entry in _objects(marker)]
    # Deletions alone often come just before the next drawing, so they do not say that nothing is there.
    silent = bool(markers and not added)
    return gather(header, objects, stamp=stamp, unstamped=not (stamp or silent), silent=silent, skipped=skipped)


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
    edges = np.diff(points[: _EDGES + 1, :2], axis=0)
    headings = np.arctan2(edges[:, 1], edges[:, 0])
    turned, lengths, widths = _extents(points, headings)
    best = np.argmin(np.where(lengths >= widths, 1, 1 + 1e-6) * lengths * widths)
    corner = complex(turned[best].real.min(), turned[best].imag.min())
    centre = (corner + complex(lengths[best], widths[best]) / 2) * np.exp(1j * headings[best])
    low, high = points[:, 2].min(), points[:, 2].max()
    size = (lengths[best], widths[best], high - low)
    return Object((centre.real, centre.imag, (low + high) / 2), size=size, orientation=quaternion_of(headings[best]))


def _extents(points: Floats, headings: Floats) -> tuple[Any, Floats, Floats]:
    """Return the points as complex numbers along each heading, and how far they spread along and across it."""
    turned = (points[:, 0] + 1j * points[:, 1]) * np.exp(-1j * headings)[:, None]
    return turned, np.ptp(turned.real, axis=1), np.ptp(turned.imag, axis=1)
