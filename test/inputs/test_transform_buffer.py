"""The transform buffer, against SciPy's rotations and homogeneous matrices."""

import tracemalloc

import numpy as np
import pytest
from message_kit import at, link, tf, yawed
from scipy.spatial.transform import Rotation, Slerp

from gevo_ros.inputs.rigid import IDENTITY, rotation_of
from gevo_ros.inputs.transforms import MAX_FRAMES, MissingTransformError, TransformBuffer


def matrix(translation, quaternion):
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = Rotation.from_quat(quaternion).as_matrix(), translation
    return result


def moving(*samples, buffer=None):
    """A base that is at x at each (time, x), as heard at that time."""
    buffer = buffer or TransformBuffer()
    for seconds, x in samples:
        buffer.add(tf(link(at(seconds), "map", "base", (x, 0))), at(seconds), static=False)
    return buffer


def x_at(buffer, seconds, deadline=0):
    return buffer.lookup("map", "base", at(seconds), deadline).motion[0]


def test_any_two_frames_of_a_random_tree_agree_with_matrix_products():
    rng = np.random.default_rng(0)
    buffer, in_root = TransformBuffer(), [np.eye(4)]
    for child in range(1, 12):
        parent, translation, quaternion = rng.integers(child), rng.normal(size=3), rng.normal(size=4)
        quaternion /= np.linalg.norm(quaternion)
        buffer.add(tf(link(0, f"f{parent}", f"f{child}", translation, quaternion)), at(0), static=True)
        in_root.append(in_root[parent] @ matrix(translation, quaternion))
    for target in range(12):
        for source in range(12):
            motion = buffer.lookup(f"f{target}", f"f{source}", at(5)).motion
            expected = np.linalg.inv(in_root[target]) @ in_root[source]
            np.testing.assert_allclose(rotation_of(motion), expected[:3, :3], atol=1e-12)
            np.testing.assert_allclose(motion[:3], expected[:3, 3], atol=1e-12)


def test_interpolation_takes_the_shortest_arc_in_any_arrival_order():
    rng = np.random.default_rng(1)
    quaternions, translations = rng.normal(size=(8, 4)), rng.normal(size=(8, 3))
    quaternions /= np.linalg.norm(quaternions, axis=1, keepdims=True)
    buffer = TransformBuffer()
    for i in [*rng.permutation(8), 3, 7]:
        buffer.add(tf(link(at(i), "map", "base", translations[i], quaternions[i])), at(8), static=False)
    slerp = Slerp(range(8), Rotation.from_quat(quaternions))
    for seconds in [0, 7, *rng.uniform(0, 7, 50)]:
        motion, drifted = buffer.lookup("map", "base", at(seconds))
        np.testing.assert_allclose(rotation_of(motion), slerp(seconds).as_matrix(), atol=1e-7)
        np.testing.assert_allclose(motion[:3], [np.interp(seconds, range(8), t) for t in translations.T], atol=1e-7)
        assert drifted is None


def test_links_above_the_common_ancestor_are_not_needed():
    buffer = moving((0, 0))
    buffer.add(tf(link(0, "base", "camera", (1, 0)), link(0, "/base", "/lidar", (0, 2))), at(0), static=True)
    assert buffer.lookup("lidar", "camera", at(100)).motion[:3] == (1, -2, 0)


def test_a_missing_transform_is_never_the_identity():
    buffer = moving((0, 0))
    buffer.add(tf(link(0, "odom", "camera")), at(0), static=True)
    with pytest.raises(MissingTransformError, match=r"nothing .* names lidar$"):
        buffer.lookup("map", "lidar", at(0))
    with pytest.raises(MissingTransformError, match="separate trees, under odom and map"):
        buffer.lookup("map", "camera", at(0))
    with pytest.raises(MissingTransformError, match=r"from map to base is 3 s too old.*tf_static"):
        x_at(buffer, 3)
    with pytest.raises(MissingTransformError, match="from map to base is 3 s too new"):
        x_at(buffer, -3)


