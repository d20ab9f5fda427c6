"""The shipped configurations on the recordings in ../shared/data."""

import math
from itertools import accumulate
from pathlib import Path

import pytest

from gevo_ros.bags.events import Step
from gevo_ros.evaluation.trial import measure
from gevo_ros.parameters.blocks import read_fleet
from gevo_ros.transports.simulated import Radio

ROOT = Path(__file__).resolve().parents[2]


def replay(name, config, *overrides, seconds=math.inf, judge=measure):
    pytest.importorskip("rosbags")
    from gevo_ros.bags.reader import Recording
    from gevo_ros.bags.replay import Replay

    bag = ROOT.parent / "shared" / "data" / name
    if not bag.is_dir():
        pytest.skip(f"the recording {bag} is absent, and may not be shipped")
    blocks = read_fleet(ROOT / "config" / config, overrides)
    with Recording([bag]) as recording:
        return judge(Replay(recording, blocks, Radio(), duration=seconds).run(), len(blocks))


def test_five_real_robots_hold_nearly_as_much_as_a_centre():
    scores = replay("mrclam6", "mrclam.yaml").scores
    assert scores.held >= 0.36
    assert scores.rmse <= 0.16
    assert scores.false <= 0.05


def test_gevo_beats_whole_estimates_on_the_same_budget_in_the_yard():
    gevo, full = replay("yard", "yard.yaml"), replay("yard", "yard.yaml", "reduction=full")
    assert max(gevo.peak_bytes_per_second + full.peak_bytes_per_second) <= 2450
    assert min(full.bytes_per_second) > 0.9 * 2450
    assert gevo.scores.held > 0.99
    assert gevo.scores.rmse <= min(0.105, 0.70 * full.scores.rmse)


def test_seven_cameras_hold_a_crowd_on_half_the_bytes_of_full_exchange():
    result = replay("wildtrack", "wildtrack.yaml")

    def sends_twice_as_much(events, _):
        """Ends the replay as soon as it has, since the rest could only add to it."""
        totals = accumulate(event.output.cost for event in events if isinstance(event, Step))
        return any(sum(result.bytes_per_second) * result.seconds <= 0.5 * total for total in totals)

    assert replay("wildtrack", "wildtrack.yaml", "reduction=full", "link.bytes_per_second=0", judge=sends_twice_as_much)
    assert max(result.peak_bytes_per_second) <= 2100
    assert result.scores.held >= 0.97
    assert result.scores.gospa <= 1.15


def test_one_car_reaches_its_hota_on_real_detections():
    assert replay("kitti", "kitti.yaml").scores.hota >= 75.5


@pytest.mark.parametrize(("wire", "budget"), [(2, 600), (3, 200)])
def test_a_second_car_on_a_thin_link_adds_to_the_firsts_hota(wire, budget):
    """The first sequence alone, to be quick."""
    link = "link.transport=udp", f"link.format={wire}", f"link.bytes_per_second={budget}"
    shared, alone = (replay("v2v4real", "v2v4real.yaml", *more, seconds=1000) for more in (link, ["reduction=none"]))
    assert max(shared.peak_bytes_per_second) <= budget
    assert shared.scores.hota >= alone.scores.hota + 3
