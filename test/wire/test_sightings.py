"""The part of format 3 that carries rays and ranges."""

import random
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from agent_kit import Bot, World, at
from numpy.testing import assert_allclose
from ray_kit import BEARING, DEVIATIONS, LINK, RANGE, RAY, SPACE, station
from scipy.spatial.transform import Rotation

from gevo_ros.commands._transcript import Transcript
from gevo_ros.values import POLAR, Frame
from gevo_ros.wire import frames
from gevo_ros.wire.sightings import SIGHTINGS, Sighted, pack, unpack

PLACE = (500_000.3, -5_400_000.7, 12.1)
TARGETS = PLACE + np.random.default_rng(0).uniform(-50, 50, (40, 3))
TURN = Rotation.from_euler("xyz", (170, -80, 33), degrees=True)


@pytest.mark.parametrize("polar", [RANGE, BEARING, RAY, ("elevation", "range")])
def test_a_look_comes_back_within_its_noise(polar):
    seen = station(PLACE, TARGETS, polar, turn=TURN)(0.25)
    seen = replace(seen, covariances=0.75 * seen.covariances, persistent=0.25 * seen.covariances)
    ((back, evidence),) = unpack(pack([Sighted(seen, np.arange(40) / 10)], at(1)), at(11))
    order = [polar.index(name) for name in POLAR if name in polar]
    deviations = np.array([DEVIATIONS[name] for name in back.polar])
    assert (back.stamp, back.polar) == (at(10.25), tuple(polar[column] for column in order))
    assert (np.abs(back.values - seen.values[:, order]) < 0.28 * deviations).all()
    assert_allclose(back.covariances + back.persistent, [np.diag(deviations**2)] * 40, rtol=0.2)
    assert_allclose(3 * back.persistent, back.covariances)
    assert_allclose(back.mount.position, PLACE, rtol=0, atol=0.002)
    assert_allclose(back.mount.rotation, np.eye(3) if polar == RANGE else TURN.as_matrix(), atol=2e-4)
    assert evidence.tolist() == (np.arange(40) // 5 / 2).tolist()


def test_a_part_written_from_the_manual_is_read():
    """One look, 3 ms old, by sensor 0 at (1, 0, 0) m: one range of 8 units of 1/2 m, with log-odds of 1."""
    fields = ["1", "01100", "1", "1", "1", "1", "1", "0001010000000000", "1", "1", "1", "001010000", "1", "01100"]
    bits = "".join(fields)
    ((seen, evidence),) = unpack(int(bits.ljust(48, "0"), 2).to_bytes(6, "big"), at(1))
    assert (seen.stamp, seen.polar, seen.mount.position.tolist()) == (at(0.997), RANGE, [1, 0, 0])
    assert (seen.values.tolist(), seen.covariances.tolist(), evidence.tolist()) == ([[4]], [[[1 + 1 / 48]]], [1])


def lonely(budget, seconds, **values):
    bot = Bot("a", station(PLACE, TARGETS[:12]), link__bytes_per_second=budget, **LINK, **SPACE, **values)
    World(bot).run(seconds)
    return bot


@pytest.mark.parametrize("values", [{"budget": 100.0}, {"budget": 0.0, "link__frame_size": 100}])
def test_rays_take_turns_where_not_all_fit(values):
    bot = lonely(seconds=12.0, **values)
    looks = [unpack(frames.unpack(frame).parts[SIGHTINGS], 0)[0].seen for frame in bot.sent]
    assert max(len(look.values) for look in looks) < 12
    assert len({tuple(ray) for look in looks for ray in look.values.tolist()}) == 12
    assert bot.status.bytes_sent <= 12 * values["budget"] or max(len(frame.data) for frame in bot.sent) <= 100


def test_echo_prints_them():
    bot = Bot("a", station((1, 2, 3), [[1, 6, 3]], RANGE), **LINK, **SPACE)
    World(bot).run(0.2)
    heading, sensor, entry = Transcript().describe(bot.sent[0]).splitlines()
    assert heading.endswith("a lease of 3 s")
    assert "no track: sensor 0 at [ 1.0000  2.0000  3.0000]" in sensor
    assert float(entry.split()[1]) == pytest.approx(4, abs=0.02)


def test_no_damaged_part_breaks_a_listener():
    rng, sent, read = random.Random(0), lonely(300.0, 2.0).sent, 0
    listener = Bot("b", station(np.add(PLACE, (30, 0, 0)), TARGETS[:3]), **LINK, **SPACE)
    for step in range(150):
        data, now = bytearray(sent[step % len(sent)].data), at(step / 50)
        if step % len(sent) == 0:
            listener.restart(step)
        data[-rng.randrange(2, len(frames.unpack(Frame(bytes(data))).parts[SIGHTINGS]))] ^= 1 << rng.randrange(8)
        with suppress(ValueError, KeyError):
            read += len(unpack(frames.unpack(Frame(bytes(data))).parts[SIGHTINGS], 0))
        listener.agent.hear(Frame(bytes(data)), now)
        listener.agent.observe(listener.look(step / 50), now)
        assert not {"internal error", "numerical failure"} & set(listener.agent.status(now).drops)
    assert 25 < read < 150
