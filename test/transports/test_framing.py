"""Frames in a stream of bytes, against the published examples of COBS and of the CRC."""

import random

from hypothesis import given, settings
from hypothesis import strategies as st

from gevo_ros.transports.framing import Splitter, delimit
from gevo_ros.wire.carriage import Carriage

SERIAL = Carriage("serial")
FRAMES = st.binary(min_size=1, max_size=SERIAL.longest)


def test_the_bytes_on_the_line():
    assert delimit(b"123456789") == b"\x00\x0c123456789\xd6\x4e\x00"  # 0xD64E is the CRC's standard check value.
    assert delimit(b"\x11\x00\x00\x22").startswith(b"\x00\x02\x11\x01\x04\x22")


def test_a_frame_costs_what_is_written_at_every_length():
    for length in range(1, SERIAL.longest + 1):
        for frame in (bytes(length), b"\xff" * length):
            assert len(delimit(frame)) == SERIAL.cost(length) <= 255
            assert Splitter().feed(delimit(frame)) == [frame]


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(FRAMES, max_size=5), st.integers(1, 300))
def test_frames_come_back_however_the_stream_is_cut(frames, step):
    stream, splitter = b"".join(map(delimit, frames)), Splitter()
    assert [frame for at in range(0, len(stream), step) for frame in splitter.feed(stream[at : at + step])] == frames


def test_damage_costs_only_the_frame_that_it_touches():
    frame = random.Random(0).randbytes(40)
    for at in range(len(delimit(frame))):
        for flip in (1, 0x80, 0xFF, delimit(frame)[at] or 2):
            damaged = bytearray(delimit(frame))
            damaged[at] ^= flip
            found = Splitter().feed(delimit(b"before") + damaged + delimit(b"after"))
            assert [each for each in found if each] == [b"before", b"after"]
            assert None in found


def test_the_first_frame_after_any_noise_is_found():
    draw, splitter = random.Random(0), Splitter()
    for noise in (draw.randbytes(7), draw.randbytes(5000), b"\x55" * 5000):
        assert not any(splitter.feed(noise))
        assert splitter.feed(delimit(b"news"))[-1] == b"news"
