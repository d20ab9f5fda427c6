"""No frame may crash an agent or spoil its own tracks. GEVO_FUZZ sets the number of random frames."""

import os
import random
from functools import cache

import numpy as np
import pytest
from agent_kit import SHARP_X, Bot, World, assert_same, assert_sound, at, grid, sensor, settings

from gevo_ros.agent import Agent
from gevo_ros.values import Frame
from gevo_ros.wire import bits
from gevo_ros.wire.frames import unpack
from gevo_ros.wire.header import CYCLE, pack_header, unpack_header

FUZZ = int(os.environ.get("GEVO_FUZZ", "5000"))


@cache
def healthy(rows=0, wire=2, **values):
    """Announcements of three tracks at 0.2 s, then updates, and at 0.6 s those with a fourth's announcement."""
    dimensions = values.get("model__dimensions", 2)
    points, R = np.c_[grid(4), np.zeros(4)][:, :dimensions], np.diag([0.05**2, 1.0, 0.1][:dimensions])
    look = sensor(points, R, noise=0, classes=("car", "", "van", "car"), sizes=np.ones((4, 3)))
    bot = Bot("b", lambda t: look(t).take(np.arange(3 + (t > 0.35))), link__format=wire, link__rows=rows, **values)
    World(bot).run(0.75)
    return bot.sent


def variety():
    frames = [frame for rows in (1, 2, 3, 4) for frame in healthy(rows)]
    frames.append(with_body(group(6, (0, 0), [0, 0, 0, 0, -20, -20, 3, 40, 50])))
    frames += [*healthy(0, 3, tracking__ids="fleet"), *healthy(1, 3, fusion="dkf")]
    return [*frames, *healthy(2, fusion="dkf"), *healthy(5, model__dimensions=3, model__motion="ca")]


def group(kind, head=(), row=(), tail="", count=1, first=0, more=0):
    """A group's bits. Its table's rows are all alike, and begin with a gap, an age, flags and a confidence."""
    table = "".join(bits.signed(value) + bits.number(0) * (count > 1) for value in row or [0, 0, 0, 0])
    return "".join(map(bits.number, [kind, count - 1, first, *head])) + table + tail + bits.number(more)


def update(head=(4, 4, 6), facts=(0, 0, 0, 0), index=1, component=0, deviation=0):
    return group(1, head, [*facts, index, component, 0, 0, deviation], "0" * head[-1])


def announced(head=(0, 0, 0), deviations=(0, 0, 0, 0), slope=0, x=0, looks=(0, 0, 0, 0, 0, 0)):
    return group(5, head, [0, 0, 0, 0, *deviations, slope, 0, 0, 0, 0, 0, x, 0, 0, 0, *looks])


FAULTS = {
    "no group": "0",
    "an unknown kind": group(7),
    "kinds that do not rise": group(0, more=1) + group(0, first=1),
    "an id twice": group(0, more=1) + update(),
    "an id too large": group(0, count=2, first=2**14 - 1),
    "a group that never comes": group(0, more=1),
    "bits left over": group(0) + "1",
    "a byte left over": group(0) + 8 * "0",
    "513 tracks": group(0, count=513),
    "a billion tracks": group(0, count=10**9),
    "a number of 57 digits": group(0, row=[2**55, 0, 0, 0]),
    "a negative gap": update(facts=(-1, 0, 0, 0)),
    "an age too great": update(facts=(0, 128, 0, 0)),
    "unknown flags": update(facts=(0, 0, 4, 0)),
    "a confidence too great": update(facts=(0, 0, 0, 9)),
    "an exponent too great": update(head=(31, 4, 6)),
    "values of no width": update(head=(4, 4, 0)),
    "values too wide": update(head=(4, 4, 49)),
    "a mask of two bits": update(index=3),
    "a mask past the state": update(index=16),
    "a huge component": update(component=2**21),
    "a vanishing deviation": update(deviation=-160),
    "a huge deviation": update(deviation=160),
    "a singular covariance": announced(deviations=(-150, 150, 0, 0)),
    "a huge slope": announced(slope=2**50),
    "a huge state": announced(x=2**40),
    "a huge origin": announced(head=(2**50, 0, 0)),
    "a class with no name": announced(looks=(1, 0, 0, 0, 0, 0)),
    "a huge box": announced(looks=(0, 641, 0, 0, 0, 0)),
    "a heading past a turn": announced(looks=(0, 0, 0, 0, 0, 129)),
    "a megabyte": group(0) + 8 * 10**6 * "0",
}


