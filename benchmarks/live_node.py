"""Measures a live tracker node, message conversion included.

By default: its share of a core, its memory and its latency with 100 targets at 10 Hz, and its share when idle.
The packets of its two peers are computed beforehand, since real peers would not run on its processor.
With --compact: the same in format 2 under dkf.
With --soak: whether the memory of three live nodes stays flat, and covariances positive definite, as targets change.
"""

from __future__ import annotations

import argparse
import os
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final, NamedTuple

import numpy as np

from benchmarks import archive
from gevo_ros.bags.events import Step
from gevo_ros.evaluation.simulator import START, Frame, Scene
from gevo_ros.evaluation.trial import run_scene
from gevo_ros.inputs.names import ESTIMATES, FRAME_TOPIC, FRAMES, LINK_TOPIC, TRACKS
from gevo_ros.nodes.embedded import prepare
from gevo_ros.nodes.processes import Process, Processes, private_domain
from gevo_ros.numerics.arrays import Floats
from gevo_ros.outputs.messages import as_link_message
from gevo_ros.parameters.names import settings_from
from gevo_ros.values import SECOND, Packet, Tracks, nanoseconds
from gevo_ros.values import Frame as CompactFrame

if TYPE_CHECKING:
    from gevo_ros.nodes.port import Port

_ROBOTS: Final = ("robot1", "robot2", "robot3")
_COMPACT: Final = {"link.format": 2, "fusion": "dkf"}
_PERIOD: Final = 0.1
_PEERS_LAG: Final = 0.01
"""Seconds from the detections to the peers' packets about them."""
_START_UP: Final = 60.0
_ACT: Final = 5.0
"""Seconds for which the targets of a soak stay."""


class Load(NamedTuple):
    """What one node took."""

    busy: float
    """Share of a core."""
    idle: float
    memory: int
    """Resident bytes."""
    latencies: Floats
    """Seconds from publishing each frame of detections to receiving tracks that hold it; infinite if none did."""
    fused: float
    """Mean number of published tracks that all three robots contributed to."""
    error: float
    """Median distance from a target to the nearest track, when that was last seen, m."""


class Soak(NamedTuple):
    """How three nodes held up."""

    memory: Floats
    """Resident bytes after each change of targets, shape (changes, nodes)."""
    covariances: int
    indefinite: int


class _Fleet:
    """Tracker nodes, and their sensors."""

    def __init__(
        self,
        port: Port,
        processes: Processes,
        names: Sequence[str],
        parameters: Mapping[str, object],
        code: Path | None,
    ) -> None:
        from benchmarks.live_node_sensor import Sensor
        from gevo_ros.nodes import qos

        self.port = port
        prefix = ["env", f"PYTHONPATH={archive.environment(code)['PYTHONPATH']}"] if code else []
        self.nodes: list[Process] = [processes.node("tracker_node", name, parameters, prefix=prefix) for name in names]
        self._sensors = [Sensor(port, name) for name in names]
        topics = {LINK_TOPIC: ESTIMATES, FRAME_TOPIC: FRAMES}
        self._link = {topic: port.publisher(topic, kind, qos.LINK) for topic, kind in topics.items()}
        pairs = list(zip(self._sensors, self.nodes, strict=True))
        port.wait(_START_UP, lambda: all(sensor.heard or not node.running for sensor, node in pairs))
        if not all(sensor.heard for sensor in self._sensors):
            raise RuntimeError("the nodes did not start:\n" + "".join(node.output for node in self.nodes))

    def feed(self, frames: Iterable[Frame], packets: Mapping[int, list[Packet | CompactFrame]]) -> list[int]:
        """Publish the frames in real time, each followed by the packets under its stamp, and return the new stamps."""
        from gevo_ros.nodes.factory import make

        start, stamps = time.monotonic(), []
        for step, frame in enumerate(frames, 1):
            stamps.append(time.time_ns())
            for sensor, detections in zip(self._sensors, frame.detections, strict=False):
                sensor.publish(detections, stamps[-1])
            self.port.wait(_PEERS_LAG)
            shift = stamps[-1] - frame.stamp + nanoseconds(_PEERS_LAG / 2)
            for packet in packets.get(frame.stamp, ()):
                # A compact frame keeps its stamp, which the node takes for that of another clock.
                shifted = replace(packet, stamp=packet.stamp + shift) if isinstance(packet, Packet) else packet
                topic, message = as_link_message(shifted, make)
                self._link[topic].publish(message)
            self.port.wait(start + step * _PERIOD - time.monotonic())
        return stamps


