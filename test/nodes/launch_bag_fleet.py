"""launch_testing test of bag_fleet.launch.py; test_launch_files.py runs it, and names the player."""

import unittest

from fleet_checks import FLEET_FILE, check_bag_fleet, write_fleet_bag
from launch_kit import FOLDER, TestExit, launched  # noqa: F401
from ros_kit import Port


def generate_test_description():
    (file := FOLDER / "fleet.yaml").write_text(FLEET_FILE)
    write_fleet_bag(FOLDER / "bag")
    return launched("bag_fleet.launch.py", bag=FOLDER / "bag", params_file=file)


class TestBagFleet(unittest.TestCase):
    def test_all_hold_both_targets(self):
        with Port("test") as port:
            check_bag_fleet(port)
