"""The lottery's judge, on fleets whose tracks are written out here.

Robots a and b stand 10 m apart and see 12 m. Of the three targets a sees `BOTH`: a wall hides `HIDDEN` from it, and
`FAR` is out of its reach. b sees all three.
"""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.lottery import draw
from benchmarks.lottery_judge import Snapshot, judge
from gevo_ros.evaluation.world import Sensor
from gevo_ros.values import Tracks

A, B = Sensor("a", (0.0, 0.0), 12.0, 10.0, 0.1), Sensor("b", (10.0, 0.0), 12.0, 10.0, 0.1)
WALLS = np.array([[(-1.0, 2.0), (1.0, 2.0)]])
ALL = BOTH, HIDDEN, FAR = (5, 0), (0, 5), (20, 0)


def tracks(*places, error=0.1, variance=0.005):
    """By default the NEES is 0.1² / 0.005 / 2 = 1."""
    k = len(places)
    states, ids = np.array([(x + error, y, 0, 0) for x, y in places]).reshape(k, 4), np.arange(k)
    covariances = np.tile(variance * np.eye(4), (k, 1, 1))
    return Tracks(0, 2, ids, states, covariances, ("",) * k, np.zeros((k, 3)), ids, ids < 0, ((),) * k)


def judged(*, sensors=(A, B), times=20, **changes):
    good = {"a_alone": tracks(BOTH), "b_alone": tracks(*ALL)} | dict.fromkeys(("a", "b", "station"), tracks(*ALL))
    pictures = list((good | changes).values())
    return judge([Snapshot(np.array(ALL, dtype=float), pictures[:2], pictures[2:])] * times, sensors, WALLS, 1.0)


def test_a_fleet_in_which_all_know_all_keeps_every_promise():
    assert judged() == pytest.approx((1, 1, 1, 0, 0, 1, 1))
    assert judged().broken == []


@pytest.mark.parametrize(
    ("change", "promise", "figure", "value"),
    [
        ({"a": tracks(*ALL, error=0.12)}, "own view", "own_view", 1.2),
        ({"a": tracks(*ALL, (-5, 0))}, "own view", "own_view", math.sqrt(0.01 + 0.5) / 0.1),
        ({"a": tracks(HIDDEN, FAR)}, "own view", "own_view", math.sqrt(0.5) / 0.1),
        ({"a": tracks(BOTH, HIDDEN)}, "beyond reach", "beyond_reach", 3 / 4),
        ({"station": tracks()}, "beyond reach", "beyond_reach", 1 / 4),
        ({"a": tracks(BOTH, FAR)}, "behind walls", "behind_walls", 0),
        ({"station": tracks(*ALL, (5, 0.5))}, "false tracks", "false_at_station", 1),
        ({"station": tracks(*ALL, variance=0.001)}, "covariances", "anees", (1 + 1 + 5) / 3),
    ],
)
def test_each_fault_breaks_its_own_promise_and_no_other(change, promise, figure, value):
    figures = judged(**change)
    assert figures.broken == [promise]
    assert getattr(figures, figure) == pytest.approx(value)


def test_sharing_is_not_blamed_for_what_was_as_bad_alone():
    haunted = tracks(*ALL, (15, 0))
    assert judged(b_alone=haunted, b=haunted, station=haunted).broken == []
    assert judged(a_alone=tracks(BOTH, variance=0.001), station=tracks(*ALL, variance=0.001)).broken == []


def test_a_false_track_out_of_view_does_not_hurt_the_own_view():
    assert judged(a=tracks(*ALL, (0, 8), (-20, 0))).own_view == pytest.approx(1)


def test_a_robot_need_not_believe_a_peer_with_phantoms_nor_is_it_judged_on_a_few_chances():
    for excuse in ({"sensors": (A, replace(B, phantoms=1.0))}, {"times": 19}):
        figures = judged(a=tracks(BOTH, FAR), **excuse)
        assert math.isnan(figures.behind_walls)
        assert figures.broken == []


def test_a_seed_always_draws_the_same_fleet_and_dkf_only_for_independent_errors():
    tickets = [draw(seed) for seed in range(30)]
    assert (draw(7).sensors, str(draw(7))) == (tickets[7].sensors, str(tickets[7]))
    kinds = {(ticket.fusion, any(sensor.persistent for sensor in ticket.sensors)) for ticket in tickets}
    assert kinds == {("ci", True), ("ci", False), ("dkf", False)}
