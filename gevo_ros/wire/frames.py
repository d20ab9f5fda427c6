"""Decodes a frame of either format."""

from __future__ import annotations

from functools import lru_cache

from gevo_ros.values import Frame
from gevo_ros.wire import format2, format3
from gevo_ros.wire.bits import Reader
from gevo_ros.wire.costs import MAX_COST
from gevo_ros.wire.estimates import Contents
from gevo_ros.wire.header import unpack_header


@lru_cache(maxsize=64)
def unpack(frame: Frame) -> Contents:
    """Decode a frame. Times are on the sender's clock, as in its header. All callers share the arrays returned.

    Raises:
        ValueError: The frame is of another format version, or malformed in any way.
    """
    if len(frame.data) > MAX_COST:
        raise ValueError("a frame must fit the MTU")
    header, start = unpack_header(frame.data)
    bits = Reader(frame.data[start:])
    contents = (format2.read_body if header.version == 2 else format3.read_body)(bits, header)
    if not bits.finished:
        raise ValueError("the frame goes on after its last group")
    return contents
