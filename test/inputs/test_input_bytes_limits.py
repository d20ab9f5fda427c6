"""The package's own readers of CDR bytes, on other encodings and on damage."""

import message_kit as kit
import numpy as np
import pytest
from message_kit import at, detection, link, result, yawed

from gevo_ros.bags.cdr import serialize, typestore
from gevo_ros.inputs.parsing import parse

RANKED = [result((1, 2, 3), class_id="Fußgänger", score=0.2), result((4, 5, 6), (1, 2, 3), score=0.7)]
MESSAGES = [
    kit.detections(at(1.5), "camera", detection((7, 8), results=RANKED, name="a"), detection((9, 1), results=[])),
    kit.tf_message(link(at(1.5), "map", "base", (1, 2, 3), yawed(1)), link(0, "base", "lidar")),
]
pytestmark = pytest.mark.parametrize("message", MESSAGES, ids=["detections", "transforms"])


def test_either_byte_order_and_any_padding_give_the_same(message):
    kind = message.__msgtype__
    little, big = (bytes(typestore().serialize_cdr(message, kind, little_endian=order)) for order in (True, False))
    assert len(parse(kind, little)) > 1
    for data in (big, little + bytes(3)):
        np.testing.assert_equal(tuple(parse(kind, data)), tuple(parse(kind, little)))


def test_bytes_that_are_cut_short_run_on_or_name_another_encoding_are_refused(message):
    data = bytes(serialize(message))
    for wrong in (*(data[:length] for length in range(len(data))), data + bytes(8), b"\0\7" + data[2:]):
        assert parse(message.__msgtype__, wrong) is None


def test_damage_is_read_or_refused_and_never_raises(message):
    random, data, refused = np.random.default_rng(1), bytes(serialize(message)), set()
    for _ in range(1000):
        damaged = np.frombuffer(data, np.uint8).copy()
        damaged[random.integers(len(data), size=5)] = random.integers(256, size=5)
        refused.add(parse(message.__msgtype__, damaged.tobytes()) is None)
    assert refused == {True, False}
