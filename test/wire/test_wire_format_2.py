"""docs/wire_format_2.md is true: its vectors, the package and a decoder that follows the page all agree.

`format_v2` is a bag of format 2, which every release must go on reading. Never regenerate it. In it, three robots
see a cart and a person that stand still, without error. Under `dkf`, a sends single rows, and b, whose clock is an hour
ahead, starts late and so sends positions. Under `ci`, c sends whole estimates.
"""

import json
import re
import zlib
from pathlib import Path

import numpy as np
import pytest
from agent_kit import Bot, World, errors, grid, sensor, settings
from plain_frame_decoder import decode

from gevo_ros.agent import Agent
from gevo_ros.values import Frame
from gevo_ros.wire.frames import unpack
from gevo_ros.wire.header import unpack_header

PAGE = (Path(__file__).resolve().parents[2] / "docs" / "wire_format_2.md").read_text(encoding="utf-8")
VECTORS = [
    (bytes.fromhex(data), json.loads(meaning))
    for data, meaning in re.findall(r"```hex\n(.*?)```\s+```json\n(.*?)```", PAGE, re.DOTALL)
]
TARGETS = [[[388096.25, 3948996]], [[10, 20], [-30, 5], [12, -44]], [[10, 20], [-30, 5]], [[10, 20]]]
"""Where the page says that the targets of each vector stand."""
STORED = {"cart": [1000, -2000], "person": [1030, -1990]}


def assert_agree(data):
    """The package reads from a frame what the plain decoder does."""
    frame, (header, _), contents = decode(data), unpack_header(data), unpack(Frame(data))
    assert header[:7] == tuple(
        frame[key] for key in ("sender", "session", "sequence", "dimensions", "order", "rule", "world")
    )
    assert [flag for flag in ("selective", "decorrelated") if getattr(header, flag)] == frame["set"]
    assert header.stamp == 10**6 * frame["stamp_ms"] + frame.get("fine_ns", 0)
    assert header.age == 10**6 * frame.get("age_ms", 0)
    assert header.greeting == ((frame["name"].encode(), frame["whole_ms"] // 2**16) if "name" in frame else None)
    assert header.lag == ((frame["lag_of"], 10**6 * frame["lag_ms"]) if "lag_of" in frame else None)
    said = contents.estimates
    assert said.id.tolist() == [track["id"] for track in frame["tracks"]]
    for i, track in enumerate(frame["tracks"]):
        assert [mark for mark in ("announcement", "firsthand", "tentative") if getattr(said, mark)[i]] == track["set"]
        m = len(track.get("L", []))
        assert (said.m[i], said.label[i]) == (m, track.get("class", ""))
        pairs = [
            ((contents.stamp - said.seen[i]) / 1e9, track["age"]),
            (said.confidence[i], track.get("confidence", np.nan)),
            (said.correlated[i], track.get("share", 0)),
            (said.boxes[i], [*track.get("size", [0, 0, 0]), track.get("z", np.nan), track.get("heading", np.nan)]),
        ]
        if "state" in track:
            pairs += [
                (said.x[i, :m], track["state"]),
                (said.R[i, :m, :m], np.dot(track["L"], np.transpose(track["L"]))),
            ]
        elif m:
            pairs += [(said.A[i, :m], np.linalg.solve(track["L"], track["psi"])), (said.b[i, :m], track["values"])]
            pairs += [(said.period[i, :m], track["modulus"])]
        for ours, theirs in pairs:
            np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)


def misfit(track, position):
    """By how many deviations a plainly decoded track misses a target that stands here. Rounding makes a quarter."""
    state = np.r_[position, 0, 0]
    if "state" in track:
        gap = np.linalg.solve(track["L"], track["state"] - state[: len(track["L"])])
    else:
        half = track["modulus"] / 2
        gap = (np.linalg.solve(track["L"], track["psi"] @ state) - track["values"] + half) % (2 * half) - half
    return np.abs(gap).max()


@pytest.mark.parametrize("index", range(4))
def test_the_vectors_decode_to_what_the_page_says(index):
    data, expected = VECTORS[index]
    decoded = decode(data)
    assert decoded | {"tracks": []} == expected | {"tracks": []}
    assert (decoded["sender"], decoded["world"]) == (zlib.crc32(b"robot1") >> 8, zlib.crc32(b"map") >> 24)
    for ours, theirs, position in zip(decoded["tracks"], expected["tracks"], TARGETS[index], strict=True):
        assert ours.keys() == theirs.keys()
        for key, value in theirs.items():
            if key in ("set", "class"):
                assert ours[key] == value
            else:
                np.testing.assert_allclose(ours[key], value, rtol=1e-4)
        assert misfit(ours, position) < 0.26
    assert_agree(data)


@pytest.mark.parametrize(
    "values",
    [
        {"link__rows": 8, "model__motion": "ca"},
        {"reduction": "dca", "peers": ("b",)},
        {"reduction": "full", "fusion": "dkf"},
        {"link__bytes_per_second": 300.0, "link__transport": "udp", "link__tentative": True},
    ],
)
def test_the_plain_decoder_reads_what_an_agent_sends(values):
    points, R = np.c_[grid(12), np.zeros(12)] - 70_000, np.array([[1, 0.5, 0.1], [0.5, 0.3, 0], [0.1, 0, 0.2]])
    boxes = {"sizes": np.arange(1.0, 37).reshape(12, 3), "headings": np.linspace(-3, 3, 12)}
    look = sensor(points, R, noise=0, classes=tuple(4 * "aäc"), **boxes)
    bot = Bot("a", look, model__dimensions=3, link__format=2, **values)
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
