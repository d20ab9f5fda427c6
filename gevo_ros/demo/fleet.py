"""`gevo demo`: three robots and a ground station track a simulated scene, each in a process of its own."""

from __future__ import annotations

import secrets
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Final

from gevo_ros.demo.air import Air
from gevo_ros.demo.picture import draw
from gevo_ros.evaluation.live import Recorder, score
from gevo_ros.inputs.names import DETECTIONS, FRAME_TOPIC, FRAMES
from gevo_ros.inputs.readers import Reading
from gevo_ros.nodes.factory import deserialize
from gevo_ros.nodes.port import Port
from gevo_ros.nodes.processes import Process, Processes, private_domain, private_port
from gevo_ros.nodes.signals import Stop, stop_on_signal
from gevo_ros.parameters.blocks import read_fleet
from gevo_ros.resources import resource
from gevo_ros.robot import Robot
from gevo_ros.settings import Settings
from gevo_ros.transports.simulated import Fleet, Radio
from gevo_ros.values import Tracks, nanoseconds
from gevo_ros.wire.costs import link_cost
from gevo_ros.wire.header import short_identity, unpack_header
from gevo_ros.wire.profile import identity

ROBOTS: Final = ("robot1", "robot2", "robot3")
STATION: Final = "station"
_FORMAT: Final[dict[str, object]] = {"link.format": 3}
"""Not in demo.yaml, which users have copied, and which must send what it always did."""
_START_UP: Final = 60.0
_WARM_UP: Final = 2.0
_LAST_ANSWERS: Final = 0.3
_AIR_RATE: Final = 2000.0
_SERIAL_BUDGET: Final = 500.0
"""For each of three senders, which leaves a quarter of the air free between their turns."""


def run(picture: Path, duration: float, transport: str = "topic") -> None:
    """Run the nodes for `duration` seconds, print their errors and bytes, and save the picture.

    Raises:
        RuntimeError: A node failed, or the nodes did not find each other.
    """
    if not picture.parent.is_dir():
        raise RuntimeError(f"there is no folder {picture.parent} for the picture; choose another with --out")
    file = resource("config") / "demo.yaml"
    settings = read_fleet(file)[0].settings
    with (
        stop_on_signal() as stop,
        private_domain() as domain,
        _links(transport) as links,
        Processes() as processes,
        Port("demo") as port,
    ):
        print(f"Starting 3 tracker nodes, a fusion node and a scene, on this machine only (ROS_DOMAIN_ID={domain}).")
        nodes = {name: processes.node("tracker_node", name, links[name], file=file) for name in ROBOTS}
        nodes[STATION] = processes.node("fusion_node", STATION, links[STATION], file=file)
        nodes["scene"] = processes.start("gevo_ros.demo.scene_node")
        recorder = Recorder(port, [*ROBOTS, STATION])
        frames: dict[bytes, int] = {}  # Each comes from its sender and from all that heard it.
        port.subscribe(FRAME_TOPIC, FRAMES, lambda message: frames.setdefault(bytes(message.data), time.time_ns()))
        detections = {name: port.collect(f"/{name}/detections", DETECTIONS, raw=True) for name in ROBOTS}

        def wait(seconds: float, until: Callable[[], bool] = lambda: False) -> bool:
            reached = port.wait(
                seconds, lambda: until() or stop.requested or not all(n.running for n in nodes.values())
            )
            _check(nodes, stop)
            return reached

        if not wait(_START_UP, lambda: all(len(h) and len(h[-1].ids) for h in recorder.tracks.values())):
            raise RuntimeError("the nodes did not find each other; check that no firewall blocks UDP on 127.0.0.1")
        print(f"Tracking for {duration:g} s.", flush=True)
        start = time.time_ns() + nanoseconds(_WARM_UP)
        wait(_WARM_UP + duration + _LAST_ANSWERS)
        for name, node in nodes.items():
            if code := node.stop():
                raise RuntimeError(f"{name} ended with code {code}:\n{node.output}")
    stretch = range(start, start + nanoseconds(duration))
    truth = [reading for reading in recorder.truth if reading.stamp in stretch]
    if not truth:
        raise RuntimeError("no message came in time; this machine may be too busy")
    alone = {name: _track_alone(messages, settings) for name, messages in detections.items()}
    link = read_fleet(file, [f"{name}={value}" for name, value in links[STATION].items()])[0].settings.link
    sent: Counter[str] = Counter()
    for name in ROBOTS:
        sent[name] += sum(link_cost(p) for p in recorder.packets if p.stamp in stretch and p.sender == identity(name))
        own = (data for data, at in frames.items() if at in stretch and _sender(data) == short_identity(name))
        sent[name] += sum(link.carriage.cost(len(data)) for data in own)
    _print(truth, alone, recorder.tracks, sent, duration)
    print(f"Bytes include packet overhead, under a budget of {link.bytes_per_second:,.0f} a second a sender.")
    draw(truth, alone, recorder.tracks, ROBOTS[0], STATION, picture)
    print(f"All nodes stopped cleanly. Picture: {picture.resolve()}")


