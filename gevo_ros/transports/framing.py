"""Frames in a stream of bytes: a zero, the frame and its CRC stuffed to hold no zero, and a zero.

The stuffing is COBS (Cheshire and Baker, 1999), and the CRC is CRC-16/GENIBUS, high byte first. The first zero ends
any noise that came before, so that damage costs only the frames that it touches.
"""

from __future__ import annotations

from binascii import crc_hqx
from typing import Final

_LONGEST: Final = 254
"""Of a stuffed frame. Up to this length, stuffing adds exactly one byte."""


def delimit(frame: bytes) -> bytes:
    """Return the bytes to write for a frame of at most 250 bytes."""
    checked = frame + _crc(frame)
    return b"\0" + b"".join(bytes([len(run) + 1]) + run for run in checked.split(b"\0")) + b"\0"


class Splitter:
    """Finds the frames in bytes that come in any pieces."""

    def __init__(self) -> None:
        self._rest = b""

    @property
    def within_frame(self) -> bool:
        """Whether a frame has begun and not ended."""
        return bool(self._rest)

    def feed(self, data: bytes) -> list[bytes | None]:
        """Return each frame that these bytes complete, or None for one that is damaged."""
        *pieces, self._rest = (self._rest + data).split(b"\0")
        if len(self._rest) > _LONGEST:
            pieces.append(self._rest)
            self._rest = b""
        return [_unstuff(piece) for piece in pieces if piece]


def _unstuff(piece: bytes) -> bytes | None:
    if not 3 < len(piece) <= _LONGEST:
        return None
    runs, at = [], 0
    while at < len(piece):
        runs.append(piece[at + 1 : at + piece[at]])
        at += piece[at]
    checked = b"\0".join(runs)
    return checked[:-2] if at == len(piece) and _crc(checked[:-2]) == checked[-2:] else None


def _crc(frame: bytes) -> bytes:
    """It is inverted, or a frame would pass with a zero added, as it gets when its last delimiter turns into a 1."""
    return (crc_hqx(frame, 0xFFFF) ^ 0xFFFF).to_bytes(2, "big")
