"""`gevo demo`: three robots and a ground station track a simulated scene, each in a process of its own."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, Final

from gevo_ros.evaluation.demo_picture import draw
from gevo_ros.evaluation.live import DETECTIONS, Recorder, score
from gevo_ros.fleet import Fleet, Radio
from gevo_ros.messages.names import stamp_from
from gevo_ros.messages.robot import Robot
from gevo_ros.nodes.port import Port
from gevo_ros.nodes.processes import Process, Processes, private_domain
from gevo_ros.nodes.signals import Stop, stop_on_signal
from gevo_ros.parameters import read_fleet
from gevo_ros.resources import resource
from gevo_ros.settings import Settings
from gevo_ros.sharing.packets import identity
from gevo_ros.values import Tracks

ROBOTS: Final = ("robot1", "robot2", "robot3")
STATION: Final = "station"
_START_UP: Final = 60.0
_WARM_UP: Final = 2.0


class _Alone:
    """What a robot would know without the link: the same tracker, on the detections that its node gets."""

    def __init__(self, port: Port, name: str, settings: Settings) -> None:
        self.tracks: list[Tracks] = []
        self._robot = Robot(replace(settings, name=name, reduction="none"))
        self._fleet = Fleet([self._robot], Radio(), time.time_ns())
        port.subscribe(f"/{name}/detections", DETECTIONS, self._detect)

    def _detect(self, message: Any) -> None:
        stamp = stamp_from(message.header.stamp)
        self.tracks += [output.tracks for _, _, output in self._fleet.advance(stamp) if output.tracks is not None]
        self._robot.detect(0, DETECTIONS, message, stamp)


def run(picture: Path, duration: float) -> None:
    """Run the nodes for `duration` seconds, print their errors and bytes, and save the picture.

    Raises:
        RuntimeError: A node failed, or the nodes did not find each other.
    """
    if not picture.parent.is_dir():
        raise RuntimeError(f"there is no folder {picture.parent} for the picture; choose another with --out")
    file = resource("config") / "demo.yaml"
    settings = read_fleet(file)[0].settings
    with stop_on_signal() as stop, private_domain() as domain, Processes() as processes, Port("demo") as port:
        print(f"Starting 3 tracker nodes, a fusion node and a scene, on this machine only (ROS_DOMAIN_ID={domain}).")
        nodes = {name: processes.node("tracker_node", name, file=file) for name in ROBOTS}
        nodes[STATION] = processes.node("fusion_node", STATION, file=file)
        nodes["scene"] = processes.start("gevo_ros.evaluation.scene_node")
        recorder = Recorder(port, [*ROBOTS, STATION])
        alone = {name: _Alone(port, name, settings) for name in ROBOTS}

        def wait(seconds: float, until: Callable[[], bool] = lambda: False) -> bool:
            reached = port.wait(
                seconds, lambda: until() or stop.requested or not all(n.running for n in nodes.values())
            )
            _check(nodes, stop)
            return reached

        if not wait(_START_UP, lambda: all(len(h) and len(h[-1].ids) for h in recorder.tracks.values())):
            raise RuntimeError("the nodes did not find each other; check that no firewall blocks UDP on 127.0.0.1")
        print(f"Tracking for {duration:g} s.", flush=True)
        wait(_WARM_UP)
        recorder.clear()
        wait(duration)
        for name, node in nodes.items():
            if code := node.stop():
                raise RuntimeError(f"{name} ended with code {code}:\n{node.output}")
    del recorder.truth[-1]  # The tracks that answer it may not have come.
    tracks_alone = {name: robot.tracks for name, robot in alone.items()}
    _print(recorder, tracks_alone, duration, settings.link.bytes_per_second)
    draw(recorder.truth, tracks_alone, recorder.tracks, ROBOTS[0], STATION, picture)
    print(f"All nodes stopped cleanly. Picture: {picture.resolve()}")


def _check(nodes: dict[str, Process], stop: Stop) -> None:
    if stop.requested:
        raise KeyboardInterrupt
    for name, node in nodes.items():
        if not node.running:
            raise RuntimeError(f"{name} ended early, with code {node.popen.returncode}:\n{node.output}")


def _print(recorder: Recorder, alone: dict[str, list[Tracks]], seconds: float, budget: float) -> None:
    print(f"\n{'':8}{'error alone':>13}{'error fused':>13}{'targets held':>14}{'bytes sent':>12}{'per second':>12}")
    for name in recorder.tracks:
        fused, sent = score(recorder.truth, recorder.tracks, name), recorder.bytes_sent[identity(name)]
        before = f"{score(recorder.truth, alone, name).rmse:.3f} m" if name in alone else "no sensor"
        print(f"{name:8}{before:>13}{fused.rmse:11.3f} m{fused.held:14.1%}{sent:12,}{sent / seconds:12,.0f}")
    print("\nErrors are position RMSE. Alone is the same tracker on the robot's own detections, with no link.")
    print(f"Bytes include packet overhead, under a budget of {budget:,.0f} a second for each sender.")
