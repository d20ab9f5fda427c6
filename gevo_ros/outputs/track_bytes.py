"""Writes tracks as little-endian CDR, for live nodes and bags alike."""

from __future__ import annotations

import struct
from collections.abc import Callable
from functools import lru_cache
from typing import Final

import numpy as np

from gevo_ros.outputs.messages import placed_boxes
from gevo_ros.values import SECOND, Tracks

_LITTLE_ENDIAN: Final = b"\0\1\0\0"
_WORD: Final = struct.Struct("<I")
_TIME: Final = struct.Struct("<iI")


def serialize_tracks(tracks: Tracks, frame: str) -> bytes:
    """Return the CDR bytes of a `TrackArray`, several times faster than by way of message objects.

    Each field is aligned to its own size, counted from the end of the four bytes that name the encoding.
    """
    count, n = tracks.states.shape
    head = _TIME.pack(*divmod(tracks.stamp, SECOND)) + _string(frame) + bytes((tracks.dimensions,))
    parts = [_LITTLE_ENDIAN, _padded(head, 4), _WORD.pack(count)]
    if count:
        states = tracks.states.astype("<f8", copy=False).tobytes()
        covariances = tracks.covariances.astype("<f8", copy=False).tobytes()
        sizes = tracks.sizes.astype("<f8", copy=False).tobytes()
        ids, last_seen, own = tracks.ids.tolist(), tracks.last_seen.tolist(), tracks.own.tolist()
        state, covariance, end = 8 * n, 8 * n * n, len(parts[1]) + 4
        for i in range(count):
            pack, class_id, contributors, end = _layout(end % 8, n, tracks.classes[i], tracks.contributors[i])
            sec, nanosec = divmod(last_seen[i], SECOND)
            x, P = states[i * state : (i + 1) * state], covariances[i * covariance : (i + 1) * covariance]
            size = sizes[24 * i : 24 * i + 24]
            parts.append(pack(ids[i], n, x, n * n, P, class_id, size, sec, nanosec, own[i], contributors))
    return b"".join(parts)


def serialize_boxes(tracks: Tracks, frame: str) -> bytes:
    """Return the CDR bytes of the `Detection3DArray` that `as_detection_array` builds."""
    count, d = len(tracks.ids), tracks.dimensions
    header = _padded(_TIME.pack(*divmod(tracks.stamp, SECOND)) + _string(frame), 4)
    data = bytearray(header + _WORD.pack(count))
    if count:
        centres, quaternions, scores = placed_boxes(tracks, tracks.states[:, :d])
        positions, covariances = np.zeros((count, 3)), np.zeros((count, 6, 6))
        positions[:, :d], covariances[:, :d, :d] = tracks.states[:, :d], tracks.covariances[:, :d, :d]
        columns = (
            scores[:, None],
            positions,
            quaternions,
            covariances.reshape(count, 36),
            centres,
            quaternions,
            tracks.sizes,
        )
        numbers, head = np.hstack(columns).astype("<f8", copy=False), header + _WORD.pack(1)
        for row, class_id, number in zip(numbers, tracks.classes, tracks.ids.tolist(), strict=True):
            data += bytes(-len(data) % 4) + head + _string(class_id)
            data += bytes(-len(data) % 8) + row.tobytes() + _string(str(number))
    return _LITTLE_ENDIAN + data


@lru_cache(maxsize=1024)
def _layout(
    start: int, n: int, class_id: str, contributors: tuple[str, ...]
) -> tuple[Callable[..., bytes], bytes, bytes, int]:
    """Return what packs a `Track` that follows offset `start`, its two fields of text, and the offset of its end."""
    text, names = _padded(_string(class_id), 8), _WORD.pack(len(contributors))
    for name in contributors:
        names = _padded(names, 4) + _string(name)
    gap = -start % 4
    layout = struct.Struct(f"<{gap}xII{(start + gap) % 8}x{8 * n}sI4x{8 * n * n}s{len(text)}s24siI?3x{len(names)}s")
    return layout.pack, text, names, start + layout.size


def _string(text: str) -> bytes:
    encoded = text.encode()
    return _WORD.pack(len(encoded) + 1) + encoded + b"\0"


def _padded(data: bytes, alignment: int) -> bytes:
    return data + bytes(-len(data) % alignment)