@contextmanager
def _links(transport: str) -> Iterator[dict[str, dict[str, object]]]:
    """Yield each node's parameters for a transport that stays on this machine."""
    names = (*ROBOTS, STATION)
    if transport == "topic":
        yield {name: dict(_FORMAT) for name in names}
        return
    with tempfile.TemporaryDirectory(prefix="gevo_") as folder:
        (key := Path(folder, "fleet.key")).write_text(secrets.token_hex())
        common = _FORMAT | {"link.transport": transport, "link.key_file": str(key)}
        if transport == "udp":
            with private_port() as port:
                print(f"The link is UDP broadcasts to 127.255.255.255:{port}, with a key.")
                yield {name: common | {"link.address": f"127.255.255.255:{port}"} for name in names}
        else:
            with Air(len(names), _AIR_RATE) as air:
                print(f"The link is a simulated half-duplex radio channel of {_AIR_RATE:,.0f} B/s in all, with a key.")
                common["link.bytes_per_second"] = _SERIAL_BUDGET
                yield {name: common | {"link.address": air.address(radio)} for radio, name in enumerate(names)}


def _sender(frame: bytes) -> int:
    return unpack_header(frame)[0].sender


def _check(nodes: dict[str, Process], stop: Stop) -> None:
    if stop.requested:
        raise KeyboardInterrupt
    for name, node in nodes.items():
        if not node.running:
            raise RuntimeError(f"{name} ended early, with code {node.popen.returncode}:\n{node.output}")


def _track_alone(detections: list[bytes], settings: Settings) -> list[Tracks]:
    """Return what a robot would have published without the link, from the messages that its node got."""
    robot = Robot(replace(settings, reduction="none"))
    fleet: Fleet | None = None
    published: list[Tracks] = []
    for reading in filter(None, (deserialize(DETECTIONS, data) for data in detections)):
        fleet = fleet or Fleet([robot], Radio(), reading.stamp)
        published += [output.tracks for _, _, output in fleet.advance(reading.stamp) if output.tracks is not None]
        robot.detect(0, DETECTIONS, reading, reading.stamp)
    return published


def _print(
    truth: list[Reading],
    alone: dict[str, list[Tracks]],
    fused: dict[str, list[Tracks]],
    sent: Mapping[str, int],
    seconds: float,
) -> None:
    print(f"\n{'':8}{'error alone':>13}{'error fused':>13}{'targets held':>14}{'bytes sent':>12}{'per second':>12}")
    for name in fused:
        before = f"{score(truth, alone, name).rmse:.3f} m" if name in alone else "no sensor"
        after, count = score(truth, fused, name), sent[name]
        print(f"{name:8}{before:>13}{after.rmse:11.3f} m{after.held:14.1%}{count:12,}{count / seconds:12,.0f}")
    print("\nErrors are position RMSE. Alone is the same tracker on the robot's own detections, with no link.")
