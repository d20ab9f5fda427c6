"""Which clock bag_fleet.launch.py has rosbag2 play."""

import struct
import sys

import pytest

from gevo_ros.commands.play import rosbag2_clock
from gevo_ros.values import SECOND

WALL = 1_700_000_000
TOPICS = {"/point": "geometry_msgs/msg/PointStamped", "/clock": "rosgraph_msgs/msg/Clock"}


def bag(folder, first_stamp, *, clock):
    """Write ten seconds that were logged on wall time."""
    writer = pytest.importorskip("gevo_ros.bags.writer", reason="needs the offline tools", exc_type=ImportError)
    with writer.write_bag(folder / "bag", dict(list(TOPICS.items())[: 1 + clock])) as write:
        for second in range(10):
            stamp = b"\0\1\0\0" + struct.pack("<iI", first_stamp + second, 0)
            if clock:
                write("/clock", (WALL + second) * SECOND, stamp)
            write("/point", (WALL + second) * SECOND, stamp + struct.pack("<I4s3d", 4, b"map", 1, 2, 3))
    return folder / "bag"


@pytest.mark.parametrize(
    ("first_stamp", "clock", "options"),
    [(WALL, False, ["--clock", "200"]), (5, True, []), (5, False, None)],
    ids=["a robot", "a simulator", "a simulator whose clock was not recorded"],
)
def test_the_clock_fits_the_stamps(tmp_path, first_stamp, clock, options):
    assert rosbag2_clock(bag(tmp_path, first_stamp, clock=clock)) == options


@pytest.mark.parametrize(("clock", "options"), [(True, []), (False, ["--clock", "200"])])
def test_without_the_offline_tools_a_recorded_clock_is_taken(tmp_path, monkeypatch, clock, options):
    path = bag(tmp_path, 5, clock=clock)
    monkeypatch.setitem(sys.modules, "gevo_ros.bags.reader", None)
    assert rosbag2_clock(path) == options
