"""launch_testing test of simulated_fleet.launch.py; test_launch_files.py runs it."""

import unittest

from fleet_checks import check_simulated_fleet
from launch_kit import TestExit, launched  # noqa: F401
from ros_kit import Port


def generate_test_description():
    return launched("simulated_fleet.launch.py", robots=2, targets=4)


class TestSimulatedFleet(unittest.TestCase):
    def test_all_share_one_picture(self):
        with Port("test") as port:
            check_simulated_fleet(port)
