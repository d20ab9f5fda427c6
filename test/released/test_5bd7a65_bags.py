"""The bags of release 5bd7a65 open, and today's agent tracks from what its robots said in them."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from release_kit import Member

from gevo_ros.outputs.messages import frame_from_message, packet_from

read = pytest.importorskip("bag_builder", reason="needs the offline tools", exc_type=ImportError).read

STORED = Path(__file__).parent / "5bd7a65"
RELEASED = json.loads((STORED / "surface.json").read_text(encoding="utf-8"))
START, CARTS = RELEASED["truth"]["stamp"], np.array(RELEASED["truth"]["states"])
BAGS = ["ci_1", "ci_2", "dkf_1", "dkf_2"]


def said(bag):
    topic, convert = ("/gevo/estimates", packet_from) if bag.endswith("1") else ("/gevo/frames", frame_from_message)
    return [(time, asdict(convert(message))) for time, message in read(STORED / bag, topic)]


@pytest.mark.parametrize("bag", BAGS)
def test_todays_station_tracks_from_the_releases_packets(bag):
    station = Member("station", bag.partition("_")[0])
    for now, packet in said(bag):
        station.hear([packet], now)
    tracks = station.tracks(now)
    order = np.argsort(tracks["states"][:, 0])
    assert [tracks["classes"][row] for row in order] == RELEASED["truth"]["classes"]
    errors = tracks["states"][order, :2] - CARTS[:, :2] - (now - START) / 1e9 * CARTS[:, 2:]
    deviations = np.sqrt(tracks["covariances"][order][:, (0, 1), (0, 1)])
    sharp = np.array([[True, False], [True, True], [True, True], [False, True]])  # Where some robot is good to 5 cm.
    assert np.abs(errors[sharp]).max() < 0.15
    assert deviations[sharp].max() < 0.15
    assert np.abs(errors).max() < 1.0
    assert np.abs(errors / deviations).max() < 3.5
    assert station.health(now) == ({}, (), {"a": "", "b": ""})


@pytest.mark.parametrize("bag", BAGS)
def test_echo_reads_every_packet(gevo, bag):
    assert gevo("echo", STORED / bag) == 0
    assert gevo.out.count(": session") == len(said(bag)) > 40
    assert "cannot be decoded" not in gevo.out


def test_the_releases_tracks_serve_as_an_input_and_its_json_keys_stay(gevo):
    assert gevo("replay", STORED / "dkf_2", "--set", "inputs=[/a/tracks]", "--truth", "/a/tracks", "--json") == 0
    summary = json.loads(gevo.out)
    (agent,) = summary["agents"].values()
    assert set(RELEASED["json"]["fleet"]) <= set(summary)
    assert set(RELEASED["json"]["agent"]) <= set(agent)
    assert (summary["tracks"], summary["dropped"]) == (4, 0)
    assert summary["held"] > 0.9
