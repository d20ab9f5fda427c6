"""Frames of format 2 fit their transport and their budget, and robots on one radio take turns."""

import heapq
from dataclasses import replace

import numpy as np
import pytest
from agent_kit import SHARP_X, SHARP_Y, Bot, World, at, errors, grid, seen, sensor, settings

from gevo_ros.agent import Agent
from gevo_ros.values import SECOND
from gevo_ros.wire.frames import unpack

UTM = np.array([388_096.03, 3_948_996.07])
KEY = {"link__key_file": "fleet.key"}
CARRIAGES = {  # The settings, the bytes around a frame, its copies, and the most in one piece.
    "udp": ({"link__transport": "udp"}, 28, 1, 1460),
    "three hosts": (
        {"link__transport": "udp", "link__address": "127.0.0.2,127.0.0.3,127.0.0.4:9000"} | KEY,
        38,
        3,
        1460,
    ),
    "short serial": ({"link__transport": "serial", "link__frame_size": 100} | KEY, 15, 1, 100),
}


def noises(count, seed=0):
    roots = np.random.default_rng(seed).normal(0, 0.2, (count, 2, 2))
    return roots @ roots.swapaxes(1, 2) + 1e-3 * np.eye(2)


class Meter(Bot):
    def busiest(self):
        times, costs = np.transpose(self.ledger)
        return max(costs[(times >= start) & (times <= start + 2 * SECOND)].sum() for start in times)


@pytest.mark.parametrize("carriage", CARRIAGES)
@pytest.mark.parametrize(
    ("wire", "fusion", "reduction", "budget"),
    [
        (2, "dkf", "gevo", 400),
        (2, "ci", "gevo", 2000),
        (2, "dkf", "full", 1500),
        (3, "dkf", "gevo", 400),
        (3, "ci", "gevo", 2000),
    ],
)
def test_frames_fit_the_transport_and_the_budget_is_kept_and_used(carriage, wire, fusion, reduction, budget):
    values, around, copies, fullest = CARRIAGES[carriage]
    values = values | {"link__format": wire}
    random = np.random.default_rng(0)
    classes = tuple(f"class {i % 9}" for i in range(40))

    def look(t):
        return replace(
            seen(t, grid(40) + UTM + 0.1 * (wire - 2) * random.normal(size=(40, 2)), classes=classes),
            covariances=noises(40),
        )

    bot = Meter("a", look, fusion=fusion, reduction=reduction, link__bytes_per_second=float(budget), **values)
    World(bot, times=(np.arange(50) + 0.5 * random.random(50)) / 10).run(5)
    lengths = np.array([len(frame.data) + around for frame in bot.sent])
    assert lengths.max() <= fullest
    assert copies * lengths.sum() == sum(cost for _, cost in bot.ledger) == bot.status.bytes_sent
    assert 1.3 * budget < bot.busiest() <= 2 * budget


@pytest.mark.parametrize("transport", ["udp", "serial"])
@pytest.mark.parametrize("fusion", ["ci", "dkf"])
@pytest.mark.parametrize("wire", [2, 3])
def test_fifty_bytes_a_second_keep_a_station_informed(transport, fusion, wire):
    values = {"link__transport": transport, "link__bytes_per_second": 50.0, "tracking__coast": 5.0, "fusion": fusion}
    values |= {"link__format": 3, "tracking__coast": 1.0} if wire == 3 else {}
    look = sensor(grid(2) + UTM, 1e-4, classes=(32 * "c", "boat"))
    a, station = Meter(32 * "n", look, **values, **KEY), Bot("station", **values)
    World(a, station, times=np.arange(30) / 2).run(15)
    assert a.busiest() <= 100
    assert errors(station.tracks, grid(2) + UTM).max() < 0.5


@pytest.mark.parametrize(("dimensions", "motion"), [(2, "cv"), (3, "cv"), (3, "ca")])
@pytest.mark.parametrize("wire", [2, 3])
def test_the_minimum_budget_announces_a_track(dimensions, motion, wire):
    values = {"model__dimensions": dimensions, "model__motion": motion, "link__transport": "udp", "link__format": wire}
    budget, R = float(settings(**values).minimum_budget), 1e-6 * np.eye(dimensions) + 0.3
    bot = Meter("a", sensor([[*UTM, 50.0][:dimensions]], R), link__bytes_per_second=budget, **values)
    World(bot).run(1)
    assert unpack(bot.sent[0]).estimates.R.diagonal(axis1=1, axis2=2).all()
    assert bot.busiest() <= 2 * budget


@pytest.mark.parametrize("wire", [2, 3])
def test_the_shortest_frame_holds_the_largest_state(wire):
    values = {"model__dimensions": 3, "model__motion": "ca", "link__transport": "udp", "link__frame_size": 100} | KEY
    values["link__format"] = wire
    truth, R = [[*UTM, 50.0]], 1e-4 * np.eye(3) + 0.3
    a, station = Bot("a", sensor(truth, R), fusion="dkf", **values), Bot("station", fusion="dkf", **values)
    World(a, station).run(1.5)
    assert max(len(frame.data) for frame in a.sent) <= 100 - 38
    assert errors(station.tracks, truth).max() < 0.3
    assert np.linalg.eigvals(np.linalg.solve(a.tracks.covariances[0], station.tracks.covariances[0])).real.min() > 0.99