def with_body(body):
    data = healthy(1)[0].data
    return Frame(data[: unpack_header(data)[1]] + bits.as_bytes(body))


@pytest.mark.parametrize("body", [group(0, count=512), update(), announced(), group(0, first=1, more=1) + update()])
def test_the_faults_are_made_from_sound_frames(body):
    assert len(unpack(with_body(body)).estimates.id)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_malformed_frame_is_dropped_counted_and_costs_nothing_else(fault):
    agent, clean = Agent(settings()), Agent(settings())
    agent.hear(with_body(FAULTS[fault]), at(0.7))
    for frame in healthy(1):
        agent.hear(frame, at(0.7)), clean.hear(frame, at(0.7))
    status = agent.status(at(0.7))
    assert (status.tracks, status.drops) == (4, {"malformed packet": 1})
    assert "malformed" in status.peers[0].problem
    assert_same(agent.tracks(at(0.7)), clean.tracks(at(0.7)))


def test_no_frame_that_is_cut_short_passes():
    for frame in variety():
        for length in range(len(frame.data)):
            with pytest.raises(ValueError, match=r"\w"):
                unpack(Frame(frame.data[:length]))


def test_noise_makes_no_track_and_takes_no_peers_place():
    agent, chance = Agent(settings()), random.Random(0)
    for _ in range(FUZZ):
        agent.hear(Frame(chance.randbytes(chance.randrange(200))), at(0.7))
    status = agent.status(at(0.7))
    assert (status.tracks, sum(status.drops.values())) == (0, FUZZ)
    assert len(status.peers) < 10 + FUZZ // 1000
    assert "could not be read" in status.problems[0]


def mutants(seeds, count, seed):
    """Frames with bits flipped, or now and then with bytes put in or taken out."""
    chance = random.Random(seed)
    for _ in range(count):
        data = bytearray(chance.choice(seeds).data)
        for _ in range(chance.choice([1, 1, 2, 4])):
            place = chance.randrange(len(data))
            if chance.random() < 0.9:
                data[place] ^= 1 << chance.randrange(8)
            else:
                data[place : place + chance.randrange(3)] = chance.randbytes(chance.randrange(3))
        yield Frame(bytes(data))


def test_the_decoder_refuses_a_damaged_frame_or_gives_sound_estimates():
    accepted = 0
    for frame in mutants(variety(), FUZZ, 0):
        try:
            contents = unpack(frame)
        except ValueError:
            continue
        accepted += 1
        for row in contents.rows():
            assert np.isfinite([*row.y, *row.psi.ravel()]).all()
            assert (row.variances > 0).all()
    assert 0.1 * FUZZ < accepted < 0.8 * FUZZ


@pytest.mark.parametrize("wire", [2, 3])
@pytest.mark.parametrize(("fusion", "guard"), [("ci", True), ("le", False), ("dkf", False)])
def test_an_agent_survives_damaged_frames_and_sends_only_sound_ones(fusion, guard, wire):
    ids = "fleet" if wire == 3 else "own"
    seeds = [frame for rows in (1, 2, 4) for frame in healthy(rows, wire, fusion=fusion, tracking__ids=ids)[:2]]
    relay = "never" if fusion == "dkf" else "always"
    bot = Bot(fusion=fusion, link__format=wire, link__guard=guard, link__relay=relay, tracking__ids=ids)
    bot.look = sensor([*grid(3), [-500, -500]], SHARP_X)
    world = World(bot, times=np.arange(FUZZ // 100) / 10)
    for i in range(FUZZ // 50):
        header, start = unpack_header(data := seeds[i % len(seeds)].data)
        header = header._replace(stamp=at(i / 20) % CYCLE, sender=i // 6 % 3, sequence=i % 256)
        world.run(i / 20)
        for frame in mutants([Frame(pack_header(header) + data[start:])], 3, i):
            bot.hear(frame, at(i / 20))
    for tracks in bot.since(0.3):
        assert_sound(tracks)
        assert np.abs(tracks.states[:, :2] + 500).max(axis=1).min() < 1e-3
    for frame in bot.sent:
        unpack(frame)
    assert bot.status.drops["malformed packet"] > 0
    assert "internal error" not in bot.status.drops
    assert any(len(names) > 1 for tracks in bot.published for names in tracks.contributors)
