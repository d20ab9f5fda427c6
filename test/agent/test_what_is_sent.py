"""What an agent sends depends on what it knows, and not on the order in which it came to know it."""

from dataclasses import astuple

import numpy as np
import pytest
from agent_kit import SHARP_X, SHARP_Y, Bot, World, at, errors, grid, seen, sensor, settings

from gevo_ros.agent import Agent
from gevo_ros.values import SECOND, Detections
from gevo_ros.wire.format1 import unpack

RULES = ["ci", "le", "kf", "dkf"]


def give(agent, data, now):
    (agent.observe if isinstance(data, Detections) else agent.hear)(data, now)


def assert_identical(first, second):
    """Two runs sent the same packets, bit for bit, and published the same tracks under the same ids."""
    assert len(first.sent) == len(second.sent) > 0
    np.testing.assert_equal(*([astuple(packet) for packet in bot.sent] for bot in (first, second)))
    np.testing.assert_equal(*([astuple(tracks) for tracks in bot.published] for bot in (first, second)))


def wire_ids(bot):
    return {number for packet in bot.sent for number in [row.id for row in unpack(packet).rows()]}


@pytest.mark.parametrize("wire", [1, 2, 3])
@pytest.mark.parametrize(("seed", "fusion"), list(enumerate(RULES)))
def test_the_order_of_arrival_between_two_steps_changes_no_packet_and_no_track(seed, fusion, wire):
    random, values = np.random.default_rng(seed), {"fusion": fusion, "link__format": wire}
    start, velocity, born = grid(6, 8.0), random.normal(size=(6, 2)), random.uniform(-0.5, 1.2, 6)

    def truth(t):
        return (start + t * velocity)[born <= t]

    b = Bot("b", sensor(truth, SHARP_X, noise=seed), **values)
    c = Bot("c", sensor(lambda t: [*truth(t), [-20, t]], SHARP_Y, noise=seed + 10), **values)
    World(b, c).run(2.4)
    own = sensor(lambda t: [*truth(t)[::2], random.uniform(0, 30, 2)], 0.04, noise=seed + 20)
    data = [*b.log, *c.log, *((at(t), own(t)) for t in np.arange(24) / 10 + 0.03)]
    data.sort(key=lambda pair: pair[0])

    def run(order):
        bot = Bot("a", link__bytes_per_second=2000.0 * (seed % 2), **values)
        for end in map(at, np.arange(1, 9) * 0.3):
            batch = [each for stamp, each in data if end - 0.3 * SECOND <= stamp < end]
            for each in batch if order is None else order(batch):
                give(bot.agent, each, end)
                if order is not None:
                    bot.agent.status(end)
            for now in (end, end + SECOND // 50):
                bot.step(now)
        return bot

    ordered = run(None)
    assert len(ordered.tracks.ids) >= 7
    assert_identical(ordered, run(reversed))
    assert_identical(ordered, run(lambda batch: [batch[i] for i in random.permutation(len(batch))]))


@pytest.mark.parametrize("fusion", RULES)
def test_under_delay_each_target_has_one_id_which_is_published_and_sent_less_one(fusion):
    def truth(t):
        return (grid(20, 10.0) + t)[: 2 + round(10 * t)]

    a, b = (Bot(name, sensor(truth, noise=i), fusion=fusion) for i, name in enumerate("ab"))
    World(a, b, delay=0.4).run(3)
    for bot in (a, b):
        assert len(bot.ids()) == len(wire_ids(bot)) == 20
        assert wire_ids(bot) == {number - 1 for number in bot.ids()}


def test_an_id_on_the_wire_wraps_at_fourteen_bits_and_the_published_one_does_not():
    bot = Bot(look=sensor(grid(4)))
    bot.agent._identities._last = 2**14 - 2
    World(bot).run(1)
    assert bot.ids() == {16383, 16384, 16385, 16386}
    assert wire_ids(bot) == {16382, 16383, 0, 1}


@pytest.mark.parametrize("late", ["detection", "packet"])
@pytest.mark.parametrize("fusion", RULES)
def test_an_id_survives_a_rewind_to_before_its_track_began(fusion, late):
    peer = Bot("b", sensor([[0, 0]]), fusion=fusion)
    World(peer).run(0.25)
    bot = Bot("a", sensor([[0, 0]], timeline="....d"), fusion=fusion)
    world = World(bot).run(0.85)
    assert bot.ids() == {1}
    give(bot.agent, peer.sent[0] if late == "packet" else seen(0.3, [[0, 0]]), at(0.85))
    world.run(1.5)
    assert (bot.ids(), wire_ids(bot), bot.status.drops) == ({1}, {0}, {})
    assert {len(tracks.ids) for tracks in bot.since(0.6)} == {1}


@pytest.mark.parametrize("wire", [1, 2, 3])
@pytest.mark.parametrize("delay", [0.0, 0.4])
def test_dkf_sends_no_detection_twice(delay, wire):
    """Of a target that cannot move, n detections of variance R say no more than a variance of R / n."""
    values = {"fusion": "dkf", "link__format": wire, "model__noise": 1e-4, "model__speed": 1e-3}
    a = Bot("a", sensor([[0, 0]], 0.04, timeline=10 * "d" + "."), **values)
    b = Bot("b", sensor([[0, 0]], 0.04, timeline="..." + 7 * "d" + "."), **values)
    station = Bot("station", **values)
    World(a, b, station, delay=delay).run(1.7)
    for bot in (a, b, station):
        (covariance,) = bot.tracks.covariances
        detections = 0.04 / covariance.diagonal()[:2]
        assert (detections > 11).all()  # More than either made alone.
        assert (detections < 17.01).all()


@pytest.mark.parametrize("wire", [1, 2, 3])
@pytest.mark.parametrize("fusion", ["ci", "dkf"])
def test_asking_ahead_of_time_changes_nothing_that_is_sent_or_published(fusion, wire):
    def truth(t):
        return [[t, 0], [10, -t], [20, 5]][: 1 + int(2 * t)]

    def run(leads):
        values = {"fusion": fusion, "link__format": wire, "link__bytes_per_second": 1000.0}
        a, b = (Bot(name, sensor(truth, noise=i), **values) for i, name in enumerate("ab"))
        world = World(a, b, delay=0.03)
        for t in np.arange(1, 25) * 0.07:
            world.run(t)
            for lead in leads:
                a.agent.status(at(t + lead))
                a.agent.tracks(at(t + lead))
        return a

    assert_identical(run([]), run([0.8, 60.0]))


def test_a_planner_is_told_where_targets_will_be_and_only_a_real_jump_back_resets():
    bot = Bot(look=sensor(lambda t: [[2 * t, 0]]))
    World(bot).run(2)
    assert errors(bot.agent.tracks(at(2.8)), [[5.6, 0]])[0] < 0.02
    assert bot.agent.step(at(2.1)).tracks.ids.tolist() == [1]
    assert bot.agent.tracks(at(0)).ids.tolist() == [1]
    assert bot.agent.step(at(0)).tracks.ids.tolist() == []


@pytest.mark.parametrize("kind", [np.int64, np.uint8, np.float32, list])
def test_arrays_of_any_kind_of_number_are_used_like_floats(kind):
    def run(convert):
        def look(t):
            return Detections(
                at(t),
                convert([[round(10 * t), 3], [90, 20]]),
                convert(2 * [[[1, 0], [0, 1]]]),
                sizes=convert([[4, 2, 1], [1, 1, 2]]),
                scores=convert([1, 1]),
                headings=convert([1, 0]),
                heights=convert([1, 2]),
                viewpoint=convert([50, 50, 0]),
                odometry=convert([0, 0, 0]),
            )

        bot = Bot(look=look, link__format=2)
        World(bot).run(1)
        return bot

    bot = run(kind if kind is list else lambda values: np.array(values, dtype=kind))
    assert (len(bot.tracks.ids), bot.status.drops) == (2, {})
    assert_identical(bot, run(lambda values: np.array(values, dtype=float)))


@pytest.mark.parametrize(
    ("error", "reason"), [(ValueError, "internal error"), (np.linalg.LinAlgError, "numerical failure")]
)
@pytest.mark.skipif(
    np.lib.NumpyVersion(np.__version__) < "1.25.0", reason="older NumPy swallows the error that is planted"
)
def test_an_event_that_fails_is_skipped_once_and_named_and_later_ones_work(error, reason):
    class Spoilt(str):
        """A class name that passes every check, and fails once it is compared with a track's."""

        __slots__ = ()
        __hash__ = str.__hash__

        def __eq__(self, other):
            if other == "car":
                raise error("spoilt")
            return str.__eq__(self, other)

    def run(times):
        agent = Agent(settings())
        for now, t in enumerate(times):
            agent.observe(seen(t, [[t, 0]], classes=(Spoilt("van") if t == 0.35 else "car",)), at(0.5 + now / 100))
            agent.status(at(0.5 + now / 100))
        return agent.tracks(at(0.6)), agent.status(at(0.6))

    tracks, status = run([0.0, 0.1, 0.3, 0.35, 0.2, 0.4, 0.5])  # The late one has the failure replayed.
    assert tracks.ids.tolist() == [1]
    np.testing.assert_equal(astuple(tracks), astuple(run([0.0, 0.1, 0.2, 0.3, 0.4, 0.5])[0]))
    assert status.drops == {reason: 1}
    assert ["ValueError('spoilt')" in problem for problem in status.problems] == [True] * (error is ValueError)


@pytest.mark.parametrize("wire", [1, 2, 3])
def test_a_long_coast_on_a_thin_link_does_not_delay_the_news_of_a_target(wire):
    def truth(t):
        return (grid(4, 10.0) + 0.5 * t)[: 3 + (t >= 4)]

    def heard_after(coast):
        values = {"tracking__coast": coast, "link__format": wire, "link__bytes_per_second": 600.0}
        station = Bot("station", **values)
        World(Bot("a", sensor(truth, noise=0), **values), station).run(7)
        assert errors(station.tracks, truth).max() < 0.6
        return station.timeline().index("4") / 10 - 4

    assert 0 < heard_after(20.0) <= min(heard_after(1.0) + 0.2, 1.0)


@pytest.mark.parametrize("wire", [1, 2, 3])
@pytest.mark.parametrize("after", ["o", "."])
def test_a_relay_passes_on_a_target_that_it_once_saw_and_has_lost(after, wire):
    def truth(t):
        return [[t, np.sin(t)]]

    a = Bot("a", sensor(truth, noise=0), peers=("b",), link__format=wire)
    b = Bot("b", sensor(truth, noise=1, timeline=15 * "d" + after), peers=("a", "c"), link__format=wire)
    c = Bot("c", peers=("b",), link__format=wire)
    World(a, b, c).run(5)
    assert c.ids() == {1}
    assert max(errors(tracks, truth)[0] for tracks in c.since(1)) < 0.5
