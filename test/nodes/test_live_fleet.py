"""Several nodes and the live commands, as plain processes."""

import re
import signal
import time
from contextlib import ExitStack

import pytest
from fleet_checks import FLEET_FILE, ROBOT_FILE, check_bag_fleet, check_robot, check_simulated_fleet, write_fleet_bag
from ros_kit import (
    DETECTIONS,
    ESTIMATES,
    PATIENCE,
    Port,
    Watched,
    detections,
    eventually,
    network,
    qos,
    serialize_message,
)

from gevo_ros.nodes.launching import fleet_nodes, robot_node
from gevo_ros.nodes.processes import reserve_domain
from gevo_ros.resources import resource
from gevo_ros.values import SECOND


@pytest.fixture
def live():
    with network() as (port, processes):
        yield port, processes
        running = [process for process in processes.started if process.running]
        for process in running:
            process.popen.send_signal(signal.SIGINT)
        assert [process.stop() for process in running] == [0] * len(running)


def start(processes, spec, file, **parameters):
    return processes.node(spec.executable, spec.namespace, parameters, file=file, name=spec.name)


def test_one_robot(live, tmp_path):
    port, processes = live
    (file := tmp_path / "robot.yaml").write_text(ROBOT_FILE)
    start(processes, robot_node(file, "scout"), file, use_sim_time=True)
    check_robot(port)


def test_simulated_fleet_and_echo(live):
    port, processes = live
    file = resource("config") / "demo.yaml"
    for namespace in ("robot1", "robot2"):
        start(processes, robot_node(file, namespace), file)
    processes.node("fusion_node", "station", file=file)
    processes.start("gevo_ros.demo.scene_node", "--ros-args", "-p", "robots:=2", "-p", "targets:=4")
    echo = processes.start("gevo_ros.cli", "echo")
    check_simulated_fleet(port)
    eventually(port, lambda: re.search(r"robot1: session .*\n  track \d+: m = \d.*\n    psi \[", echo.output))


def test_fleet_fed_by_a_bag(live, tmp_path):
    pytest.importorskip("rosbags", reason="gevo play needs rosbags, which is on PyPI")
    port, processes = live
    (file := tmp_path / "fleet.yaml").write_text(FLEET_FILE)
    write_fleet_bag(tmp_path / "bag")
    for spec in fleet_nodes(file):
        start(processes, spec, file, use_sim_time=True)
    # The player waits only so long, so let the nodes find its topics first.
    early = [port.publisher(f"/{side}/detections", DETECTIONS) for side in ("left", "right")]
    eventually(port, lambda: all(publisher.get_subscription_count() for publisher in early))
    eventually(port, lambda: port.node.count_subscribers("/clock") == 3)
    player = processes.start("gevo_ros.cli", "play", str(tmp_path / "bag"), "--rate", "2")
    check_bag_fleet(port)
    assert player.popen.wait(PATIENCE) == 0


def test_the_player_publishes_on_each_of_its_domains(live, tmp_path):
    pytest.importorskip("rosbags", reason="gevo play needs rosbags, which is on PyPI")
    write_fleet_bag(tmp_path / "bag")
    with ExitStack() as cleanup:
        domains = [cleanup.enter_context(reserve_domain()) for _ in range(2)]
        ports = [cleanup.enter_context(Port("test", domain=domain)) for domain in domains]
        topics = {"/left/detections": DETECTIONS, "/clock": "rosgraph_msgs/msg/Clock"}
        heard = [[port.collect(*topic) for topic in topics.items()] for port in ports]
        live[1].start("gevo_ros.cli", "play", str(tmp_path / "bag"), *(f"--domain={domain}" for domain in domains))
        eventually(ports[0], lambda: all(map(all, heard)), lambda: ports[1].wait(0.0))
    for seen, ticks in heard:
        assert {seen[0].header.stamp.sec, ticks[0].clock.sec} <= set(range(1000, 1006))


@pytest.mark.parametrize("options", [(), ("--transport", "udp")], ids=["topic", "udp"])
def test_demo(live, tmp_path, options):
    pytest.importorskip("matplotlib", reason="the demo's picture needs matplotlib")
    demo = live[1].start("gevo_ros.cli", "demo", "--duration", "3", "--out", str(tmp_path / "demo.png"), *options)
    assert demo.popen.wait(3 * PATIENCE) == 0, demo.output
    rows = re.findall(r"robot\d +([\d.]+) m +([\d.]+) m +[\d.]+% +[\d,]+ +([\d,]+)", demo.output)
    assert len(rows) == 3
    for alone, fused, rate in rows:
        assert float(fused) < 0.7 * float(alone)
        assert 0 < int(rate.replace(",", "")) <= 2000 * 4 / 3  # Three seconds lie within two windows of the cap.
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_a_peer_that_is_killed_and_restarts_is_heard_again(live):
    port, processes = live
    processes.node("fusion_node", "station")
    station, camera = Watched(port, "station", "fusion"), port.publisher("/scout/detections", DETECTIONS)
    packets = port.collect("/gevo/estimates", ESTIMATES)
    for x in (10, 50):
        scout = processes.node("tracker_node", "scout")
        track = eventually(port, lambda x=x: station.track_at(x, 0), lambda x=x: camera.publish(detections([(x, 0)])))
        assert not track.own
        scout.stop(signal.SIGKILL)
    assert len({packet.session for packet in packets}) == 2
    (peer,) = eventually(port, lambda: [part for part in station.statuses if part.startswith("peer")][-1:])
    assert station.value(peer, "age (s)") is not None


def test_a_flood_on_the_link_does_not_stall_local_tracking(live):
    port, processes = live
    processes.node("tracker_node", "robot")
    node, camera = Watched(port, "robot"), port.publisher("/robot/detections", DETECTIONS)
    packets = port.collect("/gevo/estimates", ESTIMATES)
    eventually(port, lambda: packets and node.track_at(0, 0), lambda: camera.publish(detections([(0, 0)])))
    link, packet = port.publisher("/gevo/estimates", ESTIMATES, qos.LINK), packets[0]
    port.node.destroy_subscription(next(s for s in port.node.subscriptions if s.topic == "/gevo/estimates"))
    packet.sender += 1

    def flood():
        camera.publish(detections([(100, 0)]))
        packet.sequence = (packet.sequence + 1) % 2**16
        packet.stamp.sec, packet.stamp.nanosec = divmod(time.time_ns(), SECOND)
        data, end = serialize_message(packet), time.monotonic() + 0.05
        while time.monotonic() < end:
            link.publish(data)

    def kept_going():
        dropped = sum(int(pair.value) for pair in node.statuses["tracking"].values if pair.key.startswith("dropped"))
        return len(node.outputs) >= 20 and node.track_at(100, 0) and dropped > 100

    eventually(port, lambda: "tracking" in node.statuses)
    node.outputs.clear()
    eventually(port, kept_going, flood, period=0.0)
