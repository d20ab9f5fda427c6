"""docs/wire_format_3.md is true, and no frame of that format can harm an agent.

`format_v3` is a bag of format 3, which every release must go on reading. Never regenerate it. In it, three robots with
fleet ids see a cart and a person that stand still, without error. Under `dkf`, a sends single rows, and b, whose clock
is an hour ahead, starts late. Under `ci`, c sends whole estimates, and for the first second also sees a third target.
"""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from agent_kit import Bot, World, assert_same, at, errors, grid, sensor, settings
from frame_kit import assert_agree, assert_vector, vectors
from plain_frame_decoder import Bits, decode

from gevo_ros.agent import Agent
from gevo_ros.values import Frame
from gevo_ros.wire import bits
from gevo_ros.wire.frames import unpack
from gevo_ros.wire.header import unpack_header

VECTORS = vectors("wire_format_3.md")
TARGETS = [[[388096.25, 3948996]], [[10, 20], [-30, 5], [12, -44]], [[10, 20], [-30, 5]], []]
"""Where the page says that the targets of each vector stand."""
STORED = {"cart": [1000, -2000], "person": [1030, -1990]}


@pytest.mark.parametrize("index", range(4))
def test_the_vectors_decode_to_what_the_page_says(index):
    assert_vector(*VECTORS[index], TARGETS[index])


def test_the_plain_decoder_reads_a_list_in_pieces_whose_scopes_leave_out_no_id():
    bot = Bot("a", sensor(grid(40), noise=0), link__format=3, link__transport="udp", link__frame_size=100)
    World(bot).run(0.25)
    for frame in bot.sent:
        assert_agree(frame.data)
    scopes = [decode(frame.data)["scope"] for frame in bot.sent]
    assert len(scopes) > 2
    assert [first for first, _ in scopes] + [2**14] == [0] + [last + 1 for _, last in scopes]


@pytest.fixture
def stored():
    read = pytest.importorskip("bag_builder", reason="needs the offline tools", exc_type=ImportError).read
    return [(time, bytes(message.data)) for time, message in read(Path(__file__).parent / "format_v3", "/gevo/frames")]


def test_an_agent_still_tracks_from_the_stored_frames(stored):
    station, counts = Agent(settings("station", fusion="dkf", tracking__ids="fleet", inputs=())), set()
    for time, data in stored:
        assert_agree(data)
        station.hear(Frame(data), time)
        counts.add(len(station.tracks(time).ids))
    tracks, status = station.tracks(time), station.status(time)
    assert (counts, len(tracks.ids)) == ({2, 3}, 2)
    assert errors(tracks, list(STORED.values())).max() < 0.1
    assert dict(zip(tracks.ids.tolist(), tracks.classes, strict=True)) == {107: "cart", 207: "person"}
    assert {peer.name: round(peer.clock_offset, 2) for peer in status.peers} == {"a": 0, "b": 3600, "c": 0}
    assert not status.drops


@cache
def healthy():
    bot = Bot("b", sensor(grid(3), noise=0), link__format=3)
    World(bot).run(0.55)
    return bot.sent


def numbers(*values):
    return "".join(map(bits.number, values))


def row(*values):
    return "".join(map(bits.signed, values))


def with_body(body, frame=0):
    data = healthy()[frame].data
    return Frame(data[: unpack_header(data)[1]] + bits.as_bytes(body))


def extended(frame, part):
    """A frame with more before the 1 that ends its body."""
    data = healthy()[frame].data
    body = "".join(map(str, reversed(Bits(data[unpack_header(data)[1] :]).left)))
    return with_body(body.rstrip("0")[:-1] + part + numbers(0), frame)


def test_parts_of_later_releases_are_skipped():
    agent, clean = Agent(settings()), Agent(settings())
    for index, frame in enumerate(healthy()):
        agent.hear(extended(index, numbers(40) + bits.text(b"new") + numbers(1000) + bits.text(bytes(90))), at(0.6))
        clean.hear(frame, at(0.6))
    assert (agent.status(at(0.6)).tracks, agent.status(at(0.6)).drops) == (3, {})
    assert_same(agent.tracks(at(0.6)), clean.tracks(at(0.6)))


LIST = numbers(0, 0, 0, 1, 0) + row(0, 0, 0, 0) + numbers(0)
"""Of one track."""


def whole(gap=0, kind=4):
    return numbers(kind, 0) + row(0, 0) + row(gap, *[0] * {4: 14, 6: 5}[kind])


def claim(*columns):
    return numbers(12) + bits.text(bits.as_bytes(numbers(0) + row(*columns)))


FAULTS = {
    "a lease too long": numbers(118, 0, 0, 0, 0),
    "a gap too long": numbers(0, 481, 0, 0, 0),
    "a bound too wide": numbers(0, 0, 51) + row(0) + numbers(0, 0),
    "a bound of no variance": numbers(0, 0, 3) + row(-3) + numbers(0, 0),
    "513 tracks": numbers(0, 0, 0, 513, 0) + 4 * (row(0) + numbers(0)) + numbers(0, 0),
    "updates of no list": numbers(0, 0, 0, 0) + whole() + numbers(0),
    "a place past the list": LIST + whole(1) + numbers(0),
    "a place before the list": LIST + whole(-1) + numbers(0),
    "a track in two groups": LIST + whole() + whole(kind=6) + numbers(0),
    "kinds that do not rise": LIST + numbers(20, 0, 20, 0, 0),
    "a kind of no group": LIST + numbers(7, 0, 0),
    "a part that is cut short": LIST + numbers(20, 50, 0),
    "a fleet id of 0": LIST + claim(0, 5, 0) + numbers(0),
    "a fleet id too large": LIST + claim(0, 5, 2**32) + numbers(0),
    "a fleet id of no track": LIST + claim(1, 5, 5) + numbers(0),
    "no end": LIST,
}


@pytest.mark.parametrize("more", [whole(), whole(kind=6), claim(0, 5, 5), numbers(20, 0)])
def test_the_faults_are_made_from_sound_frames(more):
    assert len(unpack(with_body(LIST + more + numbers(0))).estimates.id) == 1


@pytest.mark.parametrize("fault", FAULTS)
def test_a_malformed_frame_is_counted_and_drops_no_track(fault):
    agent = Agent(settings())
    agent.hear(healthy()[0], at(0.6))
    agent.hear(with_body(FAULTS[fault], 1), at(0.6))
    assert (agent.status(at(0.6)).tracks, agent.status(at(0.6)).drops) == (3, {"malformed packet": 1})
    np.testing.assert_allclose(agent.tracks(at(0.6)).states[:, :2], grid(3), atol=2)
