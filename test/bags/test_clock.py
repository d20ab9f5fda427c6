from itertools import pairwise

import pytest
from bag_builder import T0, TICK, clock, detections, read, text, transform, two_robots, write

from gevo_ros.bags.clock import Timeline
from gevo_ros.bags.reader import Recording
from gevo_ros.values import SECOND

SIM = 100 * SECOND


def slow(stamp):
    """The wall time of a simulator that runs at a quarter of real time."""
    return T0 + 4 * (stamp - SIM)


def arrivals(path, messages, topic):
    with Recording([write(path / "bag", sorted(messages, key=lambda message: message[0]))]) as bag:
        timeline = Timeline(bag, ["/in"])
        return timeline.source, [now for now, _ in timeline.read([topic])]


def test_log_times_serve_if_the_stamps_follow_them_whatever_a_stray_clock_says(tmp_path):
    messages = [(T0 + i * TICK + 7, "/in", detections(T0 + i * TICK, [])) for i in range(3)]
    found = arrivals(tmp_path, [(T0, "/clock", clock(SIM)), *messages], "/in")
    assert found == ("log times", [T0 + i * TICK + 7 for i in range(3)])


@pytest.mark.parametrize(
    ("latency", "transforms", "source"),
    [(1.5, 0.0, "log times"), (1.5, None, "log times"), (1.5, 1.5, "header stamps"), (60, None, "header stamps")],
)
def test_a_slow_detector_is_told_from_a_recorder_with_another_clock(tmp_path, latency, transforms, source):
    stamps = [T0 + i * TICK for i in range(5)]
    messages = [(stamp + int(latency * SECOND), "/in", detections(stamp, [])) for stamp in stamps]
    if transforms is not None:
        messages += [(stamp + int(transforms * SECOND), "/tf", transform(stamp, "map", "a", 0.0)) for stamp in stamps]
    assert arrivals(tmp_path, messages, "/in")[0] == source


def test_time_is_interpolated_between_the_ticks_of_a_coarse_clock(tmp_path):
    stamps = [SIM + i * TICK for i in range(20)]
    ticks = [(slow(stamp), "/clock", clock(stamp)) for stamp in (SIM, SIM + SECOND, SIM + 2 * SECOND)]
    inputs = [(slow(stamp), "/in", detections(stamp, [])) for stamp in stamps]
    assert arrivals(tmp_path, ticks + inputs, "/in") == ("/clock", stamps)


def test_other_topics_are_timed_between_sparse_stamps(tmp_path):
    inputs = [(slow(stamp), "/in", detections(stamp, [])) for stamp in (SIM, SIM + 60 * SECOND)]
    other = (slow(SIM + 45 * SECOND), "/other", text(""))
    assert arrivals(tmp_path, [*inputs, other], "/other") == ("header stamps", [SIM + 45 * SECOND])


@pytest.mark.parametrize("stray", [0, SIM - 50 * SECOND, SIM + 3600 * SECOND])
def test_one_stray_stamp_does_not_move_the_clock(tmp_path, stray):
    stamps = [SIM + i * TICK for i in range(9)]
    inputs = [(slow(stamp), "/in", detections(stray if i == 4 else stamp, [])) for i, stamp in enumerate(stamps)]
    assert arrivals(tmp_path, inputs, "/in")[1] == stamps


@pytest.mark.parametrize("with_clock", [False, True])
def test_simulation_time_scores_as_wall_time_does(gevo, with_clock):
    messages = list(two_robots(start=SIM, logged=slow))
    messages += [(slow(SIM + i * TICK), "/clock", clock(SIM + i * TICK)) for i in range(40 * with_clock)]
    simulated = gevo.summary(write("sim", sorted(messages, key=lambda message: message[0])))
    real = gevo.summary(write("real", two_robots()))
    assert (simulated["held"], simulated["dropped"]) == (1.0, real["dropped"])
    assert simulated["rmse"] == pytest.approx(real["rmse"])
    assert any("following the stamps" in warning for warning in simulated["warnings"]) != with_clock


@pytest.mark.parametrize(("start", "with_clock"), [(SIM, True), (T0, True), (SIM, False)])
def test_a_clock_that_jumps_back_starts_the_agents_afresh(gevo, tmp_path, start, with_clock):
    # stamps     0 ---- 3.9 | 0 ---- 3.9
    # log times  0 ---- 3.9 | 4 ---- 7.9
    messages = []
    for lap in range(2):
        shift = T0 - start + lap * 4 * SECOND
        messages += [(start + i * TICK + shift, "/clock", clock(start + i * TICK)) for i in range(40 * with_clock)]
        messages += two_robots(start=start, logged=lambda stamp, shift=shift: stamp + shift)
    bag = write("loop", sorted(messages, key=lambda message: message[0]))
    summary = gevo.summary(bag, "--out", "out", "--set", "link.bytes_per_second=2000")
    assert (summary["frames"], summary["held"], summary["false"]) == (2 * 2 * 30, 1.0, 0.0)
    assert any("jumps back" in warning for warning in summary["warnings"])
    stamps = [message.header.stamp.sec for _, message in read(tmp_path / "out", "/a/tracks")]
    assert sum(later < earlier for earlier, later in pairwise(stamps)) == 1


def test_a_year_between_two_bags_is_skipped(gevo):
    summary = gevo.summary(write("old", two_robots()), write("new", two_robots(start=T0 + 3 * 10**7 * SECOND)))
    assert summary["seconds"] == pytest.approx(8, abs=0.5)
    assert (summary["frames"], summary["held"]) == (120, 1.0)
