"""`format_v1` is a bag of wire format 1, which every release must go on reading. Never regenerate it.

In it, robots a and b see a cart and a person that stand still, without error, and send whole announcements and then
one row a track.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from bag_builder import T0, read, text, write

from gevo_ros.bags.cdr import make
from gevo_ros.outputs.messages import as_estimate_array, packet_from
from gevo_ros.wire.format1 import unpack

FORMAT_V1 = Path(__file__).parents[1] / "bags" / "format_v1"
STATES = {"cart": (1000.0, -2000.0, 0.0, 0.0), "person": (1030.0, -1990.0, 0.0, 0.0)}


def test_format_1_still_decodes_to_where_the_targets_stood():
    classes, sizes = {}, []
    for _, message in read(FORMAT_V1, "/gevo/estimates"):
        for row in unpack(packet_from(message)).rows():
            name = classes.setdefault((message.sender, row.id), row.class_id)
            np.testing.assert_allclose(row.psi @ row.psi.T, np.eye(len(row.y)), atol=1e-6)
            np.testing.assert_allclose(row.y, row.psi @ STATES[name], atol=1e-3)
            assert 0.001 < row.variances.min() < 0.003  # Each sensor has a variance of 0.0025 on its sharp axis.
            sizes.append(len(row.y))
    assert sizes == 4 * [4] + 36 * [1]


def test_format_1_tracks_still_serve_as_an_input(gevo):
    assert gevo("replay", FORMAT_V1, "--set", "inputs=[/a/tracks]", "--out", "out") == 0
    tracks = read(Path("out"), "/tracks")[-1][1].tracks
    assert sorted(track.class_id for track in tracks) == sorted(STATES)
    for track in tracks:
        np.testing.assert_allclose(track.state, STATES[track.class_id], atol=1e-2)


def test_echo_prints_each_row_under_its_senders_name(gevo):
    assert gevo("echo", FORMAT_V1) == 0
    assert re.findall(r"^\S+ (\w+): session", gevo.out, re.MULTILINE) == 10 * ["a", "b"]
    rows = re.findall(r"psi \[(.*)\]  value +(\S+)  variance (\S+)", gevo.out)
    assert len(rows) == 4 * 4 + 36
    psi, value, _ = rows[-1]
    assert abs(np.array(psi.split(), dtype=float) @ STATES["person"] - float(value)) < 0.2


def test_echo_goes_on_past_bad_packets_and_escapes_names(gevo):
    good = packet_from(read(FORMAT_V1, "/gevo/estimates")[0][1])
    packets = [replace(good, version=2), replace(good, y=good.y[:3]), replace(good, names=b"\x1b[2J\0x\0y")]
    messages = [("gevo_ros/msg/DrEstimateArray", b"junk"), *(as_estimate_array(packet, make) for packet in packets)]
    assert gevo("echo", write("bag", [(T0, "/link", message) for message in messages])) == 0
    for said in ("no DrEstimateArray", "format version 2", "lengths", "\\x1b[2J: session"):
        assert said in gevo.out


def test_echo_of_a_bag_with_no_estimates_lists_its_topics(gevo):
    assert gevo("echo", write("bag", [(T0, "/chatter", text(""))])) == 2
    assert "/chatter  std_msgs/msg/String  1 message" in gevo.err
