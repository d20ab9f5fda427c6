"""The `scene_node` executable: simulated detections on `/robotN/detections`, and the truth on `/truth`, in real time.

Its parameters are `robots` and `targets`. Every minute the targets leave and new ones come, so that it can run on.
"""

import itertools
import sys
import time

from gevo_ros.nodes.signals import Stop, stop_on_signal


def main() -> int:
    """Publish until SIGINT or SIGTERM, and return the exit code."""
    with stop_on_signal() as stop:
        _publish(stop)
    return 0


def _publish(stop: Stop) -> None:
    # Imported here so that a signal during the slow imports also ends the process cleanly.
    import numpy as np

    from gevo_ros.evaluation.simulator import Scene
    from gevo_ros.inputs.names import DETECTIONS
    from gevo_ros.nodes.factory import make
    from gevo_ros.nodes.port import Port
    from gevo_ros.outputs.messages import as_detection_array
    from gevo_ros.values import SECOND, Detections

    with Port("scene", arguments=sys.argv) as port:
        robots = port.node.declare_parameter("robots", 3).value
        targets = port.node.declare_parameter("targets", 12).value
        topics = [*(f"/robot{i + 1}/detections" for i in range(robots)), "/truth"]
        publishers = [port.publisher(topic, DETECTIONS) for topic in topics]
        ids = tuple(map(str, range(targets)))
        for seed in itertools.count():
            scene = Scene(agents=robots, targets=targets, seconds=60.0, seed=seed, noise=0.3, spacing=25.0)
            for frame in scene.frames(time.time_ns() + SECOND // 10):
                if frame.stamp < time.time_ns() - SECOND // 10 and not stop.requested:
                    continue  # On a busy machine, drop frames as a camera would.
                truth = Detections(frame.stamp, frame.truth[:, :2], np.zeros((targets, 2, 2)), ids=ids)
                messages = [as_detection_array(seen, "map", make) for seen in (*frame.detections, truth)]
                port.wait(min((frame.stamp - time.time_ns()) / SECOND, 1.0))
                if stop.requested:
                    return
                for publisher, message in zip(publishers, messages, strict=True):
                    publisher.publish(message)


if __name__ == "__main__":
    raise SystemExit(main())
