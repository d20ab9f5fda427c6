"""Two robots find each other's clocks from headers alone, over links with delay, jitter and loss."""

import heapq
import random

import numpy as np
import pytest

from gevo_ros.peers.clocks import Clock
from gevo_ros.values import SECOND
from gevo_ros.wire.header import HeaderWriter, sendable, short_identity, unpack_header
from gevo_ros.wire.profile import Profile

T0 = 1_700_000_000
YEARS = 50 * 365.25 * 86400


class End:
    """One end of a link. Its clock is `ahead(t)` seconds ahead of the true time t."""

    def __init__(self, name, other, ahead):
        self.clock, self.ahead, self.errors, self.told = Clock(), ahead, [], 0
        profile = Profile(name, "map", 2, 2, "ci", frozenset())
        self.writer = HeaderWriter(
            profile, 0, 4 * SECOND, lambda: {short_identity(other): self.clock.lag} if self.clock.disputed else {}
        )

    def time(self, t):
        return T0 * SECOND + round(t * SECOND) + round(self.ahead(t) * SECOND)

    def send(self, t, age):
        now = self.time(t)
        draft = self.writer.draft(sendable(now - round(age * SECOND)), now)
        self.told += draft.header.lag is not None
        return self.writer.write(draft, 1, decorrelated=False)[0]

    def hear(self, data, t, about):
        header, _ = unpack_header(data)
        stamp = self.clock.hear(header, self.time(t), header.lag.lag if header.lag else None)
        self.errors.append((t, (stamp - self.time(t)) / SECOND + t - about))

    def worst(self, since=0.0, until=np.inf):
        """The largest error of a stamp that it took over."""
        return max(abs(error) for t, error in self.errors if since <= t < until)


def run(theirs, ours=0.0, *, seconds=20, rate=10, delay=0.0, back=None, jitter=0.0, loss=0.0, age=0.0, silent=False):
    """Return this robot and its peer. Clocks and delays are numbers or functions of time; `back` is to the peer."""
    theirs, ours, delay, back = (
        each if callable(each) else lambda t, each=each: each
        for each in (theirs, ours, delay, delay if back is None else back)
    )
    ends, chance, arrivals = (End("a", "b", ours), End("b", "a", theirs)), random.Random(0), []
    for t in np.arange(seconds * rate) / rate:
        while arrivals and arrivals[0][0] < t:
            arrival, listener, data, about = heapq.heappop(arrivals)
            ends[listener].hear(data, arrival, about)
        for sender, way in ((1, delay), (0, back))[: 2 - silent]:
            data = ends[sender].send(t, age)
            if chance.random() >= loss:
                heapq.heappush(arrivals, (t + way(t) + jitter * chance.random(), 1 - sender, data, t - age))
    return ends


def step(size, at=10.0, start=0.0):
    return lambda t: start + size * (t >= at)


@pytest.mark.parametrize("ahead", [2.0, -2.0, 0.3, 3600.0, -3600.0, 65.536, -65.7, YEARS, -YEARS, 1.0 - T0])
@pytest.mark.parametrize("silent", [False, True])
def test_an_offset_is_found_from_the_first_frame(ahead, silent):
    robot, _ = run(ahead, seconds=3, age=0.0204, silent=silent)
    assert robot.worst() < 0.002
    assert robot.clock.reported == pytest.approx(ahead, abs=0.002)


@pytest.mark.parametrize(
    "link",
    [
        {"delay": 0.5},
        {"jitter": 0.5},
        {"delay": 0.1, "jitter": 0.4, "loss": 0.5},
        {"delay": 0.5, "back": 0.0},
        {"delay": step(0.4)},
        {"delay": step(-0.4, start=0.5)},
        {"delay": lambda t: t / 200},
        {"delay": 0.02, "jitter": 0.11, "rate": 1},
    ],
)
@pytest.mark.parametrize("silent", [False, True])
def test_delay_is_not_taken_for_an_offset_and_costs_no_bytes(link, silent):
    robot, peer = run(0.0, seconds=100, silent=silent, **link)
    assert robot.worst() < 1e-6
    assert (robot.clock.reported, robot.told, peer.told) == (0, 0, 0)


@pytest.mark.parametrize("silent", [False, True])
def test_a_few_quick_frames_do_not_make_the_usual_delay_look_like_drift(silent):
    robot, _ = run(0.0, seconds=600, rate=2, delay=step(0.06, at=1), back=0.0, jitter=0.05, silent=silent)
    assert robot.worst() < 1e-6


def test_a_very_slow_link_is_told_from_an_offset_by_the_round_trip():
    robot, _ = run(0.0, delay=0.9)
    assert robot.worst(since=4) < 1e-6


