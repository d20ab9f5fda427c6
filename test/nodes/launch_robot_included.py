"""launch_testing test of robot.launch.py within other launch files; test_launch_files.py runs it."""

import unittest

from launch.actions import GroupAction
from launch_kit import FOLDER, TestExit, included  # noqa: F401
from launch_ros.actions import SetParameter
from launch_testing.actions import ReadyToTest
from ros_kit import Port, Watched

from launch import LaunchDescription

RADIO = f"{FOLDER / 'radio'}:57600"
REVERSE = """
/on_radio/tracker: {ros__parameters: {rate: 5.0}}
/**: {ros__parameters: {use_sim_time: true, link: {transport: topic, address: "", key_file: ""}}}
"""


def generate_test_description():
    (file := FOLDER / "robot.yaml").write_text("/**:\n  ros__parameters: {use_sim_time: true, peers: []}\n")
    (reverse := FOLDER / "reverse.yaml").write_text(REVERSE)
    (key := FOLDER / "fleet.key").write_text("a secret of more than 16 bytes")
    radio = {"transport": "serial", "address": RADIO, "key_file": key}
    groups = [
        [included("robot.launch.py", namespace="by_file", params_file=file)],
        [SetParameter("use_sim_time", True), included("robot.launch.py", namespace="by_parent")],
        [included("robot.launch.py", namespace="by_argument", params_file=file, use_sim_time="false")],
        [included("robot.launch.py", namespace="on_radio", params_file=reverse, use_sim_time="false", **radio)],
    ]
    return LaunchDescription([*map(GroupAction, groups), ReadyToTest()])


class TestIncluded(unittest.TestCase):
    def test_only_an_argument_that_is_given_overrides_the_file_and_the_parent(self):
        with Port("test") as port:
            nodes = [Watched(port, name) for name in ("by_file", "by_parent", "by_argument", "on_radio")]
            assert [node.get("use_sim_time").bool_value for node in nodes] == [True, True, False, False]
            link = [nodes[-1].get(f"link.{name}").string_value for name in ("transport", "address", "key_file")]
            assert link == ["serial", RADIO, str(FOLDER / "fleet.key")]
