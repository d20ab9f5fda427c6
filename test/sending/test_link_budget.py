"""What is sent, when, and at what cost."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from agent_kit import SHARP_X, SHARP_Y, Bot, World, at, busiest, errors, grid, rmse, seen, sensor, settings

from gevo_ros.sending.knapsack import allocate
from gevo_ros.settings import SettingsError
from gevo_ros.wire.costs import link_cost
from gevo_ros.wire.format1 import DECORRELATED, unpack

REDUCTIONS = ["gevo", "pco", "dca", "full"]
MTU = 1500


def run(look, seconds, times=None, name="a", **values):
    bot = Bot(name, look, **values)
    World(bot, times=times).run(seconds)
    return bot


def minimum_budget(**values):
    with pytest.raises(SettingsError, match=r"link\.bytes_per_second.*at least \d+") as refusal:
        settings(link__bytes_per_second=1.0, **values)
    return float(str(refusal.value).split("at least ")[1].split(",")[0])


@pytest.mark.parametrize("reduction", REDUCTIONS)
@pytest.mark.parametrize(("budget", "rate", "jitter"), [(450, 7.3, 0.0), (2450, 10, 0.9), (9000, 23, 0.5)])
def test_the_budget_caps_every_two_seconds_and_is_used(reduction, budget, rate, jitter):
    times = (np.arange(int(5 * rate)) + jitter * np.random.default_rng(0).random(int(5 * rate))) / rate
    look = sensor(grid(40), SHARP_X, classes=tuple(f"class number {i % 20}" for i in range(40)))
    bot = run(look, 5, times, reduction=reduction, link__bytes_per_second=float(budget))
    assert 1.4 * budget < busiest(bot.sent) <= 2 * budget
    assert bot.status.bytes_sent == sum(map(link_cost, bot.sent))
    assert 0 < bot.status.bytes_per_second <= budget


@pytest.mark.parametrize("reduction", REDUCTIONS)
@pytest.mark.parametrize(("dimensions", "motion"), [(2, "cv"), (3, "ca")])
def test_the_minimum_budget_announces_a_track_with_the_longest_names(reduction, dimensions, motion):
    values = {"model__dimensions": dimensions, "model__motion": motion, "reduction": reduction}
    budget = minimum_budget(**values)
    with pytest.raises(SettingsError):
        settings(link__bytes_per_second=budget - 1, **values)
    look = sensor([np.ones(dimensions)], classes=(99 * "é",))
    bot = run(look, 5, name=99 * "n", link__bytes_per_second=budget, **values)
    assert len(bot.sent) >= 2
    assert busiest(bot.sent) <= 2 * budget
    assert bot.rows()[0][1].class_id == 16 * "é"


@pytest.mark.parametrize("targets", [1, 3])
def test_no_budget_leaves_a_robot_silent(targets):
    for budget in np.geomspace(minimum_budget(), 20_000, 14):
        look = sensor(grid(targets), classes=targets * ("pedestrian",))
        assert run(look, 2.3 if budget < 600 else 1, name="warehouse/robot1", link__bytes_per_second=budget).sent, (
            budget
        )


def test_the_budget_can_change_while_running():
    bot = Bot("a", sensor(grid(20), SHARP_X))
    world = World(bot).run(1)
    bot.agent.set_budget(600.0)
    with pytest.raises(SettingsError, match="at least"):
        bot.agent.set_budget(5.0)
    world.run(6)
    bot.agent.set_budget(3000.0)
    world.run(9)
    assert 600 < busiest([packet for packet in bot.sent if at(1) <= packet.stamp < at(6)]) <= 1200
    assert 4000 < busiest([packet for packet in bot.sent if packet.stamp >= at(4)]) <= 6000


def test_a_reset_does_not_renew_the_budget():
    bot = Bot("a", sensor(grid(20)), link__bytes_per_second=800.0)
    world = World(bot)
    for t in np.arange(1, 9) / 2:
        world.run(t)
        bot.agent.reset()
    assert busiest(bot.sent) <= 1600


@pytest.mark.parametrize(("reduction", "rows"), [("gevo", 0), ("gevo", 2), ("pco", 3), ("dca", 0), ("full", 0)])
def test_packets_fit_the_mtu_and_cost_their_real_size(reduction, rows):
    cdr = pytest.importorskip("gevo_ros.bags.cdr", exc_type=ImportError)
    from gevo_ros.outputs.messages import as_estimate_array

    points, classes = np.c_[grid(70), np.zeros(70)], tuple(f"{i % 40:0{1 + i % 40}}" for i in range(70))
    values = {"model__dimensions": 3, "model__motion": "ca", "reduction": reduction, "link__rows": rows}
    a, b = Bot("a", sensor(points, classes=classes), **values), Bot("b", **values)
    World(a, b).run(0.5)
    for packet in a.sent:
        assert link_cost(packet) == len(cdr.serialize(as_estimate_array(packet, cdr.make))) + 160 < MTU
    assert sorted(b.tracks.classes) == sorted(name[:32] for name in classes)


def test_nothing_is_sent_without_news():
    #                                    0         1         2
    a = Bot("a", sensor([[0, 0]], timeline="oooooddddddddddooooo."))
    listener, silent = Bot("b"), Bot("c", sensor([[50, 0]]), reduction="none")
    World(a, listener, silent).run(6)
    assert [packet.stamp for packet in a.sent] == [at(tenth / 10) for tenth in range(7, 15)]
    assert listener.sent == silent.sent == []
    assert silent.ids() == listener.ids() == {1}


@pytest.mark.parametrize("targets", [70, 100])
def test_announcements_never_crowd_out_what_keeps_tracks_alive(targets):
    a, station = Bot("a", sensor(grid(targets, 5.0)), link__bytes_per_second=2100.0), Bot("station")
    World(a, station).run(12)
    assert {len(tracks.ids) for tracks in station.since(10)} == {targets}
    assert len(station.ids()) == targets


@pytest.mark.parametrize("noise", [0.1, 0.6])
def test_a_target_is_handed_over_without_a_gap_however_high_the_price(noise):
    values = {"link__bytes_per_second": 2100.0, "link__price": 10.0, "model__noise": noise}
    #                                      0         1         2
    a = Bot("a", sensor([[0, 0]], timeline="ddddddddddddddddddddddo"), **values)
    b = Bot("b", sensor([[0, 0]], timeline="ooooooooood"), **values)
    World(a, b, station := Bot("station", **values), delay=0.003).run(5)
    assert {tuple(tracks.ids) for tracks in station.since(0.5)} == {(1,)}


def test_a_detector_that_lags_by_several_frames_is_still_shared_after_each():
    a = Bot("a", lambda t: seen(t - 0.35, [[0, 0]]))
    World(a).run(2)
    assert [packet.stamp for packet in a.sent if packet.stamp >= at(1)] == [at(tenth / 10) for tenth in range(10, 20)]


def priced(price, budget=20_000.0, **radio):
    """Return the bytes that two robots send, and a listener's position variance."""
    values = {"link__price": price, "link__bytes_per_second": budget}
    a, b = Bot("a", sensor(grid(10), SHARP_X), **values), Bot("b", sensor(grid(10), SHARP_Y), **values)
    World(a, b, listener := Bot("c"), **radio).run(4)
    assert len(listener.tracks.ids) == 10
    variances = [tracks.covariances[:, 0, 0].mean() for tracks in listener.since(2)]
    return a.status.bytes_sent + b.status.bytes_sent, np.mean(variances)


