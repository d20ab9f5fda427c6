"""Checks of frames against the plain decoder, and of the test vectors in the formats' pages."""

import json
import re
import zlib
from pathlib import Path

import numpy as np
from plain_frame_decoder import decode

from gevo_ros.values import Frame
from gevo_ros.wire.frames import unpack
from gevo_ros.wire.header import unpack_header


def vectors(page):
    text = (Path(__file__).resolve().parents[2] / "docs" / page).read_text(encoding="utf-8")
    found = re.findall(r"```hex\n(.*?)```\s+```json\n(.*?)```", text, re.DOTALL)
    return [(bytes.fromhex(data), json.loads(meaning)) for data, meaning in found]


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
    if terms := contents.terms:
        assert (terms.lease / 1e9, terms.gap / 1e9) == (frame["lease"], frame["gap"])
        assert [terms.scope[0], terms.scope[-1]] == frame["scope"]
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
        pairs += [(said.drift[i, :: frame["dimensions"]], track.get("bound", 0))]
        assert divmod(0 if contents.claims is None else contents.claims[i], 2**32) == tuple(track.get("claim", (0, 0)))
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


def assert_vector(data, expected, targets):
    """A vector decodes to what its page says, and to where that says the targets stand."""
    decoded = decode(data)
    assert decoded | {"tracks": []} == expected | {"tracks": []}
    assert (decoded["sender"], decoded["world"]) == (zlib.crc32(b"robot1") >> 8, zlib.crc32(b"map") >> 24)
    for ours, theirs, position in zip(decoded["tracks"], expected["tracks"], targets, strict=True):
        assert ours.keys() == theirs.keys()
        for key, value in theirs.items():
            if key in ("set", "class"):
                assert ours[key] == value
            else:
                np.testing.assert_allclose(ours[key], value, rtol=1e-4)
        assert "L" not in ours or misfit(ours, position) < 0.26
    assert_agree(data)