@contextmanager
def _fleet(names: Sequence[str], parameters: Mapping[str, object], code: Path | None = None) -> Iterator[_Fleet]:
    prepare()
    from gevo_ros.nodes.port import Port

    with private_domain(), Processes() as processes, Port("benchmark") as port:
        fleet = _Fleet(port, processes, names, parameters, code)
        yield fleet
        for node in fleet.nodes:
            if node.stop() or "Traceback" in node.output:
                raise RuntimeError(f"a node failed:\n{node.output}")


def _peers_packets(scene: Scene, parameters: Mapping[str, object]) -> dict[int, list[Packet | CompactFrame]]:
    """Return what the second and third robots send in a simulation of all three, by the stamp of the last frame."""
    packets: dict[int, list[Packet | CompactFrame]] = {}
    for event in run_scene(scene, [settings_from(parameters, namespace=name, node="tracker") for name in _ROBOTS]):
        if isinstance(event, Step) and event.agent:
            packets.setdefault(event.time - (event.time - START) % nanoseconds(_PERIOD), []).extend(
                event.output.packets
            )
    return packets


def measure(targets: int = 100, seconds: float = 30.0, *, compact: bool = False, code: Path | None = None) -> Load:
    """Run the first node idle for a sixth of the time, warm it up for as long, and then measure it under load.

    The node runs the gevo_ros in the folder `code`, if one is given. Its peers' packets are always today's.
    """
    prepare()
    from gevo_ros.evaluation.live import tracks_from
    from gevo_ros.nodes.factory import deserialize

    scene, parameters = Scene(targets=targets, seconds=seconds * 7 / 6), _COMPACT if compact else {}
    frames, packets, warm_up = list(scene.frames()), _peers_packets(scene, parameters), round(seconds / 6 / _PERIOD)
    received: list[tuple[int, bytes]] = []
    with _fleet(_ROBOTS[:1], parameters, code) as fleet:
        node = fleet.nodes[0]
        fleet.port.subscribe("/robot1/tracks", TRACKS, lambda data: received.append((time.time_ns(), data)), raw=True)
        fleet.port.wait(_START_UP, lambda: len(received) > 10)
        before, start = node.usage()[0], time.monotonic()
        fleet.port.wait(seconds / 6)
        idle = (node.usage()[0] - before) / (time.monotonic() - start)
        fleet.feed(frames[:warm_up], packets)
        received.clear()
        before, start = node.usage()[0], time.monotonic()
        stamps = fleet.feed(frames[warm_up:], packets)
        after, memory = node.usage()
        busy = (after - before) / (time.monotonic() - start)
        last = time.time_ns() + nanoseconds(2 * _PERIOD)
        fleet.port.wait(_START_UP, lambda: received and tracks_from(deserialize(TRACKS, received[-1][1])).stamp > last)
    pictures = [tracks_from(deserialize(TRACKS, data)) for _, data in received]
    newest = [int(np.sort(tracks.last_seen)[len(tracks.ids) // 2]) if len(tracks.ids) else 0 for tracks in pictures]
    fused = np.mean([sum(len(names) == len(_ROBOTS) for names in tracks.contributors) for tracks in pictures])
    error = _error(pictures, newest, stamps, frames[warm_up:])
    return Load(busy, idle, memory, latencies(stamps, [at for at, _ in received], newest), float(fused), error)


def _error(pictures: Sequence[Tracks], newest: Sequence[int], stamps: Sequence[int], frames: Sequence[Frame]) -> float:
    """Compare each picture, moved back to its newest data, with the last frame that was published before that."""
    distances = []
    for tracks, seen in zip(pictures, newest, strict=True):
        if step := int(np.searchsorted(stamps, seen, side="right")):
            positions = tracks.states[:, :2] - (tracks.stamp - stamps[step - 1]) / SECOND * tracks.states[:, 2:]
            distances += list(np.linalg.norm(frames[step - 1].truth[:, None, :2] - positions, axis=2).min(axis=1))
    return float(np.median(distances)) if distances else np.inf


def latencies(stamps: Sequence[int], arrivals: Sequence[int], newest: Sequence[int]) -> Floats:
    """Return the seconds from each stamp to the first arrival whose newest detections are no older than it."""
    first = np.searchsorted(np.maximum.accumulate(newest), stamps).tolist()
    pairs = zip(first, stamps, strict=True)
    return np.array([(arrivals[i] - stamp) / SECOND if i < len(arrivals) else np.inf for i, stamp in pairs])


def soak(seconds: float) -> Soak:
    """Replace all targets every few seconds, by between 1 and 20 others that each robot sees two thirds of."""
    counts = [0, 0]

    def check(message: Any) -> None:
        covariances = tracks_from(message).covariances
        counts[0] += len(covariances)
        counts[1] += int(np.count_nonzero(~(np.linalg.eigvalsh(covariances)[:, 0] > 0)))

    with _fleet(_ROBOTS, {}) as fleet:
        from gevo_ros.evaluation.live import tracks_from

        for name in _ROBOTS:
            fleet.port.subscribe(f"/{name}/tracks", TRACKS, check)
        memory = []
        for act, targets in enumerate(np.random.default_rng(0).integers(1, 21, round(seconds / _ACT)).tolist()):
            scene = Scene(targets=targets, seconds=_ACT, seed=act, spacing=20.0 + act % 30, sight=2 / 3)
            fleet.feed(scene.frames(), {})
            memory.append([node.usage()[1] for node in fleet.nodes])
    return Soak(np.array(memory, dtype=float), *counts)


def _print_load(load: Load) -> None:
    median, p99 = 1e3 * np.sort(load.latencies)[[len(load.latencies) * percent // 100 for percent in (50, 99)]]
    print(f"A live node with 100 targets at 10 Hz and two peers (load average {os.getloadavg()[0]:.1f})")
    for name, value, limit, unit in (
        ("share of a core", 100 * load.busy, 30, "%"),
        ("resident memory", load.memory / 1e6, 150, "MB"),
        ("detection to track, p99", p99, 40, "ms"),
        ("share of a core when idle", 100 * load.idle, 3, "%"),
    ):
        print(f"  {name:28}{value:6.1f} {unit:3} target {limit}{'' if value <= limit else '  MISSED'}")
    print(f"  The median latency was {median:.1f} ms, and {load.fused:.1f} tracks held data from all three robots.")
    print(f"  The median error was {load.error:.3f} m.")


def _print_soak(result: Soak) -> None:
    settled = result.memory[len(result.memory) // 10 :]
    growth = settled.max(axis=0) / settled[0] - 1
    for name, first, last, grown in zip(_ROBOTS, settled[0], settled[-1], growth, strict=True):
        print(f"{name}: {first / 1e6:.1f} MB after a tenth of the time, {last / 1e6:.1f} at the end, peak {grown:+.1%}")
    print(f"{result.indefinite} of {result.covariances:,} published covariances were not positive definite.")
    if growth.max() > 0.05 or result.indefinite or not result.covariances:
        sys.exit("MISSED: memory must stay flat to 5%, and every covariance be positive definite.")


def main(arguments: Sequence[str] = ()) -> None:
    """Print the figures beside their targets."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--soak", type=float, nargs="?", const=10.0, metavar="MINUTES", help="10 if not given")
    parser.add_argument("--compact", action="store_true", help="measure the load in format 2 under dkf")
    options = parser.parse_args(arguments)
    if (minutes := options.soak) is None:
        _print_load(measure(compact=options.compact))
    elif 1 <= minutes < np.inf:
        _print_soak(soak(60 * minutes))
    else:
        parser.error("--soak takes at least one minute")


if __name__ == "__main__":
    main(sys.argv[1:])