def test_what_the_transport_sends_of_its_own_gets_room_within_the_cap():
    bot = Meter("a", sensor(grid(40), SHARP_X), link__transport="udp", link__bytes_per_second=300.0)
    world, charged = World(bot).run(3), []
    for t in 3 + np.arange(20) / 10:
        world.run(t)
        if not charged and bot.agent.charge(200, at(t)):
            charged = [(at(t), 200)]
    bot.ledger = sorted(bot.ledger + charged)
    assert charged
    assert bot.busiest() <= 600


def test_rows_beat_whole_estimates_on_the_same_bytes():
    def variance(reduction):
        values = {"fusion": "dkf", "reduction": reduction, "link__transport": "udp", "link__bytes_per_second": 600.0}
        a, b = (Bot(name, sensor(grid(20), R), **values) for name, R in (("a", SHARP_X), ("b", SHARP_Y)))
        World(a, b).run(4)
        return np.mean([tracks.covariances[:, 1, 1].mean() for tracks in a.since(3)])

    assert variance("gevo") < 0.7 * variance("full")


def test_a_box_that_changes_is_announced_again():
    def look(t):
        return seen(t, [[0, 0]], sizes=np.array([[2.0 if t < 1 else 5.0, 1.8, 1.5]]), headings=np.zeros(1))

    values = {"fusion": "dkf", "link__transport": "udp", "link__announce_period": 8.0}
    a, station = Bot("a", look, **values), Bot("station", **values)
    World(a, station).run(4)
    assert a.tracks.sizes[0, 0] > 4
    assert station.tracks.sizes[0, 0] == pytest.approx(a.tracks.sizes[0, 0], abs=0.55)


def test_in_a_crowd_updates_find_their_tracks_without_announcements():
    values = {"fusion": "dkf", "link__transport": "udp", "link__bytes_per_second": 2000.0}
    a, b = Bot("a", sensor(grid(8, 1.5)), **values), Bot("b", sensor(grid(8, 1.5), timeline="oooooooood"), **values)
    World(a, b).run(1)
    a.look = None
    World(a, b, times=1 + np.arange(8) / 10).run(1.8)
    said = [unpack(frame).estimates for frame in b.sent]
    assert not any(estimates.announcement.any() or estimates.period.any() for estimates in said[-3:])
    assert a.tracks.contributors == 8 * (("a", "b"),)
    assert (a.tracks.last_seen > at(1.5)).all()


def test_robots_on_one_radio_take_turns_without_a_common_clock():
    """The sensors fire together, and three quarters of a channel of 2,000 B/s is spent."""
    names, values = "abc", {"link__transport": "serial", "link__bytes_per_second": 500.0}
    agents = [Agent(settings(name, **values)) for name in names]
    clocks, aired = [round(1234.567 * SECOND * i) for i in range(len(names))], []
    queue = [(at(t / 10), i, "look", t) for t in range(100) for i in range(len(names))]
    queue += [(at(0), i, "step", 0) for i in range(len(names))]
    heapq.heapify(queue)
    while (event := heapq.heappop(queue))[0] < at(9.9):
        now, i, what, item = event
        if what == "look":
            detections = replace(seen(item / 10, grid(20)), covariances=noises(20, seed=100 * i + item))
            agents[i].observe(replace(detections, stamp=detections.stamp + clocks[i]), now + clocks[i])
        elif what == "hear" and not collided(aired, item):
            agents[i].hear(aired[item][2], now + clocks[i])
        if agents[i].due <= now + clocks[i]:
            start = now
            for frame in agents[i].step(now + clocks[i]).packets:
                aired.append((start, start := start + (len(frame.data) + 5) * SECOND // 2000, frame))
                for other in set(range(len(names))) - {i}:
                    heapq.heappush(queue, (start, other, "hear", len(aired) - 1))
        if (wake := (agents[i].due - clocks[i], i, "step", 0)) not in queue:
            heapq.heappush(queue, wake)
    settled = [index for index, (start, _, _) in enumerate(aired) if start > at(4)]
    assert sum(aired[index][1] - aired[index][0] for index in settled) > 0.5 * 5.9 * SECOND
    assert np.mean([collided(aired, index) for index in settled]) < 0.05


def collided(aired, index):
    start, end, _ = aired[index]
    return sum(other < end and start < until for other, until, _ in aired) > 1


def test_a_track_that_its_sender_gives_up_is_hidden_at_once():
    values = {"link__transport": "udp", "tracking__coast": 3.0}
    a = Bot("a", sensor(lambda t: grid(2 if t < 1 else 1)), **values)
    World(a, station := Bot("station", **values)).run(2.5)
    assert a.timeline().endswith("1")
    assert abs(station.timeline().rindex("2") - a.timeline().rindex("2")) <= 1
