"""launch_testing test of robot.launch.py; test_launch_files.py runs it."""

import unittest

from fleet_checks import ROBOT_FILE, check_robot
from launch_kit import FOLDER, TestExit, launched  # noqa: F401
from ros_kit import Port


def generate_test_description():
    (file := FOLDER / "robot.yaml").write_text(ROBOT_FILE)
    return launched("robot.launch.py", namespace="scout", params_file=file, use_sim_time="true")


class TestRobot(unittest.TestCase):
    def test_it_tracks(self):
        with Port("test") as port:
            check_robot(port)
