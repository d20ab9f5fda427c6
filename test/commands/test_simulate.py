import shlex
import subprocess
import sys
from pathlib import Path

import pytest

WITHOUT_ROS = "import sys; sys.modules['rclpy'] = None; from gevo_ros.cli import main; sys.exit(main())"


def test_a_first_result_needs_no_ros_and_the_printed_command_repeats_it(gevo):
    command = [sys.executable, "-c", WITHOUT_ROS, "simulate", "my sample", "--duration", "5"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    assert Path("my sample/report.html").read_text(encoding="utf-8").count("<td>helped</td>") == 5
    _, printed, _, *tables = done.stdout.splitlines()
    assert gevo(*shlex.split(printed)[1:], "--expect", "station.held>0.8,rmse<0.2") == 0
    assert gevo.out.splitlines() == tables


@pytest.mark.parametrize(
    ("mine", "arguments", "said"),
    [
        ("fleet.yaml", (".",), "add --force"),
        ("fleet.yaml", ("fleet.yaml",), "not a folder"),
        ("bag", (".", "--force"), "not a bag"),
    ],
)
def test_nothing_of_the_users_is_replaced(gevo, mine, arguments, said):
    Path(mine).write_text("mine")
    assert gevo("simulate", *arguments) == 2
    assert said in gevo.err
    assert Path(mine).read_text() == "mine"