def test_a_higher_price_trades_error_for_bytes():
    sent, variances = np.transpose([priced(price) for price in (0.0, 0.3, 3.0)])
    assert (sent[1:] < 0.7 * sent[:-1]).all()
    assert (variances[1:] > variances[:-1]).all()


def test_the_price_holds_only_under_a_budget_and_falls_with_loss():
    assert priced(3.0, budget=0.0) == priced(0.0, budget=0.0)
    assert priced(3.0, loss=0.3)[0] > 1.5 * priced(3.0)[0]


def test_a_robot_with_nothing_to_add_says_little():
    sharp, blunt = Bot("a", sensor(grid(10), 0.01**2)), Bot("b", sensor(grid(10), 3.0**2))
    World(sharp, blunt).run(3.5)
    said = [sum(len(row.y) for _, row in bot.rows(since=1)) for bot in (sharp, blunt)]
    assert said[1] <= 0.1 * said[0]


@pytest.mark.parametrize("reduction", REDUCTIONS)
def test_no_track_is_starved_by_others_that_gain_more(reduction):
    def look(t):
        detections = sensor(grid(12))(t)
        detections.covariances[:2] *= 100
        return detections

    a, b = Bot("a", look, reduction=reduction, link__bytes_per_second=1200.0), Bot("b", reduction=reduction)
    World(a, b).run(7)
    assert {len(tracks.ids) for tracks in b.since(3)} == {12}
    assert len({row.id for _, row in a.rows(since=3) if len(row.y)}) == 12


@pytest.mark.parametrize(("reduction", "rows"), list(product(["gevo", "pco"], [1, 2, 3, 4])))
def test_a_fixed_number_of_rows_is_kept(reduction, rows):
    bot = run(sensor(grid(3), SHARP_X), 1, reduction=reduction, link__rows=rows)
    assert {len(row.y) for _, row in bot.rows() if not row.announcement} == {rows}


