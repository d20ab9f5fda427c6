"""Writes a `gevo_ros/TrackArray` as little-endian CDR, for live nodes and bags alike."""

from __future__ import annotations

import struct
from functools import lru_cache
from typing import Final

import numpy as np

from gevo_ros.values import SECOND, Tracks

_LITTLE_ENDIAN: Final = b"\0\1\0\0"
_WORD: Final = struct.Struct("<I")
_TWO_WORDS: Final = struct.Struct("<II")
_TIME_AND_BYTE: Final = struct.Struct("<iIB3xI")


def serialize_tracks(tracks: Tracks, frame: str) -> bytes:
    """Return the CDR bytes of a `TrackArray`, several times faster than by way of message objects.

    Each field is aligned to its own size, counted from the end of the four bytes that name the encoding.
    """
    count, n = tracks.states.shape
    data = bytearray(struct.pack("<iI", *divmod(tracks.stamp, SECOND)) + _string(frame))
    data.append(tracks.dimensions)
    data += bytes(-len(data) % 4) + _WORD.pack(count)
    if count:
        states, covariances, sizes = (
            np.asarray(array, dtype="<f8").tobytes() for array in (tracks.states, tracks.covariances, tracks.sizes)
        )
        state, covariance = 8 * n, 8 * n * n
        rows = zip(
            tracks.ids.tolist(), tracks.last_seen.tolist(), tracks.own.tolist(), tracks.contributors, strict=True
        )
        for i, (number, seen, own, contributors) in enumerate(rows):
            data += bytes(-len(data) % 4) + _TWO_WORDS.pack(number, n)
            data += bytes(len(data) % 8) + states[i * state : (i + 1) * state] + _TWO_WORDS.pack(n * n, 0)
            data += covariances[i * covariance : (i + 1) * covariance] + _string(tracks.classes[i])
            data += bytes(-len(data) % 8) + sizes[24 * i : 24 * i + 24]
            data += _TIME_AND_BYTE.pack(*divmod(seen, SECOND), own, len(contributors))
            for name in contributors:
                data += bytes(-len(data) % 4) + _string(name)
    return _LITTLE_ENDIAN + data


@lru_cache(maxsize=1024)
def _string(text: str) -> bytes:
    encoded = text.encode()
    return _WORD.pack(len(encoded) + 1) + encoded + b"\0"
