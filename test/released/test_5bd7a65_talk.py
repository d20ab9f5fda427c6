"""Today's robots and those of release 5bd7a65 work in one fleet. The release's own code runs in a second process."""

import time
from contextlib import closing

import numpy as np
import pytest
from release_kit import CLASSES, PERIOD, SENSORS, T0, Member, Radio, detected, running, truth

from benchmarks import archive
from gevo_ros.nodes.processes import private_port

COMMIT = "5bd7a65"
TICKS, SETTLED = 50, 20
STEPS = 5
"""Times in each period at which the agents act."""
SHARP = np.array([[True, False], [True, True], [True, True], [False, True]])
"""Of each cart's x and y, whether some robot measures it to 5 cm. The others are measured to 1 m."""


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    if reason := archive.absence(COMMIT):
        pytest.skip(reason)
    code = archive.unpack(COMMIT, tmp_path_factory.mktemp("release"))
    with running(code, archive.environment(code)) as make:
        yield make


def converse(fleet):
    """Run the scene over a perfect link. Return each member's settled pictures, and the time at the end."""
    pictures = [[] for _ in fleet]
    for tick in range(TICKS):
        for name, member in fleet:
            if name in SENSORS:
                member.observe(detected(name, tick))
        for now in range(T0 + tick * PERIOD, T0 + (tick + 1) * PERIOD, PERIOD // STEPS):
            sent = [member.step(now) for _, member in fleet]
            for (_, member), own in zip(fleet, sent, strict=True):
                if packets := [packet for others in sent if others is not own for packet in others]:
                    member.hear(packets, now)
        if tick >= SETTLED:
            for (_, member), history in zip(fleet, pictures, strict=True):
                history.append(member.tracks(now))
    return pictures, now


@pytest.mark.parametrize("format_", [1, 2])
@pytest.mark.parametrize("rule", ["ci", "dkf"])
@pytest.mark.parametrize(("new", "old", "budget"), [("a", "b", 0.0), ("b", "a", 2000.0)])
def test_a_robot_and_a_station_of_each_age_share_one_true_picture(release, new, old, rule, format_, budget):
    link = {"format": format_, "bytes_per_second": budget}
    fleet = [(name, Member(name, rule, **link)) for name in (new, "new_station")]
    fleet += [(name, release(Member, name, rule, **link)) for name in (old, "old_station")]
    pictures, end = converse(fleet)
    for (name, member), history in zip(fleet, pictures, strict=True):
        errors, variances, ids = [], [], set()
        for tracks in history:
            order = np.argsort(tracks["states"][:, 0])
            assert tuple(tracks["classes"][row] for row in order) == CLASSES, name
            errors.append(tracks["states"][order, :2] - truth(tracks["stamp"]))
            variances.append(tracks["covariances"][order][:, (0, 1), (0, 1)])
            ids.add(tuple(tracks["ids"][order]))
        rms = np.sqrt(np.mean(np.square(errors), axis=0))
        assert len(ids) == 1, name
        # A Kalman filter on detections of 1 m is good to 0.36 m here, so only the other robot's news gives this.
        assert rms[SHARP].max() < 0.15, name
        assert rms.max() < 0.7, name
        assert 0.1 < np.mean(np.square(errors) / variances) < 1.5, name
        assert [set(tracks["contributors"][row]) for row in order] == [{"a"}, {"a", "b"}, {"a", "b"}, {"b"}], name
        drops, problems, peers = member.health(end)
        assert (drops, problems) == ({}, ()), name
        assert peers.keys() >= SENSORS.keys() - {name}, name
        assert not any(peers.values()), name


def test_keyed_links_of_each_age_greet_and_believe_each_other(release, tmp_path):
    (key := tmp_path / "key").write_text("a key that only this test knows\n")
    with private_port() as port:
        link = {"transport": "udp", "address": f"127.255.255.255:{port}", "key_file": str(key)}
        with closing(Radio(**link)) as new, closing(release(Radio, **link)) as old:
            heard, deadline = {new: set(), old: set()}, time.monotonic() + 30
            while not all(heard.values()) and time.monotonic() < deadline:
                for radio, words in ((new, b"from today"), (old, b"from the release")):
                    radio.send(words)
                    heard[radio].update(radio.receive())
            assert (heard[new], heard[old]) == ({b"from the release"}, {b"from today"})
            assert "wrong key" not in new.drops() + old.drops()
