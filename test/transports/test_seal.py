"""The seal, between ends that hand each other bytes. Times are seconds, and no two ends share a clock."""

import hashlib
import hmac
import random
from collections import Counter

import pytest

from gevo_ros.transports.seal import REPLAYED, UNCONFIRMED, WRONG_KEY, Seal
from gevo_ros.wire.carriage import SEAL

KEY = b"the fleet's secret, long enough"


class End:
    """One run of a node, which keeps all that it has put on the air."""

    def __init__(self, key=KEY):
        self.drops, self.aired, self.now = Counter(), [], random.uniform(0, 1e6)
        self.seal = Seal(key, lambda reason: self.drops.update([reason]))

    def say(self, text):
        self.aired.append(self.seal.close(text, self.now))
        return self.aired[-1]

    def hear(self, *frames):
        return [body for frame in frames if (body := self.seal.open(frame, self.now)) is not None]


def talk(*ends, rounds=3, loss=0.0, draw=random.Random(0)):  # noqa: B008
    """Let each greet in turn, if it wants to."""
    for end in ends * rounds:
        if length := end.seal.greeting_length(end.now):
            end.aired.append(end.seal.greet(end.now))
            assert len(end.aired[-1]) == length + SEAL <= 31 + SEAL
            for other in ends:
                if other is not end and draw.random() >= loss:
                    assert other.hear(end.aired[-1]) == []


def wait(seconds, *ends):
    for end in ends:
        end.now += seconds


@pytest.fixture
def pair():
    talk(robot := End(), station := End())
    return robot, station


def test_three_greetings_introduce_two_ends_and_then_they_are_quiet(pair):
    robot, station = pair
    assert len(robot.aired + station.aired) == 3
    assert station.hear(robot.say(b"news")) == [b"news"]
    assert robot.hear(station.say(b"more")) == [b"more"]
    assert not robot.drops + station.drops


def test_the_tag_is_the_start_of_an_hmac_sha256_and_the_key_is_not_sent():
    frame = End().say(b"news")
    assert (frame[:4], len(frame)) == (b"news", 4 + SEAL)
    assert frame[-5:] == hmac.new(KEY, frame[:-5], hashlib.sha256).digest()[:5]


def test_a_wrong_key_a_changed_bit_a_cut_and_noise_are_dropped_and_not_answered(pair):
    robot, station = pair
    frame, draw = robot.say(b"news of a target"), random.Random(0)
    bad = [End(b"another key").say(b"news"), b"news with no seal at all"]
    bad += [frame[:length] for length in range(len(frame))] + [draw.randbytes(length) for length in range(200)]
    bad += [(int.from_bytes(frame, "big") ^ 1 << bit).to_bytes(len(frame), "big") for bit in range(8 * len(frame))]
    assert station.hear(*bad) == []
    assert station.drops == {WRONG_KEY: len(bad)}
    assert not station.seal.greeting_length(station.now)
    assert station.hear(frame) == [b"news of a target"]


def test_frames_may_come_in_any_order_but_only_once(pair):
    robot, station = pair
    texts = [bytes([number]) for number in range(50)]
    frames = [robot.say(text) for text in texts] * 2
    random.Random(0).shuffle(frames)
    assert sorted(station.hear(*frames)) == texts
    assert station.drops == {REPLAYED: 50}
    assert robot.hear(*frames) == []


@pytest.mark.parametrize("restarted", ["neither", "sender", "listener", "both"])
@pytest.mark.parametrize("later", [0.0, 20.0, 3600.0])
def test_a_recording_of_everything_gives_nothing(pair, restarted, later):
    robot, station = pair
    assert len(station.hear(*(robot.say(b"old") for _ in range(200)))) == 200
    recording = robot.aired + station.aired
    wait(later, robot, station)
    robot = End() if restarted in ("sender", "both") else robot
    station = End() if restarted in ("listener", "both") else station
    for _ in range(3):
        assert station.hear(*recording) == []
        talk(robot, station)
    assert station.drops[REPLAYED] + station.drops[UNCONFIRMED] >= 3 * 200
    assert station.hear(robot.say(b"new")) == [b"new"]


