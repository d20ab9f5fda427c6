"""HOTA, MOTA and IDF1, against TrackEval and by hand."""

import math

import numpy as np
import pytest

from gevo_ros.evaluation.scores import Scorer
from gevo_ros.values import SECOND, Tracks


def score(sequences, cutoff=1.0):
    """Each frame is the targets and the tracks, both as positions by id."""
    scorer = Scorer(1, cutoff)
    for frames in sequences:
        for second, (targets, tracks) in enumerate(frames):
            scorer.add_truth(second * SECOND, np.reshape([*targets.values()], (-1, 2)), [*targets])
            k, ids = len(tracks), np.array([*tracks], dtype=np.int64)
            states = np.hstack([np.reshape([*tracks.values()], (k, 2)), np.zeros((k, 2))])
            rest = np.tile(np.eye(4), (k, 1, 1)), ("",) * k, np.zeros((k, 3)), ids, ids > 0, ((),) * k
            scorer.add_tracks(0, Tracks(second * SECOND, 2, ids, states, *rest))
        scorer.flush()
    return scorer.scores()


def crowd(random, frames, targets, width):
    """A poor tracker: it misses, invents, renames and swaps, and now and then a frame is empty."""
    positions, holders = random.uniform(0, width, (targets, 2)), np.arange(targets)
    for frame in range(frames):
        positions = positions + random.normal(0, 0.3, positions.shape)
        holders = np.where(random.random(targets) < 0.03, holders + 100, holders)
        if random.random() < 0.05:
            holders[:2] = holders[1::-1]
        there, seen = (np.flatnonzero(random.random(targets) < 0.85 * (random.random() > 0.07)) for _ in range(2))
        tracks = {int(holders[i]): positions[i] + random.normal(0, 0.8, 2) for i in seen}
        tracks |= {10**6 + frame // 4: random.uniform(0, width, 2)} if random.random() < 0.5 else {}
        yield {f"target {i}": positions[i] for i in there}, tracks


def as_trackeval(frames):
    data = {"num_timesteps": len(frames)}
    for side, name in enumerate(("gt", "tracker")):
        known = sorted({key for frame in frames for key in frame[side]})
        data[f"{name}_ids"] = [np.array([known.index(key) for key in frame[side]], dtype=int) for frame in frames]
        data[f"num_{name}_ids"], data[f"num_{name}_dets"] = len(known), sum(map(len, data[f"{name}_ids"]))
    places = [[np.reshape([*side.values()], (-1, 2)) for side in frame] for frame in frames]
    data["similarity_scores"] = [np.maximum(1 - np.linalg.norm(a[:, None] - b, axis=2) / 4, 0) for a, b in places]
    return data


@pytest.mark.parametrize(("targets", "width"), [(2, 3), (8, 6), (12, 40)])
def test_the_scores_are_those_of_trackeval(targets, width):
    metrics = pytest.importorskip("trackeval.metrics", reason="trackeval is not installed")
    random = np.random.default_rng(targets)
    sequences = [list(crowd(random, frames, targets, width)) for frames in (100, 45, 3)]
    sequences += [[({"alone": (0, 0)}, {})], [({}, {1: (0, 0)})]]
    quiet, expected = {"PRINT_CONFIG": False}, []
    for metric, key in ((metrics.HOTA(), "HOTA"), (metrics.CLEAR(quiet), "MOTA"), (metrics.Identity(quiet), "IDF1")):
        results = {i: metric.eval_sequence(as_trackeval(frames)) for i, frames in enumerate(sequences)}
        expected.append(100 * np.mean(metric.combine_sequences(results)[key]))
    scores = score(sequences)
    assert (scores.hota, scores.mota, scores.idf1) == pytest.approx(expected, abs=1e-9)


def test_an_exact_track_that_is_renamed_halfway():
    scores = score([[({"a": (5, 5)}, {second // 50: (5, 5)}) for second in range(100)]])
    assert (scores.hota, scores.mota, scores.idf1) == pytest.approx((100 * math.sqrt(0.5), 99, 50))


def test_truth_without_ids_has_no_identity_scores():
    scores = score([[({"": (0, 0)}, {1: (0, 0)})]])
    assert scores.held == 1
    assert np.isnan([scores.hota, scores.mota, scores.idf1]).all()


def test_the_cutoff_changes_what_is_held_and_not_the_identity_scores():
    frames = [({"a": (0, 0), "b": (90, 0)}, {1: (1.5, 0)})]
    narrow, wide = score([frames]), score([frames], cutoff=20)
    assert (narrow.held, narrow.false, wide.held, wide.false) == (0, 1, 0.5, 0)
    assert wide.gospa == pytest.approx(math.sqrt(1.5**2 + 20**2 / 2))
    assert narrow.mota == wide.mota == 50
