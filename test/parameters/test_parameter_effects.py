"""Every parameter does what docs/parameters.md says, judged by what a robot publishes, sends and reports."""

import message_kit as kit
import numpy as np
import pytest
from message_kit import Bench, at, detection, detections, link
from plain_decoder import decode
from scipy.linalg import solve_discrete_are

from gevo_ros.bags.cdr import make, serialize
from gevo_ros.outputs.messages import as_estimate_array
from gevo_ros.settings import Settings, walk
from gevo_ros.values import SECOND, Frame, Packet

SHARP_X, SHARP_Y = (0.0025, 1.0), (1.0, 0.0025)
CROWD = [(20.0 * i, 15.0 * j) for i in range(4) for j in range(3)]
UDP = {"link.transport": "udp", "link.address": "127.0.0.1:1"}
TRIED = set()


def effect(*names):
    """Mark a test as that of these parameters."""
    TRIED.update(names)
    return lambda test: test


def sees(points, variances=(0.01, 0.01), *, seed=None, until=np.inf, **fields):
    """A sensor that sees standing points, exactly or with noise from a seed, and then falls silent."""
    random, noise = np.random.default_rng(seed), 0.0 if seed is None else np.sqrt(variances)
    return lambda t: [detection(random.normal(p, noise), variances, **fields) for p in points] if t < until else None


class Bot(Bench):
    """A robot with a sensor, or with none a station. It hears the robots named in `reach`, or all."""

    def __init__(self, look=None, values=None, name="robot", reach=None):
        super().__init__(({} if look else {"inputs": ()}) | (values or {}), f"/{name}")
        self.look, self.name, self.reach, self.sent = look, name, reach, []

    @property
    def status(self):
        return self.robot.status(self.now)

    @property
    def places(self):
        return sorted(map(tuple, self.tracks.states[:, :2].round().tolist()))

    @property
    def variance(self):
        """Along x, of its only track."""
        (covariance,) = self.tracks.covariances
        return covariance[0, 0]

    @property
    def shown(self):
        """The times in seconds at which it published any track."""
        return [(time - at(0)) / SECOND for time, tracks in self.published if len(tracks.ids)]

    @property
    def said(self):
        """Each track in each of its packets of format 1."""
        return [t for _, p in self.sent for t in decode(bytes(serialize(as_estimate_array(p, make))))["tracks"]]


def run(*bots, seconds=2.0, since=0.0):
    """Let the sensors look ten times a second, carry the packets every 20 ms, and return the first robot."""
    for step in range(round(50 * since), round(50 * seconds)):
        for bot in bots:
            if step % 5 == 0 and bot.look and (entries := bot.look(step / 50)) is not None:
                bot.detect(step / 50, detections(at(step / 50), "map", *entries))
            bot.run((step + 1) / 50)
        for bot in bots:
            bot.sent += [(step / 50, packet) for packet in bot.packets]
            for other in bots:
                if other is not bot and (other.reach is None or bot.name in other.reach):
                    for packet in bot.packets:
                        other.robot.hear(packet, other.now)
            bot.packets.clear()
    return bots[0]


def pair(values, points=CROWD[:3], seconds=2.0):
    """Run a robot that is sharp in x with one that is sharp in y, and return the first."""
    sensors = sees(points, SHARP_X, seed=1), sees(points, SHARP_Y, seed=2)
    return run(*(Bot(look, values, name) for look, name in zip(sensors, "ab", strict=True)), seconds=seconds)


def test_every_parameter_is_tried_but_those_of_a_node_and_of_the_readers():
    """The readers' are tried in test/inputs, the thin links' in test/sending, and `autostart` in test/nodes."""
    names = {name for name, _, _ in walk(Settings()) if not name.startswith("input.fields.")}
    camera = {"input.camera_info", "input.rectified", "input.pixel_noise", "input.ground", "input.angle_noise"}
    thin_links = {"link.frames_per_second", "tracking.ids"}
    assert names - camera - thin_links - {"autostart"} == TRIED


