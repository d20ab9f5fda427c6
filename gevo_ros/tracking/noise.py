"""How much larger a sensor's errors are than it claims: covariance matching on its innovations.

They are learnt by range, along the line of sight and across it. Claims are never lowered, and they are raised only
where the innovations exceed them beyond chance.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.numerics.linalg import TINY, apply, dot, eye, inverse, transpose, weighted_trace
from gevo_ros.tracking.measurement import Measurements

_BANDS = 26
"""A limit: half-octaves of range, from 1 m."""
_SHARES = np.eye(_BANDS) + 0.3 * (np.eye(_BANDS, k=1) + np.eye(_BANDS, k=-1))
"""An innovation also counts for the next bands, where the same target's detections may fall."""
_MEMORY = 60.0
"""Innovations over which a band is averaged; half of that once it is known to be wrong, to catch up sooner."""
_SIGNIFICANT = 1.9
"""The mean that true covariances reach with a probability under 1 in 10,000."""
_OUTLIER = 16.0
"""A limit on one innovation's NIS, so that a wrong association weighs little."""


class Sightlines(NamedTuple):
    """From a sensor to each of k detections. With no known pose, all are in the first band, and along x."""

    bands: Ints
    directions: Floats
    """(k, d), level."""

    @staticmethod
    def of(positions: Floats, viewpoint: Floats | None, ranges: Floats | None) -> Sightlines:
        """Return those to some positions, which lie at these ranges."""
        directions = np.zeros(positions.shape)
        if viewpoint is None or ranges is None:
            directions[:, 0] = 1.0
            return Sightlines(np.zeros(len(positions), dtype=np.intp), directions)
        directions[:, :2] = (positions[:, :2] - viewpoint[:2]) / ranges[:, None]
        return Sightlines(np.minimum(2.0 * np.log2(np.maximum(ranges, 1.0)), _BANDS - 1).astype(np.intp), directions)


class Noise(NamedTuple):
    """One sensor's errors."""

    ratios: Floats = np.ones((2, _BANDS))
    """Along and across, for each band: the variance of its errors over what it claims."""
    raised: bool = False

    def applied(self, measured: Measurements, lines: Sightlines) -> Measurements:
        """Return measurements of positions with the noise that they have been found to have."""
        (along, across), u = np.sqrt(self._factors(lines.bands))[..., None, None], lines.directions
        d, line, H, R = u.shape[1], u[:, :, None] * u[:, None], measured.H.copy(), measured.R.copy()
        stretch = along * line + across * (eye(d) - line)
        H[:, :, :d] = H[:, :, :d] @ (line / along + (eye(d) - line) / across)
        R[:, :d] = stretch @ R[:, :d]
        R[:, :, :d] = R[:, :, :d] @ transpose(stretch)
        return measured._replace(H=H, z=apply(H, measured.x), R=R)

    def learnt(self, lines: Sightlines, vector: Floats, matrix: Floats) -> tuple[Noise, float]:
        """Return this after some innovations in information form, under the present factors; and their mean NIS."""
        u, bands, S = lines.directions, lines.bands, inverse(matrix)
        error = apply(S, vector)
        square, variance = dot(error, u) ** 2, dot(apply(S, u), u)
        rest = (dot(error, error) - square) / (weighted_trace(S, None) - variance + TINY)
        nis = np.minimum([square / variance, rest], _OUTLIER)
        claimed = nis * self._factors(bands) if self.raised else nis
        shares = _SHARES[bands]
        memory = np.where(self.ratios > _SIGNIFICANT, _MEMORY / 2, _MEMORY) if self.raised else _MEMORY
        ratios = (memory * self.ratios + claimed @ shares) / (memory + shares.sum(axis=0))
        return Noise(ratios, bool(ratios.max() > _SIGNIFICANT)), float(nis.sum()) / nis.size

    def matched(self, nis: Floats) -> Noise:
        """Return this after the NIS of some rays or ranges, under the present `factor`. They have one for all bands."""
        claimed = self.factor * float(np.minimum(nis, _OUTLIER).sum())
        memory = _MEMORY / 2 if self.raised else _MEMORY
        ratio = (memory * self.ratios[0, 0] + claimed) / (memory + len(nis))
        return Noise(np.full(self.ratios.shape, ratio), bool(ratio > _SIGNIFICANT))

    @property
    def factor(self) -> float:
        """On the variance of rays and ranges."""
        return float(self.ratios[0, 0]) if self.raised else 1.0

    @property
    def worst(self) -> tuple[float, float]:
        """The largest factor on a standard deviation, and the range at which it holds; 0 if that is unknown."""
        band = int(self.ratios.max(axis=0).argmax())
        return float(self.ratios.max() ** 0.5), 2.0 ** ((band + 0.5) / 2) * (band > 1)

    def _factors(self, bands: Ints) -> Floats:
        ratios = self.ratios[:, bands]
        return np.where(ratios > _SIGNIFICANT, ratios, 1.0)
