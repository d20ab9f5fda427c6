import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from gevo_ros.evaluation.sample import write_sample

WITHOUT_ROS = "import sys; sys.modules['rclpy'] = None; from gevo_ros.cli import main; sys.exit(main())"


def test_a_first_result_needs_no_ros_and_the_printed_command_repeats_it(gevo):
    command = [sys.executable, "-c", WITHOUT_ROS, "simulate", "my sample", "--duration", "5"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    assert Path("my sample/report.html").read_text(encoding="utf-8").count("<td>helped</td>") == 5
    _, printed, _, *tables = done.stdout.splitlines()
    assert gevo(*shlex.split(printed)[1:], "--expect", "station.held>0.8,rmse<0.2") == 0
    assert gevo.out.splitlines() == tables


def test_the_bag_tells_rosbag2_to_latch_its_static_transforms(tmp_path):
    write_sample(tmp_path / "bag", 3.0, seed=0)
    metadata = yaml.safe_load((tmp_path / "bag/metadata.yaml").read_bytes())["rosbag2_bagfile_information"]
    topics = [entry["topic_metadata"] for entry in metadata["topics_with_message_count"]]
    offers = {topic["name"]: yaml.safe_load(topic["offered_qos_profiles"]) for topic in topics}
    (static,) = offers.pop("/tf_static")
    assert (static["reliability"], static["durability"]) == (1, 1)  # rmw's numbers for reliable and transient local.
    assert not any(offers.values())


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