def test_autostart_changes_nothing_but_the_node():
    first, second = pair({}, seconds=1.0), pair({"autostart": False}, seconds=1.0)
    np.testing.assert_array_equal(first.tracks.states, second.tracks.states)
    assert first.said == second.said != []


@effect("name", "peers")
@pytest.mark.parametrize(("peers", "heard"), [((), ["b", "other"]), (("other",), ["other"]), (("a",), [])])
def test_a_robot_goes_by_its_name_and_only_listed_peers_are_heard(peers, heard):
    robots = Bot(sees([(0, 0)]), {"name": "other"}, "a", reach=()), Bot(sees([(50, 0)]), {}, "b", reach=())
    station = run(Bot(None, {"peers": peers}, "station"), *robots, seconds=1.0)
    assert sorted(name for (name,) in station.tracks.contributors) == heard


@effect("world_frame")
@pytest.mark.parametrize(("frame", "place"), [("map", (2, 3)), ("odom", (12, 3))])
def test_tracks_are_in_the_world_frame(frame, place):
    bot = Bot(sees([(2, 3)]), {"world_frame": frame})
    bot.transform(0, link(0, "odom", "map", (10, 0)), static=True)
    assert run(bot, seconds=1.0).places == [place]


@effect("inputs")
def test_each_input_is_read():
    bot = Bot(sees([]), {"inputs": ("front", "rear")})
    for tick in range(10):
        for source, x in enumerate((5, -5)):
            bot.detect(tick / 10, detections(at(tick / 10), "map", detection((x, 0))), source)
    assert bot.run(1.0).places == [(-5, 0), (5, 0)]
    assert [bot.diagnostic(f"input {name}").values["messages"] for name in ("front", "rear")] == ["10", "10"]


@effect("rate")
@pytest.mark.parametrize("rate", [2.0, 5.0, 20.0])
def test_tracks_come_at_the_rate_and_estimates_no_more_often(rate):
    bot = run(Bot(sees([(0, 0)], seed=0), {"rate": rate}), seconds=4.0)
    assert len(bot.published) == pytest.approx(4 * rate, abs=2)
    assert 0 < len({packet.stamp for _, packet in bot.sent}) <= 4 * rate + 2


@effect("fusion")
def test_two_like_sensors_gain_nothing_under_ci_and_much_under_dkf_and_kf():
    def variance(rule, names="ab"):
        return run(*(Bot(sees([(0, 0)]), {"fusion": rule, "model.noise": 0.1}, name) for name in names)).variance

    alone = variance("ci", "a")
    assert variance("ci") == pytest.approx(alone, rel=0.2)
    assert variance("le") == pytest.approx(alone, rel=0.2)
    assert 0.4 * alone < variance("dkf") < 0.8 * alone
    assert variance("kf") < 0.8 * alone


@effect("reduction")
def test_gevo_sends_fewer_bytes_than_full_and_none_sends_nothing():
    gevo, full, none = (pair({"reduction": reduction, "link.rows": 2}) for reduction in ("gevo", "full", "none"))
    assert 0 == none.status.bytes_sent < gevo.status.bytes_sent < full.status.bytes_sent
    for bot in (gevo, full):  # Only the peer is sharp in y.
        assert bot.tracks.covariances[:, 1, 1].max() < 0.2 * none.tracks.covariances[:, 1, 1].min()


@effect("pose_topic")
def test_the_covariance_of_the_robot_s_pose_is_added_and_does_not_average_out():
    bot = Bot(sees([(0, 0)]), {"pose_topic": "pose"})
    bot.locate(0, kit.pose_with_covariance(at(0), "map", (0, 0), (0.25, 0.25)))
    assert 0.25 <= run(bot).variance < 0.5
    assert run(Bot(sees([(0, 0)]))).variance < 0.01


