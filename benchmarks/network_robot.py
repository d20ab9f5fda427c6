"""What runs beside the node on each host of the network trial: a sensor, and a watcher that prints lines of JSON."""

import json
import sys
import time
from typing import Any

from benchmarks.live_node_sensor import Sensor
from benchmarks.network_record import SCENE, name_of
from gevo_ros.inputs.names import TRACKS, stamp_from
from gevo_ros.nodes.port import Port
from gevo_ros.nodes.signals import stop_on_signal
from gevo_ros.values import SECOND


def _print_tracks(message: Any) -> None:
    print(json.dumps({"at": time.time_ns(), "positions": [list(track.state[:2]) for track in message.tracks]}))


def _print_bytes(message: Any) -> None:
    for value in (pair.value for status in message.status for pair in status.values if pair.key == "bytes sent"):
        print(json.dumps({"at": stamp_from(message.header.stamp), "sent": int(value)}))


def main(host: int, start: int) -> None:
    """Publish this host's view of the scene that began at `start`, until it ends or a signal comes."""
    name = name_of(host)
    with stop_on_signal() as stop, Port("robot") as port:
        sensor = Sensor(port, name)
        port.subscribe(f"/{name}/tracks", TRACKS, _print_tracks)
        port.subscribe(f"/{name}/diagnostics", "diagnostic_msgs/msg/DiagnosticArray", _print_bytes)
        for frame in SCENE.frames(start):
            if stop.requested:
                return
            if frame.stamp > time.time_ns() - SECOND // 10:
                port.wait((frame.stamp - time.time_ns()) / SECOND)
                sensor.publish(frame.detections[host], frame.stamp)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
