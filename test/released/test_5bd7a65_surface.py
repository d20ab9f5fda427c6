"""What was written for release 5bd7a65 keeps working, by the same rules as for the first release.

Everything in `5bd7a65/` was made by the release of that commit. Never regenerate it, or edit it to make a test pass.

- `surface.json`: its documented surface, as `kit/surface.py` describes it. `truth` has the carts' first states.
- `config/`: its parameter files.
- `ci_1/`, `ci_2/`, `dkf_1/` and `dkf_2/`: its `gevo replay --out` under each rule and in each format. For 3 s robots a
  and b each see three of four carts, sharply in x and in y, and a station only listens.
- `framing.json`: eight frames, and what its `udp` and `serial` links wrote for each, with and without a key.
"""

import json
from pathlib import Path

import pytest
import test_released_surface as rules

STORED = Path(__file__).parent / "5bd7a65"
RELEASED = json.loads((STORED / "surface.json").read_text(encoding="utf-8"))


@pytest.fixture(autouse=True)
def _this_release(monkeypatch):
    monkeypatch.setattr(rules, "STORED", STORED)
    monkeypatch.setattr(rules, "RELEASED", RELEASED)


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_a_call_that_worked_still_does(name):
    rules.test_a_call_that_worked_still_does(name)


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_command_keeps_its_flags_and_requires_no_new_one(command):
    rules.test_a_command_keeps_its_flags_and_requires_no_new_one(command)


def test_each_parameter_keeps_its_default_and_takes_what_it_took():
    rules.test_each_parameter_keeps_its_default_and_takes_what_it_took()


@pytest.mark.parametrize("name", RELEASED["messages"])
def test_a_message_has_not_changed_by_a_single_field(name):
    rules.test_a_message_has_not_changed_by_a_single_field(name)


def test_the_programs_modules_and_launch_arguments_are_there():
    rules.test_the_programs_modules_and_launch_arguments_are_there()


@pytest.mark.parametrize("name", RELEASED["config"])
def test_a_parameter_file_gives_the_same_agents_with_the_same_settings(name):
    rules.test_a_parameter_file_gives_the_same_agents_with_the_same_settings(name)
