"""The release's bags open, and its robots can be in one fleet with today's."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from agent_kit import SHARP_X, Bot, World, errors, grid, sensor, settings
from bag_builder import read
from plain_decoder import decode

from gevo_ros.agent import Agent
from gevo_ros.bags.cdr import make, serialize
from gevo_ros.inputs.names import stamp_from
from gevo_ros.outputs.messages import as_estimate_array, packet_from

STORED = Path(__file__).parent / "b02c0d1"
RELEASED = json.loads((STORED / "surface.json").read_text(encoding="utf-8"))
END, TRUTH = RELEASED["truth"]["stamp"], np.array(RELEASED["truth"]["states"])


def hearing(rule, **values):
    """Return today's station, after all that the release's robots said."""
    station = Agent(settings("station", inputs=(), fusion=rule, model__noise=0.3, **values))
    for time, message in read(STORED / rule, "/gevo/estimates"):
        station.hear(packet_from(message), time)
    return station


def in_order(states):
    return np.lexsort((np.asarray(states)[:, :2] / 30).round().T)


@pytest.mark.parametrize("rule", ["ci", "dkf"])
def test_todays_agent_tracks_from_the_releases_packets(rule):
    station = hearing(rule)
    tracks, status = station.tracks(END), station.status(END)
    assert tracks.classes == 3 * ("cart",)
    assert errors(tracks, TRUTH[:, :2]).max() < 0.15
    assert (status.drops, [(peer.name, peer.problem) for peer in status.peers]) == ({}, [("a", ""), ("b", "")])


@pytest.mark.parametrize("rule", ["ci", "dkf"])
def test_it_agrees_with_the_releases_station_and_claims_no_more(rule):
    message = read(STORED / rule, "/station/tracks")[-1][1]
    states = np.array([track.state for track in message.tracks])
    covariances = np.array([track.covariance.reshape(4, 4) for track in message.tracks])[in_order(states)]
    tracks = hearing(rule).tracks(stamp_from(message.header.stamp))
    order = in_order(tracks.states)
    np.testing.assert_allclose(tracks.states[order, :2], states[in_order(states), :2], atol=0.05)
    ratios = np.trace(tracks.covariances[order, :2, :2], 0, 1, 2) / np.trace(covariances[:, :2, :2], 0, 1, 2)
    assert 0.8 < ratios.min() <= ratios.max() < 2


def test_the_releases_tracks_serve_as_an_input_and_its_json_keys_stay(gevo):
    arguments = "--set", "inputs=[/a/tracks]", "--truth", "/a/tracks", "--json"
    assert gevo("replay", STORED / "ci", *arguments) == 0
    summary = json.loads(gevo.out)
    (agent,) = summary["agents"].values()
    assert set(RELEASED["json"]["fleet"]) <= set(summary)
    assert set(RELEASED["json"]["agent"]) <= set(agent)
    assert (summary["tracks"], summary["dropped"], summary["false"]) == (3, 0, 0)
    assert summary["held"] > 0.9


def test_echo_reads_the_releases_bag(gevo):
    assert gevo("echo", STORED / "ci") == 0
    assert gevo.out.count(": session") == len(read(STORED / "ci", "/gevo/estimates")) > 40
    assert "cannot be decoded" not in gevo.out


def test_the_plain_decoder_finds_the_targets_in_todays_default_packets():
    points = grid(4) + 1000
    look = sensor(points, SHARP_X, classes=tuple("pqrs"))
    boxed = {"sizes": np.ones((4, 3)), "scores": np.full(4, 0.9), "headings": np.zeros(4)}
    bot = Bot("a", lambda t: replace(look(t), **boxed))
    World(bot).run(1.5)
    states, updates = {}, 0
    for packet in bot.sent:
        for track in decode(bytes(serialize(as_estimate_array(packet, make))))["tracks"]:
            if "announcement" in track["set"]:
                states[track["id"]] = [*points["pqrs".index(track["class"])], 0, 0]
            if "state" in track:
                np.testing.assert_allclose(track["state"], states[track["id"]], atol=1e-3)
            elif "psi" in track:
                np.testing.assert_allclose(track["values"], np.dot(track["psi"], states[track["id"]]), atol=1e-2)
            updates += "announcement" not in track["set"]
    assert len(states) == 4
    assert updates > 20