@effect("transform_timeout")
@pytest.mark.parametrize(("timeout", "dropped"), [(0.0, 4), (0.2, 2), (0.5, 0)])
def test_detections_wait_so_long_for_their_transform(timeout, dropped):
    bot = Bot(sees([]), {"transform_timeout": timeout})
    for tick in range(4):
        bot.detect(tick / 10, detections(at(tick / 10), "camera", detection((1, 1))))
    bot.transform(0.35, link(0, "map", "camera"), static=True)
    assert bot.run(1.0).robot.drops.get("no transform", 0) == dropped


@effect("model.dimensions", "model.motion")
@pytest.mark.parametrize(("dimensions", "motion", "order"), [(2, "cv", 2), (3, "cv", 2), (2, "ca", 3), (3, "ca", 3)])
def test_the_state_holds_so_many_axes_and_derivatives(dimensions, motion, order):
    values = {"model.dimensions": dimensions, "model.motion": motion}
    tracks = run(Bot(lambda t: [detection((t**2 / 2, 2 * t, 7))], values), seconds=3.0).tracks
    t = (tracks.stamp - at(0)) / SECOND
    truth = np.array([(t**2 / 2, 2 * t, 7), (t, 2, 0), (1, 0, 0)])
    np.testing.assert_allclose(tracks.states, [truth[:order, :dimensions].ravel()], atol=0.3)


@effect("model.noise")
@pytest.mark.parametrize("noise", [0.2, 5.0])
def test_the_velocity_is_as_uncertain_as_in_a_kalman_filter_with_that_noise(noise):
    F, Q = np.array([[1, 0.1], [0, 1]]), noise**2 * np.array([[0.1**3 / 3, 0.1**2 / 2], [0.1**2 / 2, 0.1]])
    P = solve_discrete_are(F.T, np.eye(2, 1), Q, [[0.01]])
    expected = P[1, 1] - P[0, 1] ** 2 / (P[0, 0] + 0.01)
    (covariance,) = run(Bot(sees([(0, 0)], seed=0), {"model.noise": noise}), seconds=3.0).tracks.covariances
    assert 0.5 < np.sqrt(covariance[2, 2] / expected) < 2  # Each track adapts it. The two cases are ten times apart.


@effect("model.speed")
@pytest.mark.parametrize("speed", [1.0, 10.0])
def test_a_new_target_s_velocity_has_that_deviation(speed):
    bot = run(Bot(sees([(0, 0)]), {"model.speed": speed, "input.filtered": True}), seconds=0.1)
    assert np.sqrt(bot.tracks.covariances[0].diagonal()[2:]) == pytest.approx([speed, speed], rel=0.1)


@effect("tracking.gate")
def test_a_narrow_gate_loses_a_target_s_own_detections():
    def taken(gate):
        """The share of the detections that went to the track which took the most."""
        bot, stamps = run(Bot(sees([(0, 0)], seed=0), {"tracking.gate": gate}), seconds=6.0), {}
        for _, tracks in bot.published:
            for number, stamp in zip(tracks.ids, tracks.last_seen, strict=True):
                stamps.setdefault(number, set()).add(stamp)
        return max(map(len, stamps.values())) / 60

    assert taken(0.9999) > 0.9
    assert taken(0.5) < 0.8


@effect("tracking.confirm")
@pytest.mark.parametrize("count", [3, 8])
def test_a_track_is_published_after_so_many_detections(count):
    first = run(Bot(sees([(0, 0)]), {"tracking.confirm": count})).shown[0]
    assert (count - 1) / 10 <= first < (count + 1) / 10


@effect("tracking.coast")
@pytest.mark.parametrize("coast", [0.3, 1.5])
def test_a_track_outlives_its_sensor_by_so_long(coast):
    last = run(Bot(sees([(0, 0)], until=1.05), {"tracking.coast": coast}), seconds=3.5).shown[-1]
    assert 1.0 + coast - 0.2 <= last <= 1.0 + coast


