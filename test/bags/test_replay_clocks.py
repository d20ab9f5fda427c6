"""`gevo replay --clock`: an agent lives by a faulty clock, and is scored by the true one."""

import numpy as np
import pytest
from bag_builder import T0, read, two_robots, write

from gevo_ros.inputs.names import stamp_from
from gevo_ros.values import SECOND


@pytest.mark.parametrize(
    ("fault", "clock"),
    [
        ("offset=3600", lambda t: T0 / SECOND + 3600 + t),
        ("start=5,drift=20000", lambda t: 5 + 1.02 * t),
        ("step=0.3@1,step=0.2@2.5", lambda t: T0 / SECOND + t + 0.3 * (t >= 1) + 0.2 * (t >= 2.5)),
    ],
)
def test_packets_carry_the_faulty_clock_and_tracks_the_true_one(gevo, tmp_path, fault, clock):
    bag = write("bag", two_robots())
    summary = gevo.summary(bag, "--clock", f"b:{fault}", "--out", "out", "--set", "link.announce_period=0.1")
    sent = [(time, message) for time, message in read(tmp_path / "out", "/gevo/estimates")]
    by_b = [(time, message) for time, message in sent if message.sender != sent[0][1].sender]
    assert len(by_b) > 20
    for time, message in by_b:
        assert stamp_from(message.stamp) / SECOND == pytest.approx(clock((time - T0) / SECOND), abs=0.001)
    published = read(tmp_path / "out", "/b/tracks")
    assert all(stamp_from(message.header.stamp) == time for time, message in published)
    assert np.diff([time for time, _ in published]).max() < 0.2 * SECOND
    assert summary["agents"]["b"]["held"] >= 0.5


@pytest.mark.parametrize(
    ("clock", "said"),
    [
        ("offset=2", "write AGENT:"),
        ("b:step=2", "SECONDS@WHEN"),
        ("b:drift=fast", "not a number"),
        ("c:offset=2", "use one of a, b"),
        ("b:offset=-2e9", "before 1970"),
    ],
)
def test_a_bad_clock_is_refused(gevo, clock, said):
    assert gevo("replay", write("bag", two_robots(frames=2)), "--params", "fleet.yaml", "--clock", clock) == 2
    assert said in gevo.err
