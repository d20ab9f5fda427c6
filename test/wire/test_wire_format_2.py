"""docs/wire_format_2.md is true: its vectors, the package and a decoder that follows the page all agree.

`format_v2` is a bag of format 2, which every release must go on reading. Never regenerate it. In it, three robots
see a cart and a person that stand still, without error. Under `dkf`, a sends single rows, and b, whose clock is an hour
ahead, starts late and so sends positions. Under `ci`, c sends whole estimates.
"""

from pathlib import Path

import numpy as np
import pytest
from agent_kit import Bot, World, errors, grid, sensor, settings
from frame_kit import assert_agree, assert_vector, misfit, vectors
from plain_frame_decoder import decode

from gevo_ros.agent import Agent
from gevo_ros.values import Frame

VECTORS = vectors("wire_format_2.md")
TARGETS = [[[388096.25, 3948996]], [[10, 20], [-30, 5], [12, -44]], [[10, 20], [-30, 5]], [[10, 20]]]
"""Where the page says that the targets of each vector stand."""
STORED = {"cart": [1000, -2000], "person": [1030, -1990]}


@pytest.mark.parametrize("index", range(4))
def test_the_vectors_decode_to_what_the_page_says(index):
    assert_vector(*VECTORS[index], TARGETS[index])


@pytest.mark.parametrize(
    "values",
    [
        {"link__rows": 8, "model__motion": "ca"},
        {"reduction": "dca", "peers": ("b",)},
        {"reduction": "full", "fusion": "dkf"},
        {"link__bytes_per_second": 300.0, "link__transport": "udp", "link__tentative": True},
    ],
)
@pytest.mark.parametrize("wire", [2, 3])
def test_the_plain_decoder_reads_what_an_agent_sends(values, wire):
    points, R = np.c_[grid(12), np.zeros(12)] - 70_000, np.array([[1, 0.5, 0.1], [0.5, 0.3, 0], [0.1, 0, 0.2]])
    boxes = {"sizes": np.arange(1.0, 37).reshape(12, 3), "headings": np.linspace(-3, 3, 12)}
    look = sensor(points, R, noise=0, classes=tuple(4 * "aäc"), **boxes)
    bot = Bot("a", look, model__dimensions=3, link__format=wire, **values)
    World(bot).run(1.5)
    assert len(bot.sent) > 1
    for frame in bot.sent:
        assert_agree(frame.data)


@pytest.fixture
def stored():
    read = pytest.importorskip("bag_builder", reason="needs the offline tools", exc_type=ImportError).read
    return [(time, bytes(message.data)) for time, message in read(Path(__file__).parent / "format_v2", "/gevo/frames")]


def test_the_stored_frames_still_decode_to_where_the_targets_stood(stored):
    names, kinds = {}, set()
    for _, data in stored:
        assert_agree(data)
        frame = decode(data)
        for track in frame["tracks"]:
            if "state" in track:
                nearest = min(STORED, key=lambda name: np.hypot(*np.subtract(STORED[name], track["state"][:2])))
                assert names.setdefault((frame["sender"], track["id"]), nearest) == track.get("class", nearest)
            assert misfit(track, STORED[names[frame["sender"], track["id"]]]) < 1
            kinds.add((len(track["L"]), "state" in track, "announcement" in track["set"]))
    assert kinds >= {(1, False, False), (2, True, False), (4, True, False), (4, True, True)}


def test_an_agent_still_tracks_from_the_stored_frames(stored):
    station = Agent(settings("station", fusion="dkf"))
    for time, data in stored:
        station.hear(Frame(data), time)
    tracks, status = station.tracks(time), station.status(time)
    assert errors(tracks, list(STORED.values())).max() < 0.05
    assert dict(zip(tracks.classes, tracks.sizes[:, 2].round(1), strict=True)) == {"cart": 1.0, "person": 1.8}
    assert {peer.name: round(peer.clock_offset, 2) for peer in status.peers} == {"a": 0, "b": 3600, "c": 0}
    assert not status.drops
