"""What format 2 says of a track beside its estimate, as small integers and back. See docs/wire_format_2.md."""

from __future__ import annotations

from typing import Final

import numpy as np

from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.wire.bits import fold, unfold
from gevo_ros.wire.estimates import NO_BOX

CONFIDENCES: Final = np.r_[np.nan, 1.0 / (1.0 + np.exp(-(4.0 - 0.75 * np.arange(8))))]
"""By code: unsaid, then from 0.98 down to 0.22 in equal steps of the log-odds."""
HEADINGS: Final = 128
LARGEST_SIZE: Final = 640
"""The code of a side of some 10 km."""
_BETWEEN = -np.sqrt(CONFIDENCES[1:-1] / (1 - CONFIDENCES[1:-1]) * CONFIDENCES[2:] / (1 - CONFIDENCES[2:]))
_SIZE_UNIT, _SIZE_OCTAVE = 0.01, 32
_HEIGHT_UNIT, _HIGHEST = 0.05, 1e6


def round_confidence(confidence: Floats) -> Ints:
    """Return the code of the nearest confidence, in log-odds."""
    odds = confidence / np.maximum(1.0 - confidence, 1e-9)
    return np.where(np.isnan(confidence), 0, 1 + np.searchsorted(_BETWEEN, -odds))


def round_boxes(boxes: Floats) -> Ints:
    """Return the codes of boxes, (k, 5). Code 0 is unknown."""
    known = np.isfinite(boxes)
    known[:, :3] &= np.fmax(boxes[:, :3], 0.0) > 0
    boxes = np.where(known, boxes, 1.0)
    codes = np.empty(boxes.shape, dtype=np.int64)
    octaves = np.log2(boxes[:, :3]) - np.log2(_SIZE_UNIT)
    codes[:, :3] = np.clip(np.rint(_SIZE_OCTAVE * octaves), 1, LARGEST_SIZE)
    codes[:, 3] = 1 + fold(np.rint(np.clip(boxes[:, 3], -_HIGHEST, _HIGHEST) / _HEIGHT_UNIT).astype(np.int64))
    codes[:, 4] = 1 + np.rint(boxes[:, 4] / (2 * np.pi) * HEADINGS + HEADINGS // 2) % HEADINGS
    return codes * known


def as_boxes(codes: Ints) -> Floats:
    """Return the boxes that codes stand for, or raise ValueError."""
    if codes.min() < 0 or (codes > [*3 * [LARGEST_SIZE], 1 + 2 * _HIGHEST / _HEIGHT_UNIT, HEADINGS]).any():
        raise ValueError("a box is out of range")
    boxes = np.empty(codes.shape)
    boxes[:, :3] = _SIZE_UNIT * 2.0 ** (codes[:, :3] / _SIZE_OCTAVE)
    boxes[:, 3] = _HEIGHT_UNIT * unfold(codes[:, 3] - 1)
    boxes[:, 4] = 2 * np.pi / HEADINGS * (codes[:, 4] - 1 - HEADINGS // 2)
    return np.where(codes > 0, boxes, NO_BOX)
