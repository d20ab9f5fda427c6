"""Programs, scripts and parameter files that were written for the release keep working. Things may be added."""

import importlib.util
import json
import re
from pathlib import Path

import pytest
import surface

from gevo_ros.nodes.launching import OVERRIDES
from gevo_ros.parameters.blocks import read_fleet

ROOT = Path(__file__).resolve().parents[2]
STORED = Path(__file__).parent / "b02c0d1"
RELEASED = json.loads((STORED / "surface.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_a_call_that_worked_still_does(name):
    then, now = RELEASED["signatures"][name], surface.arguments(name)
    if name.startswith("settings:"):  # Their fields are passed by name, and their defaults are tested below.
        assert {each.partition("=")[0] for each in then} <= {each.partition("=")[0] for each in now}
        return
    positional = [each for each in then if not each.startswith("*")]
    assert now[: len(positional)] == positional
    assert set(then) <= set(now)
    assert all("=" in each for each in set(now) - set(then))


@pytest.mark.parametrize("name", ["reduction:CiSolution", "codec:Counts", "evaluation.metrics:Gospa"])
def test_a_result_still_unpacks_into_as_many_values(name):
    assert list(surface.find(name)._fields) == RELEASED["signatures"][name]


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_command_keeps_its_flags_and_requires_no_new_one(command):
    then, now = dict(RELEASED["flags"][command]), surface.flags(command)
    if command == "compare":  # It may draw more curves.
        assert set(then.pop("--reductions")[1].split(",")) <= set(now["--reductions"][1].split(","))
    assert {flag: now.get(flag) for flag in then} == then
    assert not [flag for flag, (*_, required) in now.items() if required and flag not in then]


def test_each_parameter_keeps_its_default_and_takes_what_it_took():
    parameters = surface.parameters()
    for name, then in RELEASED["parameters"].items():
        now = parameters[name]
        assert (now["default"], type(now["default"])) == (then["default"], type(then["default"])), name
        assert set(then["choices"]) <= set(now["choices"]), name
        assert bool(then["choices"]) or not now["choices"], name
        if now["limits"]:
            assert now["limits"][0] <= then["limits"][0] <= then["limits"][1] <= now["limits"][1], name


@pytest.mark.parametrize("name", RELEASED["messages"])
def test_a_message_has_not_changed_by_a_single_field(name):
    assert surface.layout(ROOT / "msg" / name) == RELEASED["messages"][name]


def test_the_programs_modules_and_launch_arguments_are_there():
    recipe = (ROOT / "CMakeLists.txt").read_text(encoding="utf-8")
    assert [name for name in RELEASED["programs"] if f"install_program({name} " not in recipe] == []
    for module in RELEASED["modules"]:
        source = Path(importlib.util.find_spec(f"gevo_ros.{module}").origin).read_text(encoding="utf-8")
        assert '__name__ == "__main__"' in source, module
    for name, arguments in RELEASED["launch"].items():
        source = (ROOT / "launch" / name).read_text(encoding="utf-8")
        declared = re.findall(r'DeclareLaunchArgument\(\s*"(\w+)"', source)
        assert set(arguments) <= {*declared, *(OVERRIDES if "in OVERRIDES" in source else ())}, name


@pytest.mark.parametrize("name", RELEASED["config"])
def test_a_parameter_file_gives_the_same_agents_with_the_same_settings(name):
    blocks = read_fleet(STORED / "config" / name)
    agents = {f"{block.namespace.rstrip('/')}/{block.node}": surface.changed(block.settings) for block in blocks}
    assert agents == RELEASED["config"][name]


@pytest.mark.parametrize("name", RELEASED["config"])
def test_todays_copy_of_a_parameter_file_still_sends_format_1_on_topics(name):
    assert not any(block.settings.link.compact for block in read_fleet(ROOT / "config" / name))
