"""Short forms of the trials on radio links. The full ones hold the figures to their targets, on a quiet machine."""

from pathlib import Path

import pytest

pytest.importorskip("gevo_ros.msg", reason="needs ROS 2 and the built messages: run `make test`")

from benchmarks import live_radios, live_vs_replay

ROOT = Path(__file__).parents[2]
MRCLAM = ROOT.parent / "shared/data/mrclam6"


def test_five_keyed_nodes_broadcast_within_their_budget():
    rates = live_radios.broadcast(1.9)  # Within one window of the cap.
    assert len(rates) == 5
    assert 0 < min(rates) <= max(rates) <= 1.05 * live_radios.UDP_BUDGET * 2 / 1.9


def test_three_nodes_share_a_half_duplex_channel_and_outlive_an_unplugged_device():
    result = live_radios.serial(2.0, settling=0.5, budget=300.0)
    assert result.live.held > 0.9
    assert result.live.rmse < 0.35  # Alone it is 0.45. A busy machine makes robots miss their turns.
    assert 0 < result.written <= 300 * 4 / 2.3  # The time lies within two windows of the cap.
    assert "plug the radio in" in result.complaint
    assert result.recovery < float("inf")


def test_nodes_whose_clocks_are_seconds_an_hour_and_fifty_years_apart_share_one_picture():
    live, _, report = live_radios.clocks(1.5, live_radios.CLOCKS, settling=1.0)
    assert live.held > 0.9
    assert live.rmse < 0.3
    assert float(report["clock offset (s)"]) == pytest.approx(-50 * 365.25 * 86400, abs=1.0)


@pytest.mark.skipif(not MRCLAM.exists(), reason="needs the mrclam6 recording in ../shared/data")
def test_a_recording_through_five_nodes_on_udp_gives_what_replay_gives():
    stretch = (MRCLAM, ROOT / "config/mrclam.yaml", 45.0, 10.0)
    offline, online = live_vs_replay.replayed(*stretch, "udp"), live_vs_replay.live(*stretch, 1.5, "udp")
    assert online.held > 0.6  # In this stretch the robots see most of each other.
    assert online.rmse == pytest.approx(offline.rmse, rel=0.3)
