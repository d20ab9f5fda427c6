"""The launch files under launch_testing, and their choice of nodes, which needs no ROS."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from gevo_ros.nodes.launching import fleet_nodes, player_qos, robot_node, robot_overrides
from gevo_ros.nodes.processes import private_domain
from gevo_ros.resources import resource
from gevo_ros.settings import SettingsError

HERE = Path(__file__).parent


@pytest.mark.parametrize(
    "case", ["robot", "robot_included", "simulated_fleet", "bag_fleet player:=gevo", "bag_fleet player:=rosbag2"]
)
def test_under_launch_testing(case, tmp_path):
    name, *arguments = case.split()
    pytest.importorskip("launch_testing", reason="launch is not on PyPI; test_live_fleet.py checks the same behaviour")
    if "gevo_ros" not in pytest.importorskip("ament_index_python").get_packages_with_prefixes():
        pytest.skip("launch files need gevo_ros built with colcon and sourced")
    if name == "bag_fleet":
        pytest.importorskip("rosbags", reason="writing the test's bag needs rosbags, which is on PyPI")
    if "player:=rosbag2" in arguments:
        pytest.importorskip("ros2bag", reason="rosbag2 is not on PyPI")
    # Through launch_testing's own runner, since its pytest plugin does not load under pytest 9.
    command = [sys.executable, "-m", "launch_testing.launch_test", str(HERE / f"launch_{name}.py"), *arguments]
    path = os.pathsep.join([str(HERE), os.environ.get("PYTHONPATH", "")])
    with private_domain():
        environment = os.environ | {"PYTHONPATH": path, "ROS_LOG_DIR": str(tmp_path)}
        run = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120, check=False
        )
    assert run.returncode == 0, run.stdout + run.stderr
    assert run.stderr.count("Ran 1 test") == 2


def file_of(tmp_path, *patterns):
    (file := tmp_path / "params.yaml").write_text("".join(f"{p}:\n  ros__parameters: {{rate: 5}}\n" for p in patterns))
    return file


@pytest.mark.parametrize(
    ("patterns", "expected"),
    [
        (["/**"], ("tracker_node", "/r1", "tracker")),
        (["/**/tracker_node"], ("tracker_node", "/r1", "tracker_node")),
        (["/**", "/r2/tracker", "/r1/mine"], ("tracker_node", "/r1", "mine")),
        (["/**", "/r2/tracker"], ("tracker_node", "/r1", "tracker")),
        (["/**", "/base/fusion"], ("tracker_node", "/r1", "tracker")),
        (["/r1/fusion"], ("fusion_node", "/r1", "fusion")),
    ],
)
def test_a_robot_takes_the_node_name_that_its_file_uses(tmp_path, patterns, expected):
    assert robot_node(file_of(tmp_path, *patterns), "r1") == expected


def test_a_file_that_would_not_apply_is_refused(tmp_path):
    with pytest.raises(SettingsError, match="no block for the namespace /r1, only /r2/tracker"):
        robot_node(file_of(tmp_path, "/r2/tracker"), "r1")


def test_a_fleet_has_a_node_for_each_block(tmp_path):
    nodes = fleet_nodes(file_of(tmp_path, "/**", "/a/tracker", "/base/fusion"))
    assert nodes == [("tracker_node", "/a", "tracker"), ("fusion_node", "/base", "fusion")]


def test_rosbag2_is_told_to_latch_the_static_transforms_of_the_fleet_and_of_each_robot(tmp_path):
    overrides = player_qos(fleet_nodes(file_of(tmp_path, "/a/tracker", "/site/b/tracker", "/tracker")))
    assert set(overrides) == {"/tf_static", "/a/tf_static", "/site/b/tf_static"}
    assert {profile["durability"] for profile in overrides.values()} == {"transient_local"}


def test_only_the_arguments_that_are_given_override_parameters():
    unset = dict.fromkeys(("use_sim_time", "transport", "address", "key_file"), "")
    assert robot_overrides(unset) == {}
    given = unset | {"use_sim_time": "False", "transport": "udp", "address": "127.255.255.255:7000"}
    assert robot_overrides(given) == {
        "use_sim_time": False,
        "link.transport": "udp",
        "link.address": "127.255.255.255:7000",
    }
    with pytest.raises(SettingsError, match="use_sim_time is 'maybe'; use true or false"):
        robot_overrides(unset | {"use_sim_time": "maybe"})


def test_the_default_file_serves_any_namespace():
    assert robot_node(resource("config") / "tracker.yaml", "") == ("tracker_node", "/", "tracker")
