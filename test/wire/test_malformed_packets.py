"""No packet may crash an agent or spoil its own tracks. GEVO_FUZZ sets the number of random packets."""

import os
import random
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from agent_kit import SHARP_X, Bot, World, assert_same, assert_sound, at, grid, seen, sensor, settings

from gevo_ros.agent import Agent
from gevo_ros.wire.format1 import unpack

FUZZ = int(os.environ.get("GEVO_FUZZ", "5000"))
FLOATS = [0.0, -0.0, 1.0, -1.0, 1e-45, 1e-30, 1e-12, 2e-12, 1e-6, 2e-6, 1e-3, 1e5, 9e5, 9e8, 9e11, 3e38, np.inf, np.nan]
HEADER = {"version": 8, "flags": 8, "frame": 16, "session": 16, "sequence": 16, "dimensions": 2, "order": 2}


@cache
def healthy(rows=0, **values):
    """An announcement of three tracks at 0.2 s, then updates."""
    dimensions = values.get("model__dimensions", 2)
    points, R = np.c_[grid(3), np.zeros(3)][:, :dimensions], np.diag([0.05**2, 1.0, 0.1][:dimensions])
    bot = Bot("b", sensor(points, R, noise=0, classes=("car", "", "van")), link__rows=rows, **values)
    World(bot).run(0.7)
    return bot.sent


def put(packet, field, index, value):
    array = getattr(packet, field).copy()
    array[index] = value
    return replace(packet, **{field: array})


def with_rows(packet, m):
    return put(packet, "tracks", 0, int(packet.tracks[0]) & ~(15 << 14) | m << 14)


FAULTS = {
    "y too short": lambda p: replace(p, y=p.y[:-1]),
    "phi_k too long": lambda p: replace(p, phi_k=np.r_[p.phi_k, p.phi_k[:1]]),
    "indices too long": lambda p: replace(p, indices=np.r_[p.indices, np.zeros(1, np.uint8)]),
    "a track too many": lambda p: replace(p, tracks=np.r_[p.tracks, p.tracks[:1] + 9]),
    "no tracks": lambda p: replace(p, tracks=p.tracks[:0], y=p.y[:0], phi_k=p.phi_k[:0], indices=p.indices[:0]),
    "an id twice": lambda p: put(p, "tracks", 1, p.tracks[0]),
    "no rows": lambda p: with_rows(p, 0),
    "more rows than states": lambda p: with_rows(p, 14),
    "a class with no name": lambda p: put(p, "tracks", 0, int(p.tracks[0]) | 9 << 28),
    "NaN in y": lambda p: put(p, "y", 0, np.nan),
    "NaN in phi_k": lambda p: put(p, "phi_k", -1, np.nan),
    "infinity in y": lambda p: put(p, "y", -1, -np.inf),
    "a huge variance": lambda p: put(p, "phi_k", 0, 3e38),
    "a row of zeros": lambda p: put(p, "phi_k", slice(4), 0.0),
    "a vanishing variance": lambda p: replace(p, phi_k=p.phi_k * np.float32(1e-20)),
    "a million tracks": lambda p: replace(p, tracks=np.resize(p.tracks, 10**6)),
    "a megabyte of names": lambda p: replace(p, names=10**6 * b"x"),
}
REDUCED_FAULTS = {
    "an index out of range": lambda p: put(p, "indices", 0, 4),
    "an index twice": lambda p: put(p, "indices", slice(1, 3), 2),
    "a singular system": lambda p: put(put(p, "phi_k", slice(4), [1, 0, 0, 0]), "indices", 0, 3),
    "a reduced announcement": lambda p: put(p, "tracks", 0, int(p.tracks[0]) | 1 << 25),
}


@pytest.mark.parametrize(
    ("fault", "which"), [*((fault, 0) for fault in FAULTS), *((fault, 1) for fault in FAULTS | REDUCED_FAULTS)]
)
def test_a_malformed_packet_is_dropped_counted_and_costs_nothing_else(fault, which):
    packets = healthy(3)
    bad = (FAULTS | REDUCED_FAULTS)[fault](packets[which])
    with pytest.raises(ValueError, match=r"\w"):
        unpack(bad)
    agent, clean = Agent(settings()), Agent(settings())
    agent.hear(bad, at(0.6))
    for packet in packets:
        agent.hear(packet, at(0.6)), clean.hear(packet, at(0.6))
    status = agent.status(at(0.6))
    assert (status.tracks, status.drops) == (3, {"malformed packet": 1})
    assert "malformed" in status.peers[0].problem
    assert_same(agent.tracks(at(0.6)), clean.tracks(at(0.6)))


