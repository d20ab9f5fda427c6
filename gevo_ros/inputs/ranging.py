"""Ranges and angles: read a `Range`, give each value its noise, and turn those that place a target into positions."""

from __future__ import annotations

import math
from typing import Any, Final

import numpy as np

from gevo_ros.inputs.health import Health
from gevo_ros.inputs.names import frame_from, stamp_from
from gevo_ros.inputs.readers import Reading, kept
from gevo_ros.limits import MAX_MAGNITUDE
from gevo_ros.numerics.arrays import Floats
from gevo_ros.numerics.linalg import transpose
from gevo_ros.settings import InputSettings
from gevo_ros.tracking.polar import tangents
from gevo_ros.values import POLAR

RANGE: Final = "sensor_msgs/msg/Range"


def read_range(message: Any) -> Reading:
    """Read a `Range`. One outside its limits saw nothing, and limits that were never filled in are none."""
    least, most = (message.min_range, message.max_range) if message.min_range or message.max_range else (0, math.inf)
    half = message.field_of_view / 2 if message.field_of_view > 0 else math.pi
    count = int(least <= message.range <= most and 0 < message.range < math.inf)
    values, covariances = np.zeros((count, 3)), np.zeros((count, 3, 3))
    values[:, 0], covariances[:, 0, 0] = message.range, getattr(message, "variance", 0.0)
    return Reading(
        stamp_from(message.header.stamp),
        frame_from(message.header.frame_id),
        values,
        covariances,
        polar=POLAR[:1],
        limits=np.array([[least, most], [-half, half], [-half, half]], dtype=float),
        skipped=(("out of range", 1 - count, ""),),
    )


def completed(reading: Reading, settings: InputSettings, dimensions: int, health: Health) -> Reading:
    """Return a polar reading with a variance for each value, or as positions if it tells enough for that."""
    given = np.array([name in reading.polar for name in POLAR])
    if given[0]:  # Drivers report no echo as 0, a negative number, infinity or NaN.
        reading = kept(
            reading, health, (reading.values[:, 0] > 0) & (reading.values[:, 0] < MAX_MAGNITUDE), "out of range"
        )
    advice = "an angle is NaN or beyond a full turn; give bearings and elevations in radians"
    sound = np.asarray((np.abs(reading.values[:, 1:]) <= (math.tau, math.pi / 2)).all(axis=1))
    reading = kept(reading, health, sound, "bad detection", advice)
    unstated = reading.covariances.diagonal(axis1=1, axis2=2) <= 0
    if (unstated & given)[:, 1:].any():
        text = f"angles come without a variance, so input.angle_noise ({settings.angle_noise:g} rad) is assumed"
        health.warn("default noise", text)
    stated = np.where(unstated[:, :, None] | unstated[:, None], 0.0, reading.covariances)
    usual = np.square([settings.noise, settings.angle_noise, settings.angle_noise]) / settings.noise_scale**2
    reading = reading._replace(covariances=stated + (unstated * usual)[:, None] * np.eye(3))
    if given[:dimensions].all():
        return _as_positions(reading)
    return reading


def _as_positions(reading: Reading) -> Reading:
    """Return points in the sensor's frame, with the covariance J C Jᵀ. With no elevation they lie in its plane."""
    ranges, axes = reading.values[:, :1], tangents(reading.values)
    lengths: Floats = np.hstack([np.ones_like(ranges), ranges * np.cos(reading.values[:, 2:]), ranges])
    J = axes * lengths[:, :, None]
    with np.errstate(all="ignore"):
        return reading._replace(
            values=ranges * axes[:, 0], covariances=transpose(J) @ reading.covariances @ J, polar=()
        )
