"""What the launch_testing tests share."""

import tempfile
import unittest
from pathlib import Path

from ament_index_python import get_package_share_path
from launch.actions import IncludeLaunchDescription
from launch_testing import asserts, post_shutdown_test
from launch_testing.actions import ReadyToTest

from launch import LaunchDescription

_folder = tempfile.TemporaryDirectory()
FOLDER = Path(_folder.name)


def included(name, **arguments):
    """Include an installed launch file, as a user's own would."""
    file = get_package_share_path("gevo_ros") / "launch" / name
    arguments = [(key, str(value)) for key, value in arguments.items()]
    return IncludeLaunchDescription(str(file), launch_arguments=arguments)


def launched(name, **arguments):
    return LaunchDescription([included(name, **arguments), ReadyToTest()])


@post_shutdown_test()
class TestExit(unittest.TestCase):
    def test_every_process_ended_with_code_0(self, proc_info):
        asserts.assertExitCodes(proc_info)