def mutate(packet, chance):
    """Change one thing, within what the message's types can carry."""
    field = chance.choice(["y", "y", "phi_k", "phi_k", "phi_k", "tracks", "tracks", "indices", "header", "names"])
    if field == "header":
        field = chance.choice([*HEADER, "origin", "stamp"])
        if field == "origin":
            return replace(packet, origin=tuple(chance.randrange(-(2**15), 2**15) for _ in range(3)))
        if field == "stamp":
            return replace(packet, stamp=packet.stamp + chance.choice([-1, 1]) * int(10 ** chance.uniform(0, 17.5)))
        return replace(packet, **{field: getattr(packet, field) ^ 1 << chance.randrange(HEADER[field])})
    if field == "names":
        return replace(packet, names=b"\0".join(chance.randbytes(chance.randrange(40)) for _ in range(4)))
    array, how = getattr(packet, field).copy(), chance.random()
    if how < 0.1 or not len(array):
        array = np.resize(array, chance.randrange(2 * len(array) + 2))
    elif how < 0.5 or array.dtype != np.float32:
        array.view(np.uint8)[chance.randrange(array.nbytes)] ^= 1 << chance.randrange(8)
    elif how < 0.8:
        array[chance.randrange(len(array))] = chance.choice(FLOATS)
    else:
        with np.errstate(all="ignore"):
            array *= np.float32(10 ** chance.uniform(-12, 12))
    return replace(packet, **{field: array})


def mutants(seeds, count, seed):
    chance = random.Random(seed)
    for _ in range(count):
        packet = chance.choice(seeds)
        for _ in range(chance.choice([1, 1, 2, 4])):
            packet = mutate(packet, chance)
        yield packet


def test_the_decoder_refuses_a_random_packet_or_gives_sound_estimates():
    seeds = [*healthy(1), *healthy(2), *healthy(3), *healthy(4), *healthy(reduction="dca")]
    seeds += healthy(5, model__dimensions=3, model__motion="ca")
    accepted = 0
    for packet in mutants(seeds, FUZZ, 0):
        try:
            contents = unpack(packet)
        except ValueError:
            continue
        accepted += 1
        for row in contents.rows():
            assert np.isfinite(row.y).all()
            assert (row.variances > 0).all()
            assert np.abs(row.psi @ row.psi.T - np.eye(len(row.y))).max(initial=0) < 1e-3
    assert 0.2 * FUZZ < accepted < 0.8 * FUZZ


@pytest.mark.parametrize(
    ("fusion", "reduction", "guard"),
    [("ci", "gevo", True), ("ci", "pco", False), ("le", "gevo", False), ("kf", "dca", False), ("dkf", "gevo", False)],
)
def test_an_agent_survives_random_packets_and_sends_only_sound_ones(fusion, reduction, guard):
    seeds = [packet for rows in (1, 2, 4) for packet in healthy(rows, fusion=fusion)[:2]]
    relay = "never" if fusion == "dkf" else "always"
    bot = Bot(fusion=fusion, reduction=reduction, link__guard=guard, link__relay=relay)
    bot.look = sensor([*grid(3), [-500, -500]], SHARP_X)
    world = World(bot, times=np.arange(FUZZ // 100) / 10)
    for i, packet in enumerate(mutants([replace(each, stamp=at(0)) for each in seeds], FUZZ // 50, 1)):
        now = at(i / 20)
        world.run(i / 20)
        bot.hear(replace(packet, stamp=packet.stamp + now - at(0), sender=i % 3, sequence=i // 3 % 2**16), now)
    for tracks in bot.since(0.2):
        assert_sound(tracks)
        assert np.abs(tracks.states[:, :2] + 500).max(axis=1).min() < 1e-3
    for packet in bot.sent:
        unpack(packet)
    assert bot.status.drops["malformed packet"] > 0


@pytest.mark.parametrize(
    ("fusion", "reduction"),
    [("ci", "gevo"), ("ci", "full"), ("le", "gevo"), ("le", "pco"), ("dkf", "gevo"), ("kf", "dca")],
)
def test_extreme_detections_crash_nothing_and_spoil_no_other_track(reduction, fusion):
    chance = np.random.default_rng(0)
    angles, deviations = chance.uniform(0, np.pi, 8), [(2e-6, 2e-6), (2e-6, 1.0), (1e-3, 1e3), (1e-4, 9e5)] * 2
    turns = np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]]).transpose(2, 0, 1)
    turns[:4] = np.eye(2)
    covariances = np.array([0.01 * np.eye(2), *(turns * np.square(deviations)[:, None] @ turns.transpose(0, 2, 1))])

    def look(t):
        return replace(seen(t, grid(9, 1000.0)), covariances=covariances)

    a, b = Bot("a", look, fusion=fusion, reduction=reduction), Bot("b", fusion=fusion, reduction=reduction)
    World(a, b).run(0.8)
    assert "malformed packet" not in b.status.drops
    for bot in (a, b):
        assert_sound(bot.tracks)
        assert np.abs(bot.tracks.states[:, :2]).max(axis=1).min() < 0.01
        assert bot.tracks.last_seen.max() > at(0.6)
