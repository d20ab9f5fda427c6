"""A later argument wins over a parameter file, whatever the order of the file's blocks."""

import json

import pytest
from ros_kit import Watched, network, private_domain

from gevo_ros.parameters.arguments import plain_files


def file_of(path, blocks):
    path.write_text(json.dumps({pattern: {"ros__parameters": values} for pattern, values in blocks.items()}))
    return ["--params-file", str(path)]


def as_rclpy_reads(arguments):
    import rclpy

    context, faults = rclpy.Context(), []
    with private_domain(), plain_files(["--ros-args", *arguments], "tracker", faults) as plain:
        rclpy.init(args=plain, context=context)
        try:
            node = rclpy.create_node("tracker", context=context, automatically_declare_parameters_from_overrides=True)
            values = {name: node.get_parameter(name).value for name in ("link.key_file", "rate")}
            node.destroy_node()
        finally:
            context.shutdown()
    assert not faults
    return values


@pytest.mark.parametrize("patterns", [("/r1/tracker", "/**"), ("/**", "/r1/tracker")])
@pytest.mark.parametrize("later", ["-p", "/r1/tracker", "/**", "/r2/tracker"])
def test_a_later_argument_wins_if_it_is_for_this_node(tmp_path, patterns, later):
    blocks = {pattern: {"link.key_file": f"block {at}", "rate": at} for at, pattern in enumerate(patterns)}
    given = ["-p", "link.key_file:=given"]
    given = given if later == "-p" else file_of(tmp_path / "later.yaml", {later: {"link": {"key_file": "given"}}})
    values = as_rclpy_reads(["-r", "__ns:=/r1", *file_of(tmp_path / "first.yaml", blocks), *given])
    assert values == {"link.key_file": "block 1" if later == "/r2/tracker" else "given", "rate": 1}


@pytest.mark.parametrize(
    ("remapping", "name"),
    [
        ([], "/tracker"),
        (["__ns:=/", "__name:=mine"], "/mine"),
        (["__ns:=/a/b", "__ns:=/c", "other:__node:=x", "tracker:__node:=mine", "__node:=y"], "/a/b/mine"),
        (["tracker:__ns:=/a", "mine:__ns:=/b", "__node:=mine"], "/b/mine"),
    ],
)
def test_the_node_is_known_by_its_remapped_name(tmp_path, remapping, name):
    first = file_of(tmp_path / "first.yaml", {name: {"rate": 1}, "/**": {"link.key_file": "file"}})
    later = file_of(tmp_path / "later.yaml", {name: {"link.key_file": "given"}})
    rules = [part for rule in remapping for part in ("-r", rule)]
    assert as_rclpy_reads([*rules, *first, *later])["link.key_file"] == "given"


def test_a_value_for_another_node_takes_nothing_from_the_file(tmp_path):
    file = file_of(tmp_path / "first.yaml", {"/**": {"link.key_file": "file", "rate": 1}, "/tracker": {"rate": 2}})
    given = ["-p", "other:link.key_file:=given", "-p", "tracker:rate:=3"]
    assert as_rclpy_reads([*file, *given]) == {"link.key_file": "file", "rate": 3}


def test_a_node_started_as_by_the_launch_file_has_the_key_and_the_clock_that_it_was_given(tmp_path):
    (key := tmp_path / "fleet.key").write_text("fleet")
    common = {"use_sim_time": True, "link": {"transport": "topic", "key_file": ""}}
    file_of(file := tmp_path / "fleet.yaml", {"/r1/tracker": {"rate": 5.0}, "/**": common})
    radio = {"link.transport": "serial", "link.address": f"{tmp_path / 'radio'}:57600", "link.key_file": str(key)}
    with network() as (port, processes):
        process = processes.node("tracker_node", "r1", radio | {"use_sim_time": False}, file=file)
        node = Watched(port, "r1")
        assert {name: node.get(name).string_value for name in radio} == radio
        assert (node.get("use_sim_time").bool_value, node.get("rate").double_value) == (False, 5.0)
        assert "enough to guess" in process.output