@effect("tracking.history")
@pytest.mark.parametrize(("history", "places", "drops"), [(0.6, [(4, 0)], {}), (0.4, [], {"late detections": 10})])
def test_data_may_be_so_late(history, places, drops):
    bot = Bot(sees([]), {"tracking.history": history})
    for tick in range(10):
        bot.detect(tick / 10 + 0.5, detections(at(tick / 10), "map", detection((4, 0))))
    assert (bot.run(1.5).places, bot.robot.drops) == (places, drops)


@effect("link.bytes_per_second")
@pytest.mark.parametrize("budget", [600.0, 2000.0])
def test_most_of_the_budget_is_spent_and_no_more(budget):
    bot = run(Bot(sees(CROWD, seed=0), {"link.bytes_per_second": budget}), seconds=4.0)
    sizes = [(packet.stamp, len(serialize(as_estimate_array(packet, make))) + 160) for _, packet in bot.sent]
    busiest = max(sum(size for at_, size in sizes if 0 <= at_ - start < 2 * SECOND) for start, _ in sizes)
    assert 0.6 * 2 * budget < busiest <= 2 * budget


@effect("link.price")
def test_a_price_leaves_much_of_the_budget_unspent():
    free, dear = (pair({"link.bytes_per_second": 5000.0, "link.price": price}) for price in (0.0, 100.0))
    assert 0 < dear.status.bytes_sent < 0.6 * free.status.bytes_sent
    assert len(dear.tracks.ids) == 3


@effect("link.stagger")
@pytest.mark.parametrize(("stagger", "apart"), [(0.0, False), (0.05, True)])
def test_robots_that_see_together_send_in_turn_within_the_stagger(stagger, apart):
    bots = [Bot(sees(CROWD[:3], seed=seed), {"link.stagger": stagger}, name) for seed, name in enumerate("ab")]
    run(*bots)
    first, second = (np.median([round(1000 * time) % 100 for time, _ in bot.sent if time > 1]) for bot in bots)
    assert (first != second) == apart
    assert max(first, second) <= 1000 * stagger


@effect("link.objective")
def test_each_objective_gives_the_least_of_what_it_names():
    def variances(objective):
        bot = pair({"link.objective": objective, "link.rows": 1, "model.motion": "ca", "model.noise": 5.0}, [(0, 0)])
        return np.mean([tracks.covariances[0].diagonal() for _, tracks in bot.published[10:]], axis=0)

    position, trace = variances("position"), variances("trace")
    assert position[:2].sum() < 0.8 * trace[:2].sum()
    assert trace.sum() < 0.9 * position.sum()


def rows_of_updates(values):
    return [
        len(track.get("psi") or track["state"]) for track in pair(values).said if "announcement" not in track["set"]
    ]


@effect("link.rows")
@pytest.mark.parametrize("rows", [1, 3])
def test_each_update_has_so_many_rows(rows):
    assert set(rows_of_updates({"link.rows": rows})) == {rows}


@effect("link.tau")
def test_a_small_share_of_the_gain_takes_one_row():
    assert set(rows_of_updates({"link.tau": 0.1})) == {1}
    assert np.mean(rows_of_updates({"link.tau": 1.0})) > 1.5


@effect("link.announce_period")
@pytest.mark.parametrize("period", [0.5, 2.0])
def test_each_track_is_announced_once_or_twice_in_the_period(period):
    bot = run(Bot(sees([(0, 0)], seed=0), {"link.announce_period": period}), seconds=3.0)
    bot.sent.clear()  # A new track may be announced several times.
    run(bot, since=3.0, seconds=9.0)
    assert 6 / period - 1 <= sum("announcement" in track["set"] for track in bot.said) <= 2 * 6 / period


@effect("link.tentative")
@pytest.mark.parametrize("tentative", [False, True])
def test_two_robots_that_each_saw_too_little_confirm_a_track_together(tentative):
    values = {"link.tentative": tentative, "tracking.confirm": 5}
    first, second = sees([(0, 0)], until=0.35), sees([(0, 0)], until=0.75)
    bot = run(Bot(lambda t: second(t) if t > 0.35 else None, values, "b"), Bot(first, values, "a"), seconds=1.0)
    assert bool(bot.shown) == tentative