def test_a_higher_threshold_sends_more_rows():
    def rows(tau):
        bot = run(sensor(grid(2), np.diag([0.01, 0.04])), 1.5, link__tau=tau)
        return np.mean([len(row.y) for _, row in bot.rows(since=0.5)])

    assert 1 == rows(0.0) < rows(0.9) < rows(1.0)


@pytest.mark.parametrize(
    ("reduction", "rows", "track_bytes"),
    [("full", 0, 4 * (4 + 10)), ("dca", 0, 4 * (4 + 4)), ("pco", 1, 4 * 5), ("gevo", 1, 4 * 5), ("pco", 2, 4 * 9 + 1)],
)
def test_each_reduction_pays_for_the_papers_numbers_and_one_word(reduction, rows, track_bytes):
    bot = run(sensor(grid(4), SHARP_X), 1, reduction=reduction, link__rows=rows)
    assert link_cost(replace(bot.sent[-1], names=b"")) == 160 + 52 + 4 * (4 + track_bytes)


def test_pco_sends_the_sharpest_direction_and_dca_covers_the_covariance():
    R = np.array([[0.5, 0.49], [0.49, 0.5]])
    for reduction in ("pco", "dca"):
        bot = Bot("a", sensor([[1, 2]], R), reduction=reduction, link__rows=1)
        World(bot).run(0.901)
        P, row = bot.agent.tracks(at(0.901)).covariances[0], bot.rows()[-1][1]
        if reduction == "pco":
            assert abs(row.psi[0] @ np.linalg.eigh(P)[1][:, 0]) == pytest.approx(1, abs=1e-3)
        else:
            assert np.linalg.eigvalsh(row.psi.T @ np.diag(row.variances) @ row.psi - P).min() > -1e-2


def dkf_pair(**radio):
    bots = [
        Bot(n, sensor(grid(3), R, noise=i), fusion="dkf") for i, (n, R) in enumerate((("a", SHARP_X), ("b", SHARP_Y)))
    ]
    return *bots, World(*bots, **radio)


def decorrelated(bot, since, until):
    return {bool(packet.flags & DECORRELATED) for packet in bot.sent if at(since) <= packet.stamp < at(until)}


def test_dkf_goes_on_through_a_join_and_a_loss():
    a, _, world = dkf_pair()
    world.run(1)
    a.deaf = True
    world.run(1.2)
    a.deaf = False
    world.run(2)
    assert a.status.problems == ()
    assert decorrelated(a, 0, 2) == {True}
    assert rmse(a, grid(3), since=1.5) < 0.1


def test_dkf_falls_back_in_a_network_of_several_hops():
    a, b = Bot("a", sensor([[0, 0]]), fusion="dkf"), Bot("b", sensor([[0, 0]]), fusion="dkf", peers=("a",))
    World(a, b).run(3)
    for bot in (a, b):
        assert "not every robot hears every other" in bot.status.problems[0]
        assert decorrelated(bot, 0.3, 3) == {False}


def test_dkf_is_as_sure_as_a_centre_and_no_surer():
    a, _, world = dkf_pair()
    world.run(5)
    centre = run(sensor(grid(3), np.linalg.inv(np.linalg.inv(SHARP_X) + np.linalg.inv(SHARP_Y))), 5)
    ratios = np.linalg.eigvals(np.linalg.solve(centre.tracks.covariances, a.tracks.covariances)).real
    assert 0.999 < ratios.min() <= ratios.max() < 1.2
    assert errors(a.tracks, grid(3)).max() < 0.2
    assert {len(row.y) for row in unpack(a.sent[-1]).rows()} <= {1, 2}


@pytest.mark.parametrize("seed", range(20))
def test_the_knapsack_is_within_one_track_of_brute_force(seed):
    random, costs = np.random.default_rng(seed), np.array([0, 24, 41, 55, 60])
    gains = np.c_[np.zeros(5), (random.exponential(size=(5, 4)) * (random.random((5, 4)) < 0.7)).cumsum(axis=1)]
    choices = np.array(list(product(range(5), repeat=5)))
    total, spent = gains[np.arange(5), choices].sum(axis=1), costs[choices].sum(axis=1)
    for payload in (0, 23, 24, 100, 170, 299, 300, np.inf):
        chosen, _ = allocate(gains, costs, payload)
        gained = gains[np.arange(5), chosen]
        assert costs[chosen].sum() <= payload
        assert (gained[chosen > 0] > 0).all()
        assert gained.sum() >= total[spent <= payload].max() - gains.max() * (payload < 300) - 1e-12