def test_a_frequent_transform_is_waited_for_and_stands_in_only_briefly():
    buffer = moving((0, 0), (0.02, 1))
    with pytest.raises(MissingTransformError):
        x_at(buffer, 0.03, deadline=at(0.33))
    assert x_at(buffer, 0.03) == 1
    with pytest.raises(MissingTransformError):
        x_at(buffer, 0.2)


def test_a_rare_transform_stands_in_at_once_and_says_how_far_it_may_have_drifted():
    buffer = moving((0, 0), (2, 1))
    motion, drifted = buffer.lookup("map", "base", at(3), deadline=at(3.3))
    assert (motion[0], drifted[0]) == (1, 1.5)
    motion, drifted = buffer.lookup("base", "map", at(3))
    assert (motion[0], drifted[0]) == (-1, -1.5)
    assert moving((0, 1), (2, 1)).lookup("map", "base", at(3)).drifted is None
    with pytest.raises(MissingTransformError):
        x_at(buffer, 8)


def test_a_long_outage_is_not_interpolated_across():
    with pytest.raises(MissingTransformError, match="near that time"):
        x_at(moving((0, 0), (60, 30)), 59.5)


def test_a_transform_dated_ahead_as_by_amcl_holds_from_when_it_came():
    buffer = TransformBuffer()
    buffer.add(tf(link(at(1), "map", "base", (5, 0))), at(0), static=False)
    assert x_at(buffer, 0.1) == 5


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (link(at(1), "map", "base", (np.nan, 0)), "bad transform"),
        (link(at(1), "map", "base", (np.inf, 0)), "bad transform"),
        (link(at(1), "map", "base", (1e300, 0)), "bad transform"),
        (link(at(1), "map", "base", rotation=(0, 0, 0, 0)), "bad transform"),
        (link(at(1), "map", "base", rotation=(0, 0, np.nan, 1)), "bad transform"),
        (link(at(1), "", "base"), "bad transform"),
        (link(at(1), "base", "base"), "transform cycle"),
        (link(at(1), "base", "map"), "transform cycle"),
        (link(0, "map", "base", (9, 9)), "bad transform stamp"),
        (link(at(3600), "map", "base", (9, 9)), "bad transform stamp"),
    ],
)
def test_a_bad_transform_is_counted_and_later_ones_still_work(bad, reason):
    buffer = moving((0, 0))
    buffer.add(tf(bad, link(at(1), "map", "other", (7, 0))), at(1), static=False)
    assert x_at(moving((2, 2), buffer=buffer), 1) == pytest.approx(1)
    assert buffer.lookup("map", "other", at(1)).motion[0] == 7
    assert buffer.drops == {reason: 1}
    assert "base" in buffer.refusal[1]


def test_a_quaternion_rounded_by_hand_is_normalized():
    buffer = TransformBuffer()
    buffer.add(tf(link(0, "map", "base", rotation=(0, 0, 0.7, 0.7))), at(0), static=True)
    np.testing.assert_allclose(buffer.lookup("map", "base", at(0)).motion[3:], yawed(np.pi / 2))


def test_a_frame_may_change_its_parent():
    buffer = moving((0, 0), (1, 1))
    buffer.add(tf(link(0, "map", "dock", (10, 0)), link(0, "dock", "base", (0.5, 0))), at(1), static=True)
    assert x_at(buffer, 2) == 10.5


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (2, 0, 3, 1)])
def test_earlier_stamps_keep_the_earlier_parent(order):
    """Base:  0 --- 1 in map,  then  2 --- 3 on a ferry that lies at x = 100."""
    buffer, samples = TransformBuffer(), [("map", 0), ("map", 1), ("ferry", 5), ("ferry", 7)]
    buffer.add(tf(link(0, "map", "ferry", (100, 0))), at(0), static=True)
    for i in order:
        buffer.add(tf(link(at(i), samples[i][0], "base", (samples[i][1], 0))), at(3), static=False)
    assert [x_at(buffer, seconds) for seconds in (0.5, 1.9, 2, 2.5)] == [0.5, 1, 105, 106]
    assert not buffer.drops


