"""Turn a polar reading into detections that carry their sensor's place in the world frame."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gevo_ros.inputs.conversion import Converter
from gevo_ros.inputs.localization import OwnPose
from gevo_ros.inputs.readers import Reading
from gevo_ros.inputs.rigid import Rigid, rotation_of
from gevo_ros.inputs.transforms import Transform
from gevo_ros.numerics.arrays import Floats
from gevo_ros.numerics.linalg import apply, dot
from gevo_ros.tracking.polar import tangents
from gevo_ros.values import POLAR, Detections, Mount


def mount_of(local: Mount, motion: Rigid, converter: Converter) -> Mount:
    """Return a sensor that is placed in a frame with this pose. In the plane, heights count from `input.ground`."""
    rotation = rotation_of(motion)
    position = rotation @ local.position + motion[:3]
    position[2] -= converter.settings.ground * (converter.dimensions == 2)
    return Mount(position, rotation @ local.rotation, local.limits)


def convert_polar(
    converter: Converter, reading: Reading, mount: Mount, transform: Transform, pose: OwnPose | None
) -> Detections:
    """Return a polar reading by its input's rules. What is unsure of the sensor's pose persists."""
    settings, polar, values = converter.settings, reading.polar, reading.values
    covariances = reading.covariances * settings.noise_scale**2
    if converter.dimensions == 2 and len(polar) == 2:
        polar, mount, values, covariances = _levelled(polar, mount, values, covariances)
    covariances[:, 0, 0] = np.maximum(covariances[:, 0, 0], settings.noise_floor**2)
    shift, turn = _unsureness(mount, transform, pose, converter.dimensions)
    shift += settings.noise_floor**2 * ("range" not in polar)
    columns = [POLAR.index(name) for name in polar]
    covariances, filtered = covariances[:, columns][:, :, columns], reading.filtered or settings.filtered
    share = 1.0 if filtered else settings.persistent
    lasting = share * covariances + np.diag(np.array([0.0, turn, turn])[columns])
    return converter.described(
        reading,
        values[:, columns],
        (1 - share) * covariances,
        persistent=lasting if share or turn else None,
        polar=polar,
        mount=replace(mount, deviation=math.sqrt(shift)),
    )


def _levelled(
    polar: tuple[str, ...], mount: Mount, values: Floats, covariances: Floats
) -> tuple[tuple[str, ...], Mount, Floats, Floats]:
    """Return a ray or a range with an elevation as it looks from above, since its target's height is unknown."""
    flat, spread, slope = np.zeros(values.shape), np.zeros(covariances.shape), np.zeros(values.shape)
    position, (r, _, elevation) = mount.position * (1, 1, 0), values.T
    if (column := POLAR.index(polar[0])) == 0:
        flat[:, 0], slope[:, 0], slope[:, 2] = r * np.cos(elevation), np.cos(elevation), -r * np.sin(elevation)
    else:
        axes = tangents(values) @ mount.rotation.T
        x, y = axes[:, 0, 0], axes[:, 0, 1]
        flat[:, 1] = np.arctan2(y, x)
        slope = (axes[:, :, 1] * x[:, None] - axes[:, :, 0] * y[:, None]) / np.maximum(x * x + y * y, 1e-12)[:, None]
        slope[:, 1] *= np.cos(elevation)
    spread[:, column, column] = dot(apply(covariances, slope), slope)
    return polar[:1], Mount(position), flat, spread


def _unsureness(mount: Mount, transform: Transform, pose: OwnPose | None, d: int) -> tuple[float, float]:
    """Return the most variance of the sensor's position along any axis, and of its angle about any."""
    shift = turn = 0.0
    if pose is not None:
        shift += float(np.linalg.eigvalsh(pose.spread(mount.position[None, None])[0, :d, :d])[-1])
        turn += float(np.linalg.eigvalsh(pose.covariance[3:, 3:])[-1])
    if (drifted := transform.drifted) is not None:
        shift += math.dist(drifted[:3], transform.motion[:3]) ** 2
        turn += float(np.square(rotation_of(drifted) - rotation_of(transform.motion)).sum()) / 2
    return max(shift, 0.0), max(turn, 0.0)
