"""A lens's distortion, undone: from points of the normalized image to the directions that they were seen in.

All of CameraInfo's models are one formula. A direction is first a point q of a plane, at a radius of tan θ from the
axis for a pinhole and of θ for an equidistant lens. With s = |q|², the lens moves it to

    q N(s) / D(s) + (2 p₁ x y + p₂ (s + 2 x²), p₁ (s + 2 y²) + 2 p₂ x y).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Final

import numpy as np

from gevo_ros.numerics.arrays import Floats

_COEFFICIENTS: Final = {"plumb_bob": 8, "rational_polynomial": 8, "equidistant": 4}
"""The most that each model has. Some drivers call the rational one plumb_bob, which is its first five."""
_ANGLES: Final = np.linspace(0, 1, 512, endpoint=False)
"""Shares of the widest angle that a model can express, at which the radial distortion is tabulated."""
_STEPS: Final = 20
_TOLERANCE: Final = 1e-12


class Lens:
    """One camera's distortion. Building it raises `ValueError` for a model that it cannot undo."""

    def __init__(self, model: str = "", coefficients: Sequence[float] = ()) -> None:
        if any(coefficients) and model not in _COEFFICIENTS:
            raise ValueError(f"its distortion_model is {model!r}; use one of {', '.join(_COEFFICIENTS)}")
        if any(coefficients[_COEFFICIENTS.get(model, 0) :]):
            raise ValueError(f"it has {len(coefficients)} coefficients, and {model} at most {_COEFFICIENTS[model]}")
        k1, k2, p1, p2, k3, k4, k5, k6 = (*coefficients, *[0.0] * 8)[:8]
        self._equidistant, self._ideal = model == "equidistant", not any(coefficients)
        above, below = (
            ((1, k1, k2, p1, p2), (1, 0, 0, 0, 0)) if self._equidistant else ((1, k1, k2, k3, 0), (1, k4, k5, k6, 0))
        )
        self._tangential = (0.0, 0.0) if self._equidistant else (p1, p2)
        polynomials = np.array([above, below], dtype=float)
        slopes = np.roll(polynomials * np.arange(5), -1, axis=1)
        self._polynomials = np.vstack([polynomials, slopes]).T
        """Shape (5, 4): N, D and their derivatives, by rising power of s."""
        radii = np.pi * _ANGLES if self._equidistant else np.tan(np.pi / 2 * _ANGLES)
        with np.errstate(all="ignore"):
            bent = radii * self._radial(radii**2)[0]
            # A fitted polynomial turns back somewhere, and means nothing from there on.
            rising = 1 + int(np.logical_and.accumulate(np.diff(bent) > 0).sum())
        self._bent, self._radii = bent[:rising], radii[:rising]

    def directions(self, points: Floats) -> Floats:
        """Return the unit vectors (k, 3) that appear at some points (k, 2); NaN where the model gives none."""
        with np.errstate(all="ignore"):
            x, y = points.T if self._ideal else self._undistorted(points)
            radius = np.hypot(x, y)
            if self._equidistant:
                scale, z = np.where(radius < np.pi, np.sinc(radius / np.pi), np.nan), np.cos(radius)
            else:
                scale = z = 1 / np.hypot(radius, 1)
            return np.stack([x * scale, y * scale, z], axis=1)

    def _radial(self, s: Floats) -> tuple[Floats, Floats]:
        """Return N / D and its derivative by s."""
        above, below, above_slope, below_slope = (np.vander(s, 5, increasing=True) @ self._polynomials).T
        gain = above / below
        return gain, (above_slope - gain * below_slope) / below

    def _undistorted(self, points: Floats) -> tuple[Floats, Floats]:
        """Solve for q by Newton's method, from where the radial distortion alone would put it."""
        (u, v), (p1, p2) = points.T, self._tangential
        bent = np.hypot(u, v)
        scale = np.interp(bent, self._bent, self._radii) / np.maximum(bent, _TOLERANCE)
        x, y = u * scale, v * scale
        for _ in range(_STEPS):
            s = x * x + y * y
            gain, slope = self._radial(s)
            gain = gain + 2 * (p1 * y + p2 * x)
            left_x, left_y = u - gain * x - p2 * s, v - gain * y - p1 * s
            solved = np.abs(left_x) + np.abs(left_y) < _TOLERANCE
            if solved.all():
                break
            xx, yy = gain + 2 * slope * x * x + 4 * p2 * x, gain + 2 * slope * y * y + 4 * p1 * y
            xy = 2 * (slope * x * y + p1 * x + p2 * y)
            determinant = xx * yy - xy * xy
            x, y = x + (yy * left_x - xy * left_y) / determinant, y + (xx * left_y - xy * left_x) / determinant
        valid = solved & (s <= self._radii[-1] ** 2)
        return np.where(valid, x, np.nan), np.where(valid, y, np.nan)
