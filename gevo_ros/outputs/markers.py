"""Tracks as RViz markers: a covariance ellipsoid, a velocity arrow, a label and, where known, a box."""

from __future__ import annotations

from typing import Any, Final

import numpy as np
from transforms3d.quaternions import mat2quat

from gevo_ros.numerics.arrays import Floats
from gevo_ros.outputs.messages import Make, as_header, as_pose, as_xyz, in_space, placed_boxes
from gevo_ros.outputs.strokes import strokes
from gevo_ros.values import SECOND, Tracks, nanoseconds

_ARROW, _CUBE, _SPHERE, _LINES, _TEXT = 0, 1, 2, 5, 9
_ADD, _DELETE = 0, 2
_NAMESPACES: Final = ("covariance", "velocity", "label")
_OWN: Final = (0.0, 0.62, 0.45)
_PEER_ONLY: Final = (0.9, 0.62, 0.0)
_LOOSE: Final = {"r": 0.6, "g": 0.6, "b": 0.6, "a": 0.8}
_RADIUS_95: Final = {2: 2.4477, 3: 2.7955}
"""Standard deviations that hold 95% of a Gaussian: the root of the χ² quantile, by dimensions."""
_THINNEST: Final = 0.01
"""Metres; RViz complains of a marker with no extent."""


class Markers:
    """Builds each `visualization_msgs/MarkerArray`, with deletions for the tracks that ended since the last.

    Markers also expire after three periods at `rate`, so that none outlives a lost deletion or a stopped node.
    """

    def __init__(self, frame: str, rate: float, make: Make) -> None:
        self._frame = frame
        self._make = make
        sec, nanosec = divmod(nanoseconds(max(3 / rate, 1.0)), SECOND)
        self._lifetime = make("builtin_interfaces/msg/Duration", sec=sec, nanosec=nanosec)
        self._shown: set[tuple[int, str]] = set()

    def draw(self, tracks: Tracks) -> Any:
        """Return the markers: green where this robot sees the target, orange where only its peers do.

        Rays and ranges that have no track yet are grey lines.
        """
        make, d = self._make, tracks.dimensions
        header = as_header(tracks.stamp, self._frame, make)
        ids = (tracks.ids.astype(np.int64) % 2**31).tolist()

        def marker(namespace: str, number: int, **fields: Any) -> Any:
            return make("visualization_msgs/msg/Marker", header=header, ns=namespace, id=number, **fields)

        sized = [any(size) for size in tracks.sizes.tolist()]
        shown = {(number, name) for number in ids for name in _NAMESPACES}
        shown |= {(number, "box") for number, known in zip(ids, sized, strict=True) if known}
        shown |= {(0, "rays")} if tracks.loose else set()
        markers = [marker(name, gone, action=_DELETE) for gone, name in sorted(self._shown - shown)]
        self._shown = shown
        colours = {
            (own, alpha): make("std_msgs/msg/ColorRGBA", r=r, g=g, b=b, a=alpha)
            for own, (r, g, b) in ((True, _OWN), (False, _PEER_ONLY))
            for alpha in (0.25, 0.4, 1.0)
        }
        origin = as_xyz("Point", (0.0, 0.0, 0.0), make)
        shaft, letters = as_xyz("Vector3", (0.04, 0.1, 0.0), make), as_xyz("Vector3", (0.3, 0.3, 0.3), make)
        positions, velocities = in_space(tracks.states[:, :d]).tolist(), in_space(tracks.states[:, d : 2 * d]).tolist()
        diameters, quaternions = (part.tolist() for part in _ellipsoids(tracks.covariances[:, :d, :d]))
        centres, turns, _ = (part.tolist() for part in placed_boxes(tracks, tracks.states[:, :d]))
        sizes = np.maximum(tracks.sizes, _THINNEST).tolist()
        for i, (number, own) in enumerate(zip(ids, tracks.own.tolist(), strict=True)):
            x, y, z = position = positions[i]
            solid = {"action": _ADD, "lifetime": self._lifetime, "color": colours[own, 1.0]}
            clear = {**solid, "color": colours[own, 0.4], "scale": as_xyz("Vector3", diameters[i], make)}
            tip = as_xyz("Point", velocities[i], make)
            # RViz draws a space very wide.
            text = f"{number}:{tracks.classes[i]}" if tracks.classes[i] else str(number)
            above = as_pose((x, y, z + 0.4), make)
            markers += [
                marker("covariance", number, type=_SPHERE, pose=as_pose(position, make, quaternions[i]), **clear),
                marker(
                    "velocity",
                    number,
                    type=_ARROW,
                    pose=as_pose(position, make),
                    points=[origin, tip],
                    scale=shaft,
                    **solid,
                ),
                marker("label", number, type=_TEXT, pose=above, text=text, scale=letters, **solid),
            ]
            if sized[i]:
                faint = {**solid, "color": colours[own, 0.25], "scale": as_xyz("Vector3", sizes[i], make)}
                markers.append(marker("box", number, type=_CUBE, pose=as_pose(centres[i], make, turns[i]), **faint))
        if tracks.loose:
            ends = [as_xyz("Point", end, make) for end in strokes(tracks).reshape(-1, 3).tolist()]
            grey = {"action": _ADD, "lifetime": self._lifetime, "color": make("std_msgs/msg/ColorRGBA", **_LOOSE)}
            level = as_pose((0.0, 0.0, 0.0), make)
            markers.append(marker("rays", 0, type=_LINES, pose=level, points=ends, scale=shaft, **grey))
        return make("visualization_msgs/msg/MarkerArray", markers=markers)


def _ellipsoids(covariances: Floats) -> tuple[Floats, Floats]:
    """Return the diameters (k, 3) and orientations (k, 4) of the 95% regions of covariances (k, d, d)."""
    k, d, _ = covariances.shape
    if not k:
        return np.zeros((0, 3)), np.zeros((0, 4))
    variances, vectors = np.linalg.eigh(covariances)
    vectors[:, :, 0] *= np.sign(np.linalg.det(vectors))[:, None]
    axes = np.tile(np.eye(3), (k, 1, 1))
    axes[:, :d, :d] = vectors
    diameters = in_space(2 * _RADIUS_95[d] * np.sqrt(np.maximum(variances, 0)))
    return np.maximum(diameters, _THINNEST), np.roll([mat2quat(each) for each in axes], -1, axis=1)
