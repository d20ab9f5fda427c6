"""How much larger a sensor's errors are than it claims, by range: covariance matching on its innovations.

Claims are never lowered, and they are raised only where the innovations exceed them beyond chance.
"""

from __future__ import annotations

from typing import Final, NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Floats, Ints

_BANDS: Final = 26
"""A limit: half-octaves of range, from 1 m. Without a range, all is in the first."""
_MEMORY = 60.0
"""Innovations over which a band is averaged."""
_SIGNIFICANT = 1.8
"""The mean that true covariances reach with a probability under 1 in 10,000."""
_OUTLIER = 12.0
"""A limit on one innovation's NIS, so that a wrong association weighs little."""


class Noise(NamedTuple):
    """One sensor's errors."""

    ratios: Floats = np.ones(_BANDS)
    """For each band of range, the variance of its errors over what it claims."""
    raised: bool = False

    def factors(self, bands: Ints) -> Floats:
        """Return the factors on the variances of detections in these bands."""
        ratios = self.ratios[bands]
        return np.where(ratios > _SIGNIFICANT, ratios, 1.0)

    def learnt(self, bands: Ints, nis: Floats) -> Noise:
        """Return this after some innovations, whose NIS for each row is under the present factors."""
        counts, nis = np.bincount(bands, minlength=_BANDS), np.minimum(nis, _OUTLIER)
        sums = np.bincount(bands, nis * self.factors(bands) if self.raised else nis, _BANDS)
        ratios = (_MEMORY * self.ratios + sums) / (_MEMORY + counts)
        return Noise(ratios, bool(ratios.max() > _SIGNIFICANT))

    @property
    def worst(self) -> tuple[float, float]:
        """The largest factor on a standard deviation, and the range at which it holds; 0 if that is unknown."""
        band = int(self.ratios.argmax())
        return float(self.ratios[band] ** 0.5), 2.0 ** ((band + 0.5) / 2) * bool(band)


def bands(ranges: Floats | None, count: int) -> Ints:
    """Return the band of each of so many detections."""
    if ranges is None:
        return np.zeros(count, dtype=np.intp)
    return np.minimum(2.0 * np.log2(np.maximum(ranges, 1.0)), _BANDS - 1).astype(np.intp)
