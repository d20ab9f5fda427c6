"""Short forms of the trials on radio links, in lockstep. The full ones run in real time, on a quiet machine."""

from pathlib import Path

import pytest

pytest.importorskip("gevo_ros.msg", reason="needs ROS 2 and the built messages: run `make test`")

from benchmarks import live_caps, live_radios, live_vs_replay
from gevo_ros.settings import LinkSettings

ROOT = Path(__file__).parents[2]
MRCLAM = ROOT.parent / "shared/data/mrclam6"


def test_five_keyed_nodes_each_spend_most_of_their_budget_and_no_more():
    rates = live_radios.broadcast(4.0, wire=2, lockstep=True)  # Two windows of the cap.
    assert len(rates) == 5
    assert 0.7 * live_radios.UDP_BUDGET < min(rates) <= max(rates) <= 1.05 * live_radios.UDP_BUDGET


def test_live_nodes_use_most_of_a_cap_on_frames_and_no_more():
    result = live_caps.capped("udp", 200.0, 2.0, 3.0, lockstep=True)
    assert 3 <= result.most_frames <= 4
    assert 200 < result.most_bytes <= 400
    assert result.live.held > 0.9


def test_the_fullest_window_is_found_wherever_it_starts():
    log = [(round(1e9 * t), size, 1.0) for t, size in [(0, 90), (2, 10), (2.5, 10), (3, 10), (5.5, 60), (6, 40)]]
    assert live_caps.most_in_a_window(log) == (100, 3)


def test_three_nodes_share_a_half_duplex_channel_and_outlive_an_unplugged_device():
    result = live_radios.serial(5.7, settling=2.0, budget=300.0, lockstep=True)
    assert result.live.frames == 3 * 57
    assert result.live.held > 0.95
    assert result.live.rmse < min(0.35, 1.5 * result.replay.rmse)  # Alone it is 0.45, and replay loses no frame.
    assert 0.5 * 300 < result.written <= 1.05 * 300  # Over three windows of the cap, with the last answers.
    assert result.collided < 0.25
    assert "plug the radio in" in result.complaint
    assert result.recovery < 2 * LinkSettings().announce_period


def test_nodes_whose_clocks_are_seconds_an_hour_and_fifty_years_apart_do_as_well_as_with_one():
    live, replay, report = live_radios.clocks(2.0, live_radios.CLOCKS, settling=1.5, lockstep=True)
    assert live.frames == replay.frames == 4 * 20
    assert live.held > 0.98
    assert live.rmse < min(0.3, 1.4 * replay.rmse)
    assert float(report["clock offset (s)"]) == pytest.approx(-50 * 365.25 * 86400, abs=0.1)


@pytest.mark.skipif(not MRCLAM.exists(), reason="needs the mrclam6 recording in ../shared/data")
def test_a_recording_through_five_nodes_on_udp_gives_what_replay_gives():
    stretch = (MRCLAM, ROOT / "config/mrclam.yaml", 45.0, 10.0)
    offline, online = live_vs_replay.replayed(*stretch, "udp"), live_vs_replay.live(*stretch, None, "udp")
    assert online.held > 0.6  # In this stretch the robots see most of each other. With no link it is 0.18.
    assert online.held == pytest.approx(offline.held, abs=0.05)
    assert online.rmse == pytest.approx(offline.rmse, rel=0.15)
