"""Replay of other stacks' types by the definitions in a bag, and of ROS 1 bags."""

import random
import re
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest
from bag_builder import T0, TICK
from rosbags.rosbag1 import Writer as Ros1Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from vendor_kit import HERD, PACKAGES, SEEN, UPRIGHT, ZED, build, header, store, write

from gevo_ros.bags.cdr import deserialize
from gevo_ros.bags.reader import Recording
from gevo_ros.bags.storage import BagError, Definition, Record

FIELDS = ("--set", "input.fields.objects=animals", "--set", "input.fields.position=pose.position")


def walk(type_name, types=None, offset=0, frames=25):
    """A target at 1 m/s, logged `offset` after its stamps, and its truth after the first second."""
    for frame in range(frames):
        stamp, x = T0 + frame * TICK, 5 + frame / 10
        yield stamp + offset, "/detections", build(type_name, SEEN[type_name](x, 2, header(stamp, "map")), types)
        if frame >= 10:
            truth = ([{"header": header(stamp, "map"), "type": 2, "pose": ((x, 2),)}],)
            yield stamp + offset, "/truth", build("visualization_msgs/msg/MarkerArray", truth, types)


def assert_tracked(gevo, *arguments):
    Path("fleet.yaml").write_text("/tracker: {ros__parameters: {}}")
    scores = gevo.summary(*arguments)["agents"]["tracker"]
    assert scores["held"] == 1
    assert scores["rmse"] < 0.15


def without_definitions(bag):
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database:
        database.execute("DROP TABLE message_definitions")
    return bag


@pytest.mark.parametrize(("number", "type_name"), list(enumerate(SEEN)))
def test_each_type_is_tracked_from_its_definition_in_the_bag(gevo, number, type_name):
    bag = write(Path("bag"), walk(type_name), ("MCAP", "SQLITE3")[number % 2])
    assert_tracked(gevo, bag, *FIELDS * (type_name == HERD))


@pytest.mark.parametrize("type_name", [HERD, "visualization_msgs/msg/MarkerArray"])
def test_stamps_that_do_not_lead_a_message_still_set_the_clock(gevo, type_name):
    assert_tracked(gevo, write(Path("bag"), walk(type_name, offset=10**13)), *FIELDS * (type_name == HERD))


def test_the_lines_in_the_error_make_an_unsupported_type_work(gevo):
    assert gevo("replay", write(Path("bag"), walk(HERD))) != 0
    assert "animals[].pose.position" in gevo.err
    lines = [line for line in gevo.err.splitlines() if line.startswith("    input.fields") and "score" not in line]
    Path("herd.yaml").write_text("\n".join(["/tracker:", "  ros__parameters:", *lines]))
    assert_tracked(gevo, "bag", "--params", "herd.yaml")


def test_two_bags_may_define_one_type_differently(tmp_path):
    other = get_typestore(Stores.EMPTY)
    other.register(get_types_from_msg("string note\nuint32 count", HERD))
    first = write(tmp_path / "a", [(1, "/herd", build(HERD, {"count": 5}))])
    second = write(tmp_path / "b", [(2, "/herd", build(HERD, ("new", 6), other))], types=other)
    with Recording([first, second]) as bag:
        assert [deserialize(record).count for record in bag.read(["/herd"])] == [5, 6]


def test_a_definition_in_idl_is_read():
    fix = "module farm_msgs { module msg { struct Fix { std_msgs::msg::Header header; float dist_x, dist_y; }; }; };"
    fixes = '#include "farm_msgs/msg/Fix.idl"\n'
    fixes += "module farm_msgs { module msg { struct Fixes { sequence<farm_msgs::msg::Fix> fixes; }; }; };"
    text = "".join(f"{'=' * 80}\nIDL: farm_msgs/msg/{name}\n{idl}\n" for name, idl in (("Fixes", fixes), ("Fix", fix)))
    name = "farm_msgs/msg/Fixes"
    data = bytes(store().serialize_cdr(build(name, ([(header(T0, "map"), 1, 2)],)), name))
    (fix,) = deserialize(Record(0, "/fixes", name, data, Definition("ros2idl", text))).fixes
    assert (fix.header.frame_id, fix.dist_x, fix.dist_y) == ("map", 1, 2)


@pytest.mark.parametrize("text", ["float32 ?", "Missing inner", "Loop again", "\0"])
def test_a_damaged_definition_reads_nothing_unless_the_type_is_a_common_one(text):
    data, definition = b"\0\1\0\0\3\0\0\0hi\0", Definition("ros2msg", text)
    assert deserialize(Record(0, "/t", "farm_msgs/msg/Loop", data, definition)) is None
    assert deserialize(Record(0, "/t", "std_msgs/msg/String", data, definition)).data == "hi"