@effect("link.relay")
@pytest.mark.parametrize(
    ("values", "passed"),
    [
        ({}, False),
        ({"link.relay": "always"}, True),
        ({"peers": ("a",)}, True),
        ({"peers": ("a",), "link.relay": "never"}, False),
    ],
)
def test_a_relay_passes_a_track_on_to_a_robot_out_of_reach(values, passed):
    far = run(Bot(None, {}, "far", reach={"b"}), Bot(sees([(7, 0)]), {}, "a"), Bot(sees([]), values, "b"))
    assert far.places == [(7, 0)] * passed


def misplaced(values, shift):
    """Run a robot with a peer that reports all its targets so far off in x."""
    points = [(0, 0), (9, 2), (3, 14), (17, 11), (-8, 7), (12, -9)]
    peer = Bot(sees(np.add(points, (shift, 0)), seed=2), {"link.guard": False, "link.align": False}, "b", reach=())
    return run(Bot(sees(points, seed=1), values, "a"), peer, seconds=5.0)


@effect("link.guard")
@pytest.mark.parametrize("guard", [False, True])
def test_the_guard_ignores_a_peer_that_contradicts_the_robot_s_sensor(guard):
    bot = misplaced({"link.guard": guard, "link.align": False}, 3.0)
    assert len(bot.tracks.ids) == (6 if guard else 12)
    assert bot.status.peers[0].problem or not guard


@effect("link.align")
def test_a_peer_s_offset_is_found_and_corrected():
    on, off = (misplaced({"link.guard": False, "link.align": align}, 2.0) for align in (True, False))
    assert on.status.peers[0].offset == pytest.approx((-2, 0, 0), abs=0.15)
    assert on.tracks.contributors == (("a", "b"),) * 6
    assert (off.status.peers[0].offset, len(off.tracks.ids)) == (None, 12)


@effect("link.format")
def test_format_2_gives_the_same_picture_for_a_fraction_of_the_bytes():
    first, second = (pair({"link.format": number}, CROWD, 1.5) for number in (1, 2))
    assert [{type(packet) for _, packet in bot.sent} for bot in (first, second)] == [{Packet}, {Frame}]
    assert second.status.bytes_sent < 0.75 * first.status.bytes_sent
    assert first.places == second.places == sorted(CROWD)


@effect("link.transport", "link.address", "link.key_file")
@pytest.mark.parametrize(
    ("values", "copies", "overhead"),
    [
        (UDP, 1, 8 + 20),  # The headers of UDP and IP.
        (UDP | {"link.address": "127.0.0.1:1,127.0.0.1:2"}, 2, 8 + 20),
        (UDP | {"link.key_file": "fleet.key"}, 1, 8 + 20 + 10),
        ({"link.transport": "serial"}, 1, 2 + 2 + 1),  # Delimiters, CRC and stuffing.
    ],
)
def test_a_frame_costs_what_its_transport_puts_on_the_air(values, copies, overhead):
    bot = run(Bot(sees(CROWD[:3]), values), seconds=1.0)
    assert bot.status.bytes_sent == copies * sum(len(frame.data) + overhead for _, frame in bot.sent) > 0


@effect("link.frame_size")
def test_no_frame_is_larger_than_the_radio_takes():
    def longest(size):
        points = sorted([*CROWD, *((x, y + 100) for x, y in CROWD)])
        robot = Bot(sees(points, seed=0), UDP | {"link.frame_size": size})
        assert run(Bot(None, UDP, "station"), robot, seconds=1.0).places == points
        return max(len(frame.data) for _, frame in robot.sent)

    assert longest(100) <= 100 < longest(0)


