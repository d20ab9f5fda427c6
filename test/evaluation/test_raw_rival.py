"""The rival that broadcasts detections: it pays what it should, and is as good as it should be."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from gevo_ros.bags.events import Step
from gevo_ros.evaluation.raw import Sieve, detection_bytes, frame_cost, quantized, raw_agent
from gevo_ros.evaluation.simulator import Scene
from gevo_ros.evaluation.trial import measure, run_scene, simulate
from gevo_ros.settings import LinkSettings
from gevo_ros.transports.simulated import Radio
from gevo_ros.values import SECOND, Detections

SCENE = Scene(targets=5, seconds=6)


def run(budget, **faults):
    link = LinkSettings(bytes_per_second=budget, transport="udp")
    fleet = [replace(SCENE.settings(agent), link=link) for agent in range(SCENE.agents)]
    return list(run_scene(SCENE, fleet, Radio(**faults), partial(raw_agent, fleet)))


def test_sizes():
    assert [detection_bytes(*shape) for shape in ((2, 2), (2, 4), (3, 3))] == [8, 16, 14]
    assert frame_cost(240, LinkSettings()) == 240 + 212
    assert frame_cost(240, LinkSettings(transport="udp")) == 240 + 10 + 28
    assert frame_cost(240, LinkSettings(transport="udp", address="127.0.0.2:9,127.0.0.3:9")) == 2 * 278
    assert frame_cost(2000, LinkSettings(transport="udp")) == 2000 + 2 * 38


@pytest.mark.parametrize("d", [2, 3])
def test_detections_are_really_rounded_but_not_by_much(d):
    random = np.random.default_rng(d)
    axes = np.array([np.linalg.qr(one)[0] for one in random.normal(size=(50, d, d))])
    covariances = axes * random.uniform(0.1, 1, (50, 1, d)) ** 2 @ axes.swapaxes(1, 2)
    seen = Detections(1, random.uniform(-99, 99, (50, d)), covariances / 4, covariances * 3 / 4)
    heard = quantized(seen, d)
    assert 0.004 < np.abs(heard.values - seen.values).max() <= 0.005
    ratios = np.linalg.eigvals(np.linalg.solve(covariances, heard.covariances + heard.persistent)).real
    assert 0.01 < np.abs(np.log(ratios)).max() < 0.2
    assert heard.persistent == pytest.approx(3 * heard.covariances)


def test_the_sieve_keeps_the_strong_and_the_unscored_and_offers_thresholds_that_leave_some_out():
    def seen(*scores):
        return Detections(1, np.zeros((len(scores), 2)), np.zeros((len(scores), 2, 2)), scores=np.array(scores))

    sieve, alike = Sieve(0.5), Sieve()
    assert sieve(seen(0, 0.25, 0.5, 0.75, 1)).scores.tolist() == [0, 0.5, 0.75, 1]
    assert sieve.thresholds() == [0.251, 0.501]
    assert (alike.thresholds(), len(alike(seen(0.9, 0.9, 1)).values), alike.thresholds()) == ([], 3, [])


def test_with_no_limit_every_robot_is_a_centre_and_with_all_lost_it_is_alone():
    centre = simulate(SCENE, [replace(SCENE.settings(0), inputs=("a", "b", "c"))])
    alone = simulate(SCENE, [replace(SCENE.settings(agent), reduction="none") for agent in range(3)])
    assert measure(run(0), 3).scores.rmse == pytest.approx(centre.scores.rmse, rel=0.05)
    assert measure(run(0, loss=1), 3).scores.rmse == pytest.approx(alone.scores.rmse)
    assert measure(run(0, delay=0.3), 3).scores.rmse > 1.5 * centre.scores.rmse


def test_robots_send_whole_frames_in_turn_as_often_as_the_budget_allows():
    sent = [event for event in run(260) if isinstance(event, Step) and event.output.packets]  # 78 bytes each 0.3 s.
    assert {event.output.cost for event in sent} == {5 * 8 + 38}
    assert [event.agent for event in sent] == [index % 3 for index in range(57)]
    assert set(np.diff([event.time for event in sent])) == {SECOND // 10}
