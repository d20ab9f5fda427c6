"""Nodes on udp and serial links, each on a ROS domain of its own."""

import random
import signal
import socket
from contextlib import ExitStack, suppress

import pytest
from ros_kit import DETECTIONS, PATIENCE, Port, Watched, detections, eventually, make, network

from gevo_ros.inputs.names import FRAME_TOPIC, FRAMES, LINK_TOPIC
from gevo_ros.nodes.processes import private_port, reserve_domain
from gevo_ros.transports.seal import Seal

SECRET = "what-only-the-fleet-knows"
SEAL = 10
ACTIVATE, DEACTIVATE = 3, 4


class Pair:
    """A robot and a ground station with one key, and a socket that hears all that they broadcast."""

    def __init__(self, cleanup, key):
        self.port, self.processes = cleanup.enter_context(network())
        self.address = ("127.255.255.255", cleanup.enter_context(private_port()))
        self.link = {"link.transport": "udp", "link.address": "{}:{}".format(*self.address), "link.key_file": str(key)}
        self.tap = cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        for option in (socket.SO_REUSEADDR, socket.SO_BROADCAST):
            self.tap.setsockopt(socket.SOL_SOCKET, option, 1)
        self.tap.bind(self.address)
        self.aired = []
        self._domain = cleanup.enter_context(reserve_domain())
        self.on_robot = cleanup.enter_context(Port("test", domain=self._domain))
        self.camera = self.on_robot.publisher("/scout/detections", DETECTIONS)
        self.sent, self.heard = (port.collect(FRAME_TOPIC, FRAMES) for port in (self.on_robot, self.port))
        self.station = Watched(self.port, "station", "fusion")
        self.start_station()
        self.start_robot()

    def start_robot(self):
        self.robot_process = self.processes.node("tracker_node", "scout", self.link, domain=self._domain)

    def start_station(self):
        self.station_process = self.processes.node("fusion_node", "station", self.link)

    def show(self, x):
        """Let the robot see a target until the station has it."""

        def look():
            self.camera.publish(detections([(x, 0)]))
            self.on_robot.wait(0.0)
            with suppress(BlockingIOError):
                for _ in range(1000):
                    self.aired.append(self.tap.recv(2000, socket.MSG_DONTWAIT))

        track = eventually(self.port, lambda: self.station.track_at(x, 0), look)
        look()
        return track

    def dropped(self, *reasons):
        return sum(int(self.station.value("link", f"dropped: {reason}") or 0) for reason in reasons)

    def refuses(self, frames, *reasons):
        """Send frames until the station has counted as many as dropped. Return whether it never showed a track."""
        count = self.dropped(*reasons) + len(frames)
        self.station.outputs.clear()

        def send():
            for frame in frames:
                self.tap.sendto(frame, self.address)

        eventually(self.port, lambda: self.dropped(*reasons) >= count and len(self.station.outputs) > 3, send, 0.2)
        return not any(output.tracks for output in self.station.outputs)


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    (key := tmp_path_factory.mktemp("key") / "fleet.key").write_text(SECRET)
    with ExitStack() as cleanup:
        yield Pair(cleanup, key)


def test_a_station_that_only_listens_gets_the_picture_and_both_ends_can_record_it(pair):
    assert not pair.show(10).own
    eventually(pair.port, lambda: len(pair.heard) > 3 and len(pair.sent) > 3, lambda: pair.show(10))
    for copies in (pair.sent, pair.heard):
        frames = {bytes(message.data) for message in copies[:4]}
        assert len(frames) == 4
        # The tap is read only while the robot is shown something, so it may be behind the copies.
        eventually(pair.port, lambda f=frames: f <= {frame[:-SEAL] for frame in pair.aired}, lambda: pair.show(10))
    for port in (pair.port, pair.on_robot):  # Only this test subscribes, so nothing can loop.
        assert (port.node.count_subscribers(FRAME_TOPIC), port.node.count_subscribers(LINK_TOPIC)) == (1, 0)


def test_the_link_s_state_is_shown_and_the_secret_is_not(pair):
    station = pair.station
    eventually(pair.port, lambda: int(station.value("link", "frames heard") or 0), lambda: pair.show(10))
    assert [station.value("link", key) for key in ("transport", "state", "authenticated")] == ["udp", "up", "yes"]
    assert int(station.value("link", "bytes sent")) > 0  # Its greetings, which count against its budget.
    shown = [station.get("link.key_file"), station.statuses, pair.aired, *(p.output for p in pair.processes.started)]
    assert SECRET not in str(shown)


def test_a_node_that_is_deactivated_and_activated_opens_its_link_again(pair):
    for transition in (DEACTIVATE, ACTIVATE):
        request = make("lifecycle_msgs/msg/Transition", id=transition)
        assert pair.station.call("change_state", "lifecycle_msgs/srv/ChangeState", transition=request).success
    assert not pair.show(-30).own


def test_no_frame_that_is_replayed_cut_short_random_or_under_another_key_makes_a_track(pair):
    pair.show(20)
    recording, draw = pair.aired[:40], random.Random(0)
    pair.robot_process.stop(signal.SIGKILL)
    eventually(pair.port, lambda: not pair.station.outputs[-1].tracks)
    other = Seal(b"another key", print)
    forged = [other.close(frame[:-SEAL], 0.0) for frame in recording] + [frame[:-SEAL] for frame in recording]
    forged += [frame[: draw.randrange(len(frame))] for frame in recording] + [
        draw.randbytes(n) for n in range(0, 99, 9)
    ]
    assert pair.refuses(forged, "wrong key")
    assert pair.refuses(recording, "replayed frame", "unconfirmed or replayed frame")

    pair.station_process.stop()
    pair.start_station()
    pair.start_robot()
    pair.port.wait(0.1)
    pair.station.statuses.clear()
    assert pair.refuses(recording, "unconfirmed or replayed frame")
    assert not pair.show(50).own


def test_a_node_tracks_on_without_its_radio_and_refuses_a_bad_address_or_key(tmp_path):
    with network() as (port, processes):
        link = {"link.transport": "serial", "link.address": f"{tmp_path / 'radio'}:57600"}
        process = processes.node("tracker_node", "alone", link)
        refused = {
            "write HOST:PORT": processes.node("tracker_node", "bad", {"link.transport": "udp"}),
            "head -c 32": processes.node("fusion_node", "bad", link | {"link.key_file": str(tmp_path / "key")}),
        }
        node, camera = Watched(port, "alone"), port.publisher("/alone/detections", DETECTIONS)
        eventually(
            port,
            lambda: node.track_at(1, 2) and node.says("link", "radio does not exist", "plug"),
            lambda: camera.publish(detections([(1, 2)])),
        )
        assert node.statuses["link"].level == b"\2"
        assert process.stop() == 0
        assert process.output.count("link.key_file is not set") == 1
        for words, bad in refused.items():
            assert bad.popen.wait(PATIENCE) == 2
            assert words in bad.output
