"""A live node in simulation time, on a clock that the test drives."""

import os
import subprocess
import sys
import time

import pytest
from ros_kit import DETECTIONS, TF, Watched, as_time, detections, eventually, make, network, qos, transform

from gevo_ros.inputs.names import stamp_from
from gevo_ros.values import SECOND

MILLISECOND = SECOND // 1000


class Simulated(Watched):
    def __init__(self, port, process):
        super().__init__(port, "sim")
        self.process, self.now = process, 0
        self.camera = port.publisher("/sim/detections", DETECTIONS)
        self._clock = port.publisher("/clock", "rosgraph_msgs/msg/Clock", qos.SENSOR)

    def set_clock(self, now):
        self.now = now
        self._clock.publish(make("rosgraph_msgs/msg/Clock", clock=as_time(now, make)))

    def tick(self, points=(), frame="map"):
        self.set_clock(self.now + 50 * MILLISECOND)
        self.camera.publish(detections(points, self.now, frame))

    def jump_to(self, seconds):
        self.set_clock(seconds * SECOND)
        eventually(self.port, lambda: self.outputs and 0 <= self.now - self.stamp() < SECOND, self.tick)

    def catch_up(self):
        """Return when the node has read all that was sent, and acted on it. It does so between two answers."""
        for _ in range(2):
            self.call("get_state", "lifecycle_msgs/srv/GetState")

    def stamp(self):
        return stamp_from(self.outputs[-1].header.stamp)


@pytest.fixture(scope="module")
def node():
    with network() as (port, processes):
        node = Simulated(port, processes.node("tracker_node", "sim", {"use_sim_time": True, "tracking.coast": 60}))
        eventually(port, lambda: node.says("node", "use_sim_time", "/clock"))
        assert not node.outputs
        yield node


def test_time_stands_still_with_the_clock(node):
    node.jump_to(9000)
    node.catch_up()
    node.port.wait(0.5)
    stamps = [stamp_from(output.header.stamp) for output in node.outputs]
    assert len(set(stamps)) == len(stamps)  # Whatever it published from here on would bear one stamp.
    assert 9000 * SECOND <= node.stamp() <= node.now


def test_a_jump_back_resets_tracks_but_not_static_transforms_and_one_old_message_does_not(node):
    node.jump_to(5000)
    static = node.port.publisher("/tf_static", TF, qos.RELIABLE)

    def first_pass():
        static.publish(transform("camera", x=100.0, stamp=1))
        node.tick([(1, 1)], "camera")

    track = eventually(node.port, lambda: node.track_at(101, 1), first_pass)
    node.port.node.destroy_publisher(static)
    node.camera.publish(detections([(5, 5)], 4000 * SECOND))
    eventually(node.port, lambda: node.says("input detections", "old"), lambda: node.tick([(1, 1)], "camera"))
    assert node.track_at(101, 1).id == track.id

    node.jump_to(4000)
    assert not node.outputs[-1].tracks
    eventually(node.port, lambda: node.track_at(150, 1), lambda: node.tick([(50, 1)], "camera"))
    assert len(node.outputs[-1].tracks) == 1


def test_a_clock_at_1_khz_gives_the_same_tracks_as_at_40_hz(node):
    def run(start, step):
        node.jump_to(start)
        origin, wall, first = (start + 100) * SECOND, time.monotonic(), len(node.outputs)
        for elapsed in range(0, 2500, step):
            time.sleep(max(wall + elapsed / 1000 - time.monotonic(), 0))
            node.set_clock(origin + elapsed * MILLISECOND)
            if elapsed % 100 == 0 and elapsed <= 2000:
                node.camera.publish(detections([(elapsed / 1000, 0.05 * (-1) ** (elapsed // 100))], node.now))
            if elapsed % 25 == 0:
                node.catch_up()
        eventually(node.port, lambda: node.stamp() > origin + 2300 * MILLISECOND)
        ((x, y, vx, vy),) = [track.state for track in node.outputs[-1].tracks]
        back = (node.stamp() - origin) / SECOND - 2
        return len(node.outputs) - first, (x - back * vx, y - back * vy, vx, vy)

    (slow_count, slow), (fast_count, fast) = run(3000, 25), run(2000, 1)
    assert fast == pytest.approx(slow, abs=1e-6)
    assert slow == pytest.approx((2, 0, 1, 0), abs=0.3)
    assert fast_count == pytest.approx(slow_count, abs=8)


def test_blas_starts_no_threads():
    script = "import gevo_ros.nodes.node, os; print(len(os.listdir('/proc/self/task')))"
    limited = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    unset = {name: value for name, value in limited.items() if not name.endswith("_NUM_THREADS")}
    counts = [subprocess.check_output([sys.executable, "-c", script], env=env, cwd="/") for env in (unset, limited)]
    assert counts[0] == counts[1]
