"""Writes a `gevo_ros/TrackArray` as little-endian CDR, for live nodes and bags alike."""

from __future__ import annotations

import struct
from collections.abc import Callable
from functools import lru_cache
from typing import Final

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
