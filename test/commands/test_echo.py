"""`format_v1` is a bag of wire format 1, which every release must go on reading. Never regenerate it.

In it, robots a and b see a cart and a person that stand still, without error, and send whole announcements and then
one row a track.
"""

import os
import re
import select
import signal
import socket
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from bag_builder import T0, read, text, write

from gevo_ros.bags.cdr import make
from gevo_ros.outputs.messages import as_estimate_array, packet_from
from gevo_ros.wire.format1 import unpack

FORMAT_V1 = Path(__file__).parents[1] / "bags" / "format_v1"
FORMAT_V2 = Path(__file__).parents[1] / "wire" / "format_v2"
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


def test_echo_prints_frames_with_their_senders_whole_times_boxes_and_wrapped_values(gevo):
    assert gevo("echo", FORMAT_V2) == 0
    headings = re.findall(r"^(\S+) (\w+): session", gevo.out, re.MULTILINE)
    assert len(headings) == len(read(FORMAT_V2, "/gevo/frames"))
    for stamp, name in headings:
        assert 0 < float(stamp) - T0 / 1e9 - {"a": 0, "b": 3600, "c": 0}[name] < 1.6
    assert re.search(r"class cart, confidence \S+, box 1.2\d x 0.[78]\d x 1.0\d m, z 0.50 m, heading 0.49", gevo.out)
    assert "hears b with a lag of 4.480 s" in gevo.out  # An hour less, modulo 65.536 s.
    rows = re.findall(r"psi \[(.*)\]  value +(\S+)  variance \S+  modulo (\S+)", gevo.out)
    assert len(rows) > 20
    for psi, value, period in ((np.array(psi.split(), dtype=float), float(y), float(p)) for psi, y, p in rows):
        gaps = [(psi @ state - value + period / 2) % period - period / 2 for state in STATES.values()]
        assert np.abs(gaps).min() < 0.1 * period + 0.2


def test_echo_reads_both_formats_in_one_bag_and_goes_on_past_bad_frames(gevo):
    frames = [bytes(message.data) for _, message in read(FORMAT_V2, "/gevo/frames")]
    plain = next(data for data in frames if not data[4] & 0x20)
    bad = [b"", b"junk", plain, frames[0][:-1]]
    messages = [("/frames", make("gevo_ros/msg/Frame", data=np.frombuffer(data, np.uint8))) for data in bad]
    messages.append(("/link", as_estimate_array(packet_from(read(FORMAT_V1, "/gevo/estimates")[0][1]), make)))
    assert gevo("echo", write("bag", [(T0 + i, *message) for i, message in enumerate(messages)])) == 0
    for said in ("0 bytes cannot be decoded", "format version 1", "…", "sender e8b7be", "cut short", "class cart"):
        assert said in gevo.out


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--transport", "udp"], "needs --address"),
        (["--address", "127.0.0.1:7400"], "add --transport"),
        ([FORMAT_V2, "--transport", "serial", "--address", "radio:57600"], "no BAG"),
        (["--transport", "udp", "--address", "127.0.0.1"], "HOST:PORT"),
        (["--transport", "udp", "--address", "127.0.0.1:7400", "--key-file", "absent"], "absent"),
    ],
)
def test_echo_says_what_is_wrong_with_a_radios_options(gevo, arguments, said):
    assert gevo("echo", *arguments) == 2
    assert said in gevo.err


def test_echo_listens_on_a_radio_without_ros_until_it_is_interrupted():
    frame = bytes(read(FORMAT_V2, "/gevo/frames")[0][1].data)
    script = "import sys; sys.modules['rclpy'] = None; from gevo_ros.cli import main; sys.exit(main())"
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as spare:
        spare.bind(("127.0.0.1", 0))
        address = "127.255.255.255", spare.getsockname()[1]
    command = [sys.executable, "-c", script, "echo", "--transport", "udp", "--address", "{}:{}".format(*address)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with (
        socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as radio,
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as echo,
    ):
        try:
            radio.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            for _ in range(600):
                radio.sendto(frame, address)
                if select.select([echo.stdout], [], [], 0.1)[0]:
                    break
            echo.send_signal(signal.SIGINT)
            printed, _ = echo.communicate(timeout=60)
        finally:
            echo.kill()
    assert echo.returncode == 0
    assert " a: session 0, sequence 0" in printed
    assert "class cart" in printed