@pytest.mark.parametrize("ahead", [2.0, -2.0, -0.3, -YEARS])
@pytest.mark.parametrize(("link", "allowed"), [({"delay": 0.2}, 0.002), ({"jitter": 0.2, "loss": 0.3}, 0.015)])
def test_the_round_trip_takes_the_delay_out_of_an_offset(ahead, link, allowed):
    robot, peer = run(ahead, **link)
    assert max(robot.worst(since=5), peer.worst(since=5)) < allowed
    assert robot.clock.reported == pytest.approx(ahead, abs=allowed)
    assert 0 < robot.told < 20


def test_a_slow_start_is_not_held_against_a_clock():
    robot, _ = run(0.0, delay=0.4, jitter=0.9, silent=True)
    assert robot.worst(since=3) < 1e-6


@pytest.mark.parametrize("delay", [step(2.0), lambda t: t / 10])
def test_a_link_that_clogs_in_one_direction_is_not_taken_for_a_step(delay):
    robot, _ = run(0.0, delay=delay, back=0.0)
    assert robot.worst(since=15.5) < 1e-6


def test_a_listener_that_never_sends_is_off_by_the_least_delay():
    robot, _ = run(3600.0, delay=0.05, silent=True)
    assert robot.clock.reported == pytest.approx(3600 - 0.05, abs=0.002)


@pytest.mark.parametrize("drift", [1e-4, -1e-4])
@pytest.mark.parametrize(("start", "delay", "silent"), [(0, 0, True), (0, 0, False), (5, 0, True), (5, 0.1, False)])
def test_drift_is_followed(drift, start, delay, silent):
    robot, _ = run(lambda t: start + drift * t, seconds=600, rate=2, delay=delay, silent=silent)
    assert robot.worst(since=2) < 0.013
    assert robot.clock.reported == pytest.approx(start + drift * 600, abs=0.002)


@pytest.mark.parametrize("size", [2.0, -2.0, 3600.0, -40.0, YEARS])
@pytest.mark.parametrize("start", [0.0, -7.0])
@pytest.mark.parametrize("who", ["theirs", "ours"])
@pytest.mark.parametrize("silent", [False, True])
def test_a_step_of_either_clock_is_followed_within_a_moment(size, start, who, silent):
    if size < 0:  # An agent whose clock goes back starts a new session, so what is left is the other one's view.
        size, who = -size, {"theirs": "ours", "ours": "theirs"}[who]
    robot, _ = run(**{"theirs": 0.0} | {who: step(size, start=start)}, delay=0.001, silent=silent)
    assert robot.worst(since=11.2 if silent else 10.3) < 0.003
    assert robot.clock.reported == pytest.approx((start + size) * (1 if who == "theirs" else -1), abs=0.003)


@pytest.mark.parametrize("who", ["theirs", "ours"])
def test_a_small_step_is_told_from_delay_by_the_peer(who):
    robot, peer = run(**{"theirs": 0.0} | {who: step(0.3)}, delay=0.02)
    assert max(robot.worst(since=10.5), peer.worst(since=10.5)) < 0.003


def test_a_clock_that_is_set_right_is_believed_again():
    robot, _ = run(step(3600.0, start=-3600.0), delay=0.1, silent=True)
    assert robot.worst(since=10.2) < 1e-6
    assert robot.clock.reported == 0


@pytest.mark.parametrize("ahead", [0.0, 3600.0])
def test_frames_that_waited_in_a_queue_are_known_to_be_old(ahead):
    robot, _ = run(ahead, delay=lambda t: (10 - t) * 0.999 if 5 < t < 10 else 0.0, silent=True)
    assert robot.worst() < 0.003


@pytest.mark.parametrize("ahead", [0.0, 3600.0])
def test_clocks_that_come_in_ticks_are_not_biased_by_who_has_the_next_one_first(ahead):
    chance = random.Random(1)
    robot, peer = run(lambda _: ahead - 0.025 * (chance.random() < 0.3), lambda _: -0.025 * (chance.random() < 0.3))
    assert [robot.clock.reported, peer.clock.reported] == pytest.approx([ahead, -ahead], abs=0.003)


def test_a_rare_stale_reading_of_the_clock_is_no_offset():
    robot, _ = run(0.0, lambda t: -0.08 * (round(10 * t) % 30 == 15), silent=True)
    assert robot.clock.reported == 0


def test_one_wild_stamp_is_forgotten():
    robot, _ = run(lambda t: 20.0 * (abs(t - 5) < 0.01), silent=True)
    assert robot.worst(since=6.3) < 1e-6
