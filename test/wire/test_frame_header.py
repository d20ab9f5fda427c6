"""The header of format 2: what it holds, how long it is, and when its optional parts are sent."""

import random
from itertools import pairwise

import pytest

from gevo_ros.values import SECOND
from gevo_ros.wire.header import (
    CYCLE,
    TICK,
    Greeting,
    Header,
    HeaderWriter,
    Lag,
    pack_header,
    sendable,
    short_identity,
    unpack_header,
    world_check,
)
from gevo_ros.wire.profile import Profile, identity

T0 = 1_700_000_000 * SECOND


def writer(name="robot1", lags=dict):
    return HeaderWriter(Profile(name, "map", 2, 2, "ci", frozenset()), 7, 4 * SECOND, lags)


def send(headers, seconds, frames=1, **room):
    now = T0 + round(seconds * SECOND)
    draft = headers.draft(sendable(now), now, **room)
    written = headers.write(draft, frames, decorrelated=False)
    assert list(map(len, written)) == [draft.first, *[draft.rest] * (frames - 1)]
    return [unpack_header(data)[0] for data in written]


def random_header(chance):
    def maybe(value, otherwise=None):
        return chance.choice([value, otherwise])

    pick = chance.randrange
    return Header(
        *(pick(2**24), pick(2**12), pick(256), pick(2, 4), pick(2, 4), chance.choice(["ci", "le", "kf", "dkf"])),
        *(pick(256), maybe(True, False), maybe(True, False)),
        stamp=pick(2**16) * TICK + maybe(8 * pick(125_000), 0),
        age=maybe(pick(2**14) * TICK, 0),
        greeting=maybe(Greeting(chance.randbytes(pick(33)), pick(2**28))),
        lag=maybe(Lag(pick(2**24), pick(2**16) * TICK)),
    )


def test_a_header_comes_back_as_it_went_and_no_part_of_one_passes():
    chance = random.Random(0)
    for header in (random_header(chance) for _ in range(300)):
        data = pack_header(header)
        assert unpack_header(data + b"body") == (header, len(data))
        assert len(data) <= 15 or header.greeting or header.lag
        with pytest.raises(ValueError, match="cut short"):
            unpack_header(data[: chance.randrange(len(data))])


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        ("40 000000 0000 00 00 0000", "version 1"),
        ("00 000000 0000 00 00 0000", "version 0"),
        ("80 000000 8000 00 00 0000 808001", "too long"),
        ("80 000000 4000 00 00 0000 c8d007", "too long"),
        ("80 000000 2000 00 00 0000 00 21" + 33 * "61", "too long"),
    ],
)
def test_a_malformed_header_is_refused(data, reason):
    with pytest.raises(ValueError, match=reason):
        unpack_header(bytes.fromhex(data))


@pytest.mark.parametrize("pattern", ["robot{}", "robot_{:02d}", "cam{}", "fleet/uav{:03d}", "tb3_{}"])
def test_a_hundred_robots_differ_and_sort_as_in_format_1(pattern):
    names = [pattern.format(number) for number in range(101)]
    assert len(set(map(short_identity, names))) == len(names)
    assert sorted(names, key=short_identity) == sorted(names, key=identity)


def test_the_usual_world_frames_differ():
    frames = ["map", "odom", "world", "earth", "utm", "base_link", "enu", "ned"]
    assert len(set(map(world_check, frames))) == len(frames)


def test_a_stamp_in_a_stagger_stays_between_the_turns_of_a_hundred_robots():
    for turn in range(0, 1000, 10):
        stamp = sendable(T0 + turn + 1, fine=True)
        draft = writer().draft(stamp, T0 + 30 * TICK)
        assert turn < unpack_header(pack_header(draft.header))[0].stamp - T0 % CYCLE < turn + 10
        assert draft.rest <= 13


def test_the_name_and_the_whole_time_come_at_the_start_after_a_join_and_once_a_period():
    headers, greeted = writer(), []
    for tenth in range(200):
        if tenth >= 155:
            headers.greet(T0 + 155 * SECOND // 10)
        first, second = send(headers, tenth / 10, 2)
        assert (second.greeting, second.sequence) == (None, (first.sequence + 1) % 256)
        if first.greeting:
            assert first.greeting.name == b"robot1"
            assert first.greeting.cycles * CYCLE + first.stamp == T0 + tenth * SECOND // 10
            greeted.append(tenth)
    assert greeted == [0, 10, 30, 70, 110, 150, 155, 165, 185]


def test_what_does_not_fit_waits():
    headers = writer(32 * "x", lambda: {5: 0})
    assert send(headers, 0.0, room=14)[0][-3:-1] == (None, None)
    assert send(headers, 0.1, room=15)[0][-3:-1] == (None, (5, 0))
    assert send(headers, 0.2, room=47)[0].greeting.name == 32 * b"x"


def test_lags_are_told_in_turn_ever_more_rarely_and_at_once_when_they_change():
    lags = {1: SECOND, 2: -SECOND}
    headers, told = writer(lags=lambda: lags), {1: [], 2: []}
    for tenth in range(400):
        lags[2] = -SECOND if tenth < 333 else SECOND
        if lag := send(headers, tenth / 10)[0].lag:
            assert lag.lag == lags[lag.peer] % CYCLE
            told[lag.peer].append(tenth)
    assert [later - earlier for earlier, later in pairwise(told[1])] == [3, 5, 10, 20, 40, 80, 80, 80, 80]
    assert {1, 333} <= set(told[2])