def test_a_frame_stands_in_under_its_new_parent_without_the_old_ones_motion():
    buffer = moving((0, 0), (1, 1))
    buffer.add(tf(link(at(2), "ferry", "base", (5, 0))), at(2), static=False)
    motion, drifted = buffer.lookup("ferry", "base", at(2.5))
    assert (motion[0], drifted) == (5, None)


@pytest.mark.parametrize("static", [False, True])
@pytest.mark.parametrize("corrected_static", [False, True])
def test_a_reversed_transform_is_corrected(static, corrected_static):
    buffer = TransformBuffer()
    for tick in range(1 if static else 10):
        buffer.add(tf(link(at(tick / 10), "base", "map", (3, 0))), at(tick / 10), static=static)
    assert x_at(buffer, 0.9) == -3
    for tick in range(10, 11 if corrected_static else 14):
        buffer.add(tf(link(at(tick / 10), "map", "base", (3, 0))), at(tick / 10), static=corrected_static)
    assert x_at(buffer, 1.3) == 3


def test_a_correction_may_close_a_longer_loop():
    buffer = TransformBuffer()
    buffer.add(tf(link(0, "base", "camera", (1, 0))), at(0), static=True)
    buffer.add(tf(link(at(0), "camera", "map", (3, 0))), at(0), static=False)
    assert x_at(moving((1, 2), (2, 2), buffer=buffer), 2) == 2


def test_a_second_publisher_of_the_reverse_is_refused_however_fast():
    buffer = moving((0, 0), (1, 1))
    for second in range(1, 4):
        for tick in range(10):
            buffer.add(tf(link(at(second + tick / 10), "base", "map", (9, 9))), at(second + tick / 10), static=False)
        moving((second + 1, second + 1), buffer=buffer)
    assert (x_at(buffer, 2.5), buffer.drops) == (2.5, {"transform cycle": 30})


def test_a_loop_that_only_the_past_holds_is_a_missing_transform():
    buffer = moving((0, 0))
    buffer.add(tf(link(at(1), "dock", "base"), link(at(1), "base", "map")), at(1), static=False)
    with pytest.raises(MissingTransformError, match="loop"):
        x_at(buffer, 0.5)


def test_a_clock_that_jumps_back_clears_all_but_static_transforms():
    buffer = moving((10, 10), (11, 11))
    buffer.add(tf(link(0, "base", "camera", (1, 0))), at(11), static=True)
    moving((0, 100), (1, 101), buffer=buffer)
    assert buffer.lookup("map", "camera", at(0.5)).motion[0] == 101.5
    with pytest.raises(MissingTransformError):
        x_at(buffer, 10.5)


def test_a_single_old_transform_clears_nothing():
    buffer = moving((10, 10), (11, 11))
    buffer.add(tf(link(at(-500), "map", "base", (-1, 0))), at(11), static=False)
    assert x_at(buffer, 10.5) == 10.5


@pytest.mark.parametrize("rate", [100, 5000])
def test_memory_is_flat_at_any_rate(rate):
    buffer, sizes = TransformBuffer(), []
    tracemalloc.start()
    for i in range(8000):
        now = at(i / rate)
        buffer.add([(now, "map", "base", IDENTITY)], now, static=False)
        if i in (3999, 7999):
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] < 1.2 * sizes[0]
    assert x_at(buffer, 7999 / rate - 0.3) == 0


def test_frames_are_limited_and_abandoned_ones_make_room():
    buffer = moving((0, 0))
    tags = tf(*(link(at(0), "map", f"tag{i}") for i in range(MAX_FRAMES + 9)))
    buffer.add(tags, at(0), static=False)
    assert buffer.drops == {"too many frames": 10}
    moving((19, 1), buffer=buffer).add(tf(link(at(20), "map", "new", (3, 0))), at(20), static=False)
    assert buffer.lookup("map", "new", at(20)).motion[0] == 3
    assert x_at(buffer, 19) == 1
