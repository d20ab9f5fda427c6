"""docs/wire_format.md is true: its vectors, the package and a decoder that follows the page all agree."""

import json
import re
import zlib
from pathlib import Path

import numpy as np
import pytest
from agent_kit import Bot, World, grid, sensor
from plain_decoder import MARKS, decode

from gevo_ros.outputs.messages import as_estimate_array, packet_from
from gevo_ros.wire.format1 import unpack

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "docs" / "wire_format.md").read_text(encoding="utf-8")
VECTORS = [
    (bytes.fromhex(data), json.loads(meaning))
    for data, meaning in re.findall(r"```hex\n(.*?)```\s+```json\n(.*?)```", PAGE, re.DOTALL)
]
TOLERANCES = {"state": 1e-3, "values": 1e-3, "covariance": 1e-6, "variances": 1e-6, "psi": 1e-6, "age": 1e-9}


@pytest.fixture
def cdr():
    pytest.importorskip("rosbags")
    from gevo_ros.bags import cdr

    return cdr


def assert_tracks(actual, expected):
    for ours, theirs in zip(actual, expected, strict=True):
        assert ours.keys() == theirs.keys()
        for key, value in theirs.items():
            if key in TOLERANCES:
                np.testing.assert_allclose(ours[key], value, rtol=0, atol=TOLERANCES[key])
            else:
                assert ours[key] == value


def by_the_package(cdr, data):
    message = cdr.typestore().deserialize_cdr(data, "gevo_ros/msg/DrEstimateArray")
    for row in unpack(packet_from(message)).rows():
        track = {"id": row.id, "age": row.age, "set": [m for m in MARKS if getattr(row, m)], "class": row.class_id}
        if len(row.y) == row.psi.shape[1]:
            track |= {"state": row.y @ row.psi, "covariance": row.psi.T @ np.diag(row.variances) @ row.psi}
        elif len(row.y):
            track |= {"values": row.y, "variances": row.variances, "psi": row.psi}
        yield track


@pytest.mark.parametrize("index", range(3))
def test_the_plain_decoder_reads_the_vectors(index):
    data, expected = VECTORS[index]
    decoded = decode(data)
    assert_tracks(decoded["tracks"], expected["tracks"])
    sender = {"sender": zlib.crc32(b"robot1"), "frame": zlib.crc32(b"map") & 0xFFFF}
    assert decoded | {"tracks": []} == expected | sender | {"tracks": []}


@pytest.mark.parametrize("index", range(3))
def test_the_package_reads_the_vectors(cdr, index):
    data, expected = VECTORS[index]
    assert_tracks(by_the_package(cdr, data), expected["tracks"])


@pytest.mark.parametrize("values", [{"link__rows": 8}, {"reduction": "dca"}, {"link__bytes_per_second": 3000.0}])
def test_the_plain_decoder_reads_what_an_agent_sends(cdr, values):
    points, R = np.c_[grid(6), np.zeros(6)] + 70_000, np.array([[1, 0.5, 0.1], [0.5, 0.3, 0], [0.1, 0, 0.2]])
    look = sensor(points, R, noise=0, classes=tuple("abcabc"))
    bot = Bot("a", look, model__dimensions=3, model__motion="ca", **values)
    World(bot).run(1.5)
    assert len(bot.sent) > 3
    for packet in bot.sent:
        data = bytes(cdr.serialize(as_estimate_array(packet, cdr.make)))
        assert_tracks(decode(data)["tracks"], list(by_the_package(cdr, data)))


def test_the_plain_decoder_reads_the_recording_of_format_1(cdr):
    from gevo_ros.bags.reader import Recording

    with Recording([ROOT / "test" / "bags" / "format_v1"]) as recording:
        messages = [bytes(record.data) for record in recording.read(["/gevo/estimates"])]
    assert len(messages) == 20
    for data in messages:
        assert_tracks(decode(data)["tracks"], list(by_the_package(cdr, data)))