def test_a_bag_with_no_definitions_needs_a_workspace_that_has_them(gevo, monkeypatch):
    zed_bag, radar_bag = (
        without_definitions(write(Path(name[:3]), walk(name), "SQLITE3"))
        for name in (ZED, "radar_msgs/msg/RadarTracks")
    )
    assert gevo("replay", radar_bag) != 0
    assert "holds no usable definition; source the workspace" in gevo.err
    (folder := Path("install/share/zed_msgs/msg")).mkdir(parents=True)
    for name, fields in PACKAGES["zed_msgs"].items():
        (folder / f"{name}.msg").write_text(fields.replace("; ", "\n"))
    monkeypatch.setenv("AMENT_PREFIX_PATH", "elsewhere:install")
    assert_tracked(gevo, zed_bag)


def test_a_type_named_without_msg_is_read(tmp_path):
    point = build("geometry_msgs/msg/PointStamped", (header(T0, "map"), (1, 2, 3)))
    file = next(write(tmp_path / "bag", [(T0, "/point", point)]).glob("*.mcap"))
    data, name = file.read_bytes(), b"geometry_msgs/msg/PointStamped"
    # The four bytes move from the name to the definition, so that all offsets hold.
    schema = re.compile(rb"\x1e\0\0\0" + name + rb"(\x07\0\0\0ros2msg)(....)", re.DOTALL)
    longer = lambda found: (int.from_bytes(found[2], "little") + 4).to_bytes(4, "little") + b"\n" * 4  # noqa: E731
    data, count = schema.subn(lambda found: b"\x1a\0\0\0geometry_msgs/PointStamped" + found[1] + longer(found), data)
    file.write_bytes(data)
    with Recording([file]) as bag:
        assert count
        assert bag.topics["/point"].type == name.decode()
        assert [deserialize(record).point.y for record in bag.read(["/point"])] == [2]


def write_ros1(path, messages, compression=None):
    types, channels, writer = store("ROS1_NOETIC"), {}, Ros1Writer(path)
    writer.chunk_threshold = 2000
    if compression:
        writer.set_compression(Ros1Writer.CompressionFormat[compression])
    with writer:
        for time, topic, message in messages:
            if topic not in channels:
                channels[topic] = writer.add_connection(topic, message.__msgtype__, typestore=types)
            writer.write(channels[topic], time, types.serialize_ros1(message, message.__msgtype__))
    return path


def ros1_herd(path, compression=None):
    return write_ros1(path, walk(HERD, store("ROS1_NOETIC"), frames=40), compression)


def positions(*paths):
    with Recording(paths) as bag:
        found = (deserialize(record) for record in bag.read(["/detections"]))
        return [herd.animals[0].pose.position.x for herd in found if herd and herd.animals], bag.warnings


def test_a_ros1_bag_is_tracked_with_its_old_transforms_and_detections(gevo):
    types = store("ROS1_NOETIC")
    types.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf/msg/tfMessage"))
    messages = []
    for time, topic, message in walk("vision_msgs/msg/Detection3DArray", types):
        if topic == "/detections":
            message.header.frame_id, message.detections[0].results[0].pose.pose.position.y = "/camera", -1
            pose = {"header": header(time, "/map"), "child_frame_id": "/camera", "transform": ((0, 3), UPRIGHT)}
            messages.append((time, "tf", build("tf/msg/tfMessage", ([pose],), types)))
        messages.append((time, topic, message))
    assert_tracked(gevo, write_ros1(Path("old.bag"), messages))


@pytest.mark.parametrize("compression", [None, "BZ2", "LZ4"])
def test_a_ros1_bag_reads_whole_and_gives_its_beginning_if_cut_short(tmp_path, compression):
    file, expected = ros1_herd(tmp_path / "herd.bag", compression), [5 + frame / 10 for frame in range(40)]
    assert positions(file) == positions(tmp_path) == (expected, [])
    with Recording([file]) as bag:
        assert (bag.topics["/detections"].count, bag.start, bag.end) == (40, T0, T0 + 39 * TICK)
    file.write_bytes(file.read_bytes()[: int(0.6 * file.stat().st_size)])
    found, warnings = positions(file)
    assert 10 < len(found) < 40
    assert found == expected[: len(found)]
    assert "cut short" in warnings[0]


def test_a_killed_ros1_recorder_leaves_its_last_chunk_without_sizes(tmp_path):
    data = bytearray(ros1_herd(tmp_path / "herd.bag").read_bytes())
    size = data.rindex(b"size=") + 5
    end = size + 8 + int.from_bytes(data[size : size + 4], "little")
    data[size : size + 8] = bytes(8)
    (active := tmp_path / "herd.bag.active").write_bytes(data[:end])
    assert len(positions(active)[0]) == 40


def test_any_damage_to_a_ros1_bag_gives_messages_or_a_bag_error(tmp_path):
    file, noise, survivors = ros1_herd(tmp_path / "herd.bag"), random.Random(0), 0
    whole = np.frombuffer(file.read_bytes(), np.uint8)
    for _ in range(25):
        data = whole.copy()
        data[noise.sample(range(len(data)), 10)] = noise.randrange(256)
        file.write_bytes(data.tobytes())
        with suppress(BagError), Recording([file]) as bag:
            survivors += any([deserialize(record) for record in bag.read(bag.topics)])  # noqa: C419
    assert survivors > 10
