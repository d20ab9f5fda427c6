"""One of a robot's own inputs is mounted wrongly, or stamps late (F4, F5)."""

import re

import pytest
from agent_kit import at, settings
from plaza_kit import detector, walkers

from gevo_ros.agent import Agent

WALKERS, CARS = walkers(8), walkers(8, side=200.0, speed=8.0)


def problems(*looks):
    agent = Agent(settings(inputs=("front", "left", "right")[: len(looks)], model__speed=8.0))
    for tick in range(30):
        for look in looks:
            agent.observe(look(tick / 10), at(tick / 10))
    return agent.status(at(2.9)).problems


@pytest.mark.parametrize("wrong", range(3))
def test_only_the_input_that_is_mounted_wrongly_is_named(wrong):
    (problem,) = problems(*(detector(WALKERS, i, (3.0, 0.0) * (i == wrong), source=i) for i in range(3)))
    assert problem.startswith(("front", "left", "right")[wrong] + ": ")
    assert float(re.search(r"([\d.]+) m off; check its mounting", problem)[1]) == pytest.approx(3.0, abs=0.15)


def test_of_two_inputs_that_disagree_both_are_named_once():
    (problem,) = problems(detector(WALKERS, 0, source=0), detector(WALKERS, 1, (3.0, 0.0), source=1))
    assert problem.startswith("left: against front")


def test_an_input_that_stamps_late_is_named():
    late = detector(lambda t: CARS(t - 0.4), 2, source=2)
    (problem,) = problems(detector(CARS, 0, source=0), detector(CARS, 1, source=1), late)
    assert problem.startswith("right: ")
    assert "0.40 s" in problem


def test_inputs_that_see_different_targets_are_not_named():
    views = slice(0, 4), slice(4, 8)
    assert problems(*(detector(WALKERS, i, sees=view, source=i) for i, view in enumerate(views))) == ()
