import gc
import math
import tracemalloc

import numpy as np
import pytest

from gevo_ros.evaluation.metrics import gospa
from gevo_ros.evaluation.scores import Scorer
from gevo_ros.values import SECOND, Tracks

MS = SECOND // 1000


def tracks(stamp, positions, velocity=(0.0, 0.0), ids=None, variance=1.0):
    k = len(positions)
    states = np.hstack([np.reshape(positions, (k, 2)), np.tile(velocity, (k, 1))])
    covariances = np.tile(np.diag([variance, variance, 0.0, 0.0]), (k, 1, 1))
    ids = np.arange(k) if ids is None else np.array(ids)
    return Tracks(stamp, 2, ids, states, covariances, ("",) * k, np.zeros((k, 3)), ids, ids > 0, ((),) * k)


def test_one_frame_by_hand():
    scorer = Scorer(2)  # The second agent never publishes, and so misses all three.
    scorer.add_truth(0, np.array([[0.0, 0, 7], [10, 0, 7], [20, 0, 7]]))
    scorer.add_tracks(0, tracks(0, [(0.3, 0), (10, 0.4), (21.01, 0)], variance=0.25))
    scorer.flush()
    first, both = scorer.scores(0), scorer.scores()
    assert (first.held, first.false, first.rmse) == pytest.approx((2 / 3, 1, math.sqrt(0.125)))
    assert (first.gospa, first.anees) == pytest.approx((math.sqrt(0.25 + 1), 0.125 / 0.25 / 2))
    assert (both.frames, both.held, both.false, both.rmse) == pytest.approx((2, 1 / 3, 0.5, first.rmse))
    assert both.gospa == pytest.approx((math.sqrt(1.25) + math.sqrt(1.5)) / 2)
    assert math.isnan(scorer.scores(1).rmse)


@pytest.mark.parametrize("position", range(5))
def test_the_last_tracks_within_the_grace_count_wherever_the_truth_comes(position):
    # truth       1000
    # tracks  900 .... 1110 | 1111 .. 3000
    scorer = Scorer(1)
    published = [
        tracks(t * MS, [(x, 0)], velocity=(2.0, 0.0)) for t, x in ((900, 5), (1110, 0.32), (1111, 5), (3000, 5))
    ]
    for entry in published[:position]:
        scorer.add_tracks(0, entry)
    scorer.add_truth(1000 * MS, np.zeros((1, 2)))
    for entry in published[position:]:
        scorer.add_tracks(0, entry)
    assert scorer.scores().rmse == pytest.approx(0.32 - 2 * 0.11)


def test_gospa_agrees_with_the_metric_on_crowded_frames():
    random, scorer, expected = np.random.default_rng(0), Scorer(1), []
    for stamp in range(0, 200 * SECOND, SECOND):
        truth, seen = (random.uniform(0, 3, (random.integers(6), 2)) for _ in range(2))
        scorer.add_truth(stamp, truth)
        scorer.add_tracks(0, tracks(stamp, seen))
        expected.append(gospa(truth, seen).distance)
    scorer.flush()
    assert scorer.scores().gospa == pytest.approx(np.mean(expected))
    assert sum(scores.frames for _, scores in scorer.timeline()) == 200


def test_a_switch_is_a_new_holder_even_after_a_gap():
    scorer = Scorer(1)
    for second, holder in enumerate([[7], [7], [], [7], [], [8], [7]]):
        scorer.add_truth(second * SECOND, np.zeros((1, 2)), ["target"])
        scorer.add_tracks(0, tracks(second * SECOND, [(0, 0)] * len(holder), ids=holder))
    scorer.flush()
    assert scorer.scores().switches == 2


def test_the_anees_interval_covers_the_true_value_when_errors_persist():
    random, covered = np.random.default_rng(1), 0
    for _ in range(40):
        scorer = Scorer(1)
        for second, error in enumerate(np.repeat(random.normal(0, 0.1, (20, 2)), 5, axis=0)):
            scorer.add_truth(second * SECOND, np.zeros((1, 2)))
            scorer.add_tracks(0, tracks(second * SECOND, [error], variance=0.01))
        low, high = scorer.scores().anees_interval
        assert high - low < 3
        covered += low < 1 < high
    assert covered >= 33  # An interval that took the frames as independent would cover about 25.


def test_truth_that_is_out_of_order_or_too_late_is_counted():
    scorer = Scorer(1)
    scorer.add_tracks(0, tracks(20 * SECOND, []))
    for second in (10, 19, 19, 18):
        scorer.add_truth(second * SECOND, np.zeros((1, 2)))
    scorer.flush()
    assert (scorer.scores().frames, scorer.skipped) == (1, 2)


def test_memory_stays_flat_as_targets_come_and_go():
    scorer, sizes = Scorer(1), []
    tracemalloc.start()
    for second in range(600):
        scorer.add_truth(second * SECOND, np.zeros((20, 2)), [f"{second} {i}" for i in range(20)])
        scorer.add_tracks(0, tracks(second * SECOND, [(0, 0)] * 20))
        if second % 96 == 0:  # Just after a batch of frames.
            gc.collect()  # Empties Python's own stocks of spare tuples.
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(sizes[4:]) - max(sizes[:3]) < 100_000