def test_a_listener_that_joins_late_takes_nothing_from_before():
    robot, station = End(), End()
    before = [robot.say(b"old") for _ in range(5)]
    assert station.hear(before[0]) == []
    talk(robot, station)
    assert station.hear(*before, robot.say(b"new")) == [b"new"]


def test_frames_and_answers_that_were_held_back_go_stale(pair):
    robot, station = pair
    held = robot.say(b"held")
    wait(36, station)
    assert station.hear(held) == []
    robot.hear(station.seal.greet(station.now))
    answer = robot.seal.greet(robot.now)
    wait(11, station)
    assert station.hear(answer, robot.say(b"held too")) == []


@pytest.mark.parametrize("pace", [0.2, 5, 30])
@pytest.mark.parametrize("greetings", ["withheld", "passed"])
def test_a_recording_that_is_fed_slowly_is_refused_once_it_is_35_s_old(pair, pace, greetings):
    robot, station = pair
    taken = []
    for step, frame in enumerate([robot.say(b"held") for _ in range(round(120 / pace))], 1):
        wait(pace, *pair)
        taken += [step * pace] * len(station.hear(frame))
        talk(*(pair if greetings == "passed" else [station]))
    assert max(taken, default=0) <= 35
    talk(*pair)
    assert station.hear(robot.say(b"new")) == [b"new"]


def test_a_frame_cannot_be_kept_back_while_greetings_pass(pair):
    robot, station = pair
    held = robot.say(b"held")
    for _ in range(36):
        wait(1, *pair)
        talk(*pair)
    assert station.hear(held, robot.say(b"new")) == [b"new"]


def test_an_answer_that_comes_after_the_belief_has_lapsed_opens_no_frame_twice(pair):
    robot, station = pair
    wait(30, *pair)
    station.hear(robot.say(b"news"))
    assert station.seal.greeting_length(station.now)
    robot.hear(station.seal.greet(station.now))
    answer, frame = robot.seal.greet(robot.now), robot.say(b"once")
    assert station.hear(frame) == [b"once"]
    wait(6, *pair)
    assert station.hear(answer, frame, robot.say(b"new")) == [b"new"]


@pytest.mark.parametrize(("count", "loss"), [(2, 0.0), (7, 0.0), (5, 0.3)])
def test_live_ends_stay_believed_for_few_greetings(count, loss):
    ends, draw = [End() for _ in range(count)], random.Random(0)
    talk(*ends)
    for _ in range(300):
        wait(1, *ends)
        for end in ends:
            frame = end.say(b"x")
            assert all(other.hear(frame) for other in ends if other is not end and draw.random() >= loss)
        talk(*ends, loss=loss, draw=draw)
    assert loss or max(len(end.aired) for end in ends) - 300 <= 3 + 300 / 15


def test_a_robot_with_nothing_to_say_is_not_forgotten(pair):
    for _ in range(120):
        wait(1, *pair)
        talk(*pair)
    robot, station = pair
    assert len(robot.aired) <= 2 + 12 + 120 / 15  # To meet, to break each 10 s of silence, and for each renewal.
    assert station.hear(robot.say(b"news")) == [b"news"]


def test_twenty_ends_come_to_believe_each_other_through_loss():
    ends = [End() for _ in range(20)]
    for _ in range(40):
        talk(*ends, rounds=1, loss=0.3)
        heard = [other.hear(frame) for end in ends for frame in [end.say(b"x")] for other in ends if other is not end]
    assert heard == [[b"x"]] * (20 * 19)


def test_numbers_wrap_around(monkeypatch):
    monkeypatch.setattr("secrets.randbelow", lambda limit: limit - 3)
    robot = End()
    monkeypatch.undo()
    talk(robot, station := End())
    frames = [robot.say(b"x") for _ in range(9)]
    assert len(station.hear(*frames, *frames)) == 9
