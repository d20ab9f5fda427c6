from dataclasses import replace

import numpy as np
import pytest

from gevo_ros.bags.events import Jump, Step
from gevo_ros.evaluation.simulator import Scene
from gevo_ros.evaluation.trial import measure, simulate
from gevo_ros.transports.simulated import Radio
from gevo_ros.values import SECOND, Output, Packet

SCENE = Scene(targets=5, seconds=6.0)


def test_bytes_are_averaged_over_the_run_and_peak_over_two_seconds():
    empty = np.zeros(0)
    sent = Output((Packet(1, 0, 0, 0, 0, 0, (0, 0, 0), 2, 2, 0, b"", empty, empty, empty, empty),), cost=212)
    steps = [Step(round(seconds * SECOND), 0, sent) for seconds in (0, 2, 3, 3.9, 4, 100, 106)]
    result = measure([*steps[:5], Jump(), *steps[5:]], 2)
    assert result.seconds == 10
    assert result.bytes_per_second == pytest.approx((7 * 212 / 10, 0))
    assert result.peak_bytes_per_second == (3 * 212 / 2, 0)


def test_a_centre_with_every_sensor_is_consistent_and_scored_after_the_warm_up():
    result = simulate(replace(SCENE, seconds=20.0), [replace(SCENE.settings(0), inputs=("a", "b", "c"))])
    assert (result.scores.frames, result.scores.held) == (150, 1)
    assert result.scores.rmse < 0.06
    assert result.scores.anees == pytest.approx(1, abs=0.2)


def test_an_agent_beyond_the_sensors_knows_only_what_it_hears():
    settings = [*map(SCENE.settings, range(3)), replace(SCENE.settings(0), name="station", inputs=())]
    assert simulate(SCENE, settings).agents[3].held == 1
    assert simulate(SCENE, settings, Radio(loss=1.0)).agents[3].held == 0
