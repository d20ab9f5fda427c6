"""Tracklets: what a robot's own detections say of each track since it last spoke of it, in information form.

No peer knows these detections, so they can be fused as a sensor's are, and a lost message loses nothing else. Two
parts of their error are not the robot's alone: the target's manoeuvres between a detection and the message, and what
the detector marks as persistent. Both are kept apart, for the listener to fuse by split covariance intersection.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Floats, Ints, every, some
from gevo_ros.numerics.linalg import apply, eye, inverse, symmetric, transpose, weighted_trace
from gevo_ros.tracking.measurement import Measurements

_FAINT = 1e-3
"""The share of a track's own information that stands in where its tracklet says nothing."""
_FLAT = 1e-12
"""A limit of precision: information whose determinant is a smaller share of its trace's power lacks a direction."""


class Tracklets(NamedTuple):
    """T tracklets."""

    information: Floats
    """(T, n, n)."""
    measured: Floats
    """(T, n, n): the part of that covariance that comes from the detections' errors, not from manoeuvres."""
    vector: Floats
    """(T, n): information · (x - anchor), plus noise whose covariance is `information`."""
    anchor: Floats
    """(T, n): a state near the track's, which keeps the sums precise at map coordinates."""
    detections: Floats
    persistence: Floats
    """The largest share of a detection's variance that was persistent."""

    @staticmethod
    def height(n: int) -> int:
        """Return how many rows of n numbers hold one tracklet. All zeros are none."""
        return 2 * n + 3

    @staticmethod
    def of(block: Floats) -> Tracklets:
        """Return views of an array (T, height, n), which is quicker to copy than its parts."""
        n = block.shape[2]
        return Tracklets(
            block[:, :n], block[:, n : 2 * n], block[:, -3], block[:, -2], block[:, -1, 0], block[:, -1, 1]
        )

    def add(self, rows: Ints, x: Floats, measured: Measurements) -> None:
        """Take in one measurement of each of these tracks, which now lie at x."""
        H, held = transpose(measured.H), self.information[rows]
        self.vector[rows] += apply(held, self.anchor[rows] - x) + apply(H, measured.z - apply(measured.H, x))
        self.anchor[rows], self.information[rows] = x, held + (information := H @ measured.H)
        self.measured[rows] += information
        self.persistence[rows] = np.maximum(self.persistence[rows], measured.correlated)
        self.detections[rows] += 1

    def predict(self, rows: Ints, back: Floats, Q: Floats) -> None:
        """Move these on in time, given F⁻ᵀ and the process noise. Their anchors must be moved too."""
        moved = back @ self.information[rows]
        gain = np.linalg.inv(eye(len(back)) + moved @ back.T @ Q) @ back
        self.information[rows] = symmetric(gain @ transpose(moved))
        self.measured[rows] = gain @ self.measured[rows] @ transpose(gain)
        self.vector[rows] = apply(gain, self.vector[rows])

    def rank(self, dimensions: int) -> int:
        """Return `dimensions` if every tracklet is of a whole position and of nothing else, and else n."""
        d, n = dimensions, int(self.anchor.shape[1])
        if not every(self.detections) or some(self.information[:, d:]):
            return n
        block = self.information[:, :d, :d]
        return d if every(np.linalg.det(block) > _FLAT * weighted_trace(block, None) ** d) else n

    def as_estimates(self, x: Floats, P: Floats, rank: int) -> tuple[Floats, Floats, Floats]:
        """Return the tracklets of tracks (x, P) as means, covariances, and the part of each that may be correlated.

        Directions in which it says nothing get the track's own mean, with a huge variance rather than an infinite one.
        """
        if rank < x.shape[1]:
            R, shared = P / _FAINT, np.zeros_like(P)
            R[:, :rank], R[:, :, :rank] = 0.0, 0.0
            R[:, :rank, :rank], shared[:, rank:, rank:] = inverse(self.information[:, :rank, :rank]), P[:, rank:, rank:]
        else:
            faint = _FAINT * inverse(P)
            R = symmetric(inverse(self.information + faint))
            shared = R @ (self.information - self.measured + _FAINT * faint) @ R
        mean = x + apply(R, self.vector + apply(self.information, self.anchor - x))
        if not some(self.persistence):
            return mean, (1.0 + 2.0 * _FAINT) * R, shared
        # k errors that may be correlated in any way add up to at most k times the sum of their covariances.
        persistent = self.persistence[:, None, None] * (R @ self.measured @ R)
        repeated = np.maximum(self.detections - 1, 0)[:, None, None] * persistent
        return mean, (1.0 + 2.0 * _FAINT) * R + repeated, shared + persistent + repeated