@effect("body.frame", "body.radius")
@pytest.mark.parametrize(
    ("frame", "radius", "kept"),
    [("base", 0.0, [1, 9, 13]), ("base", 2.0, [1, 13]), ("base", 4.0, [1]), ("map", 2.0, [9, 13])],
)
def test_no_track_is_published_within_the_body(frame, radius, kept):
    bot = Bot(sees([(1, 0), (9, 0), (13, 0)]), {"body.frame": frame, "body.radius": radius})
    bot.transform(0, link(0, "map", "base", (10, 0)), static=True)
    assert run(bot, seconds=1.0).places == [(x, 0) for x in kept]


def of_input(test):
    """Run a test with its parameters set for all inputs, and again for the only one."""
    return pytest.mark.parametrize("group", ["input", "input.detections"])(test)


@effect("input.noise", "input.noise_floor", "input.noise_scale")
@of_input
@pytest.mark.parametrize(
    ("name", "value", "given", "believed"),
    [
        ("noise", 0.5, (0,), (0.25, 0.25)),
        ("noise", 0.5, (0.01, 0.04), (0.01, 0.04)),
        ("noise_floor", 0.5, (0.01, 0.36), (0.25, 0.36)),
        ("noise_scale", 3.0, (0.01, 0.04), (0.09, 0.36)),
    ],
)
def test_the_noise_is_as_if_the_detector_had_given_it(group, name, value, given, believed):
    first, second = Bot(sees([(3, 4)], given), {f"{group}.{name}": value}), Bot(sees([(3, 4)], believed))
    (found,), (expected,) = (run(bot).tracks.covariances for bot in (first, second))
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)


@effect("input.persistent", "input.filtered")
@of_input
@pytest.mark.parametrize(
    ("name", "value", "least", "most"),
    [("persistent", 0.0, 0.0, 0.3), ("persistent", 0.5, 0.5, 1.5), ("filtered", True, 0.99, 2.0)],
)
def test_a_persistent_error_does_not_average_out(group, name, value, least, most):
    bot = run(Bot(sees([(0, 0)], (1.0, 1.0)), {f"{group}.{name}": value, "model.noise": 0.1}), seconds=3.0)
    assert least <= bot.variance < most
    assert (bot.shown[0] < 0.1) == (name == "filtered")  # Another filter's tracks need no confirmation.


@effect("input.min_score", "input.start_score")
@of_input
@pytest.mark.parametrize(
    ("name", "value", "places"),
    [("start_score", 0.2, [(0, 0), (30, 0)]), ("start_score", 0.65, [(0, 0)]), ("min_score", 0.65, [])],
)
def test_a_weak_detection_starts_a_track_or_only_continues_one_or_is_dropped(group, name, value, places):
    def look(t):
        return [detection((0, 0), score=0.95 if t < 1 else 0.6), detection((30, 0), score=0.6)]

    assert run(Bot(look, {f"{group}.{name}": value, "tracking.coast": 0.3}), seconds=1.6).places == places


@effect("input.classes")
@of_input
@pytest.mark.parametrize(("classes", "kept"), [((), ["box", "person"]), (("person",), ["person"])])
def test_only_the_listed_classes_are_kept(group, classes, kept):
    bot = Bot(lambda _: [detection((0, 0)), detection((9, 0), class_id="box")], {f"{group}.classes": classes})
    assert sorted(run(bot, seconds=1.0).tracks.classes) == kept


@effect("input.use_ids")
@of_input
@pytest.mark.parametrize("use", [False, True])
def test_tracks_follow_the_detector_s_ids_when_two_near_targets_change_places(group, use):
    def look(t):
        return [detection((x, 0), (0.04, 0.04), name=n) for x, n in zip((0, 0.4), "pq" if t < 1 else "qp", strict=True)]

    def from_left_to_right():
        return bot.tracks.ids[np.argsort(bot.tracks.states[:, 0])].tolist()

    bot = run(Bot(look, {f"{group}.use_ids": use}), seconds=1.0)
    left, right = from_left_to_right()
    run(bot, since=1.0, seconds=2.5)
    assert from_left_to_right() == ([right, left] if use else [left, right])
