"""HOTA, MOTA and IDF1: the scores that also judge whether each target keeps one track id.

They are those of Luiten et al. (2021), Bernardin and Stiefelhagen (2008) and Ristani et al. (2016), with the
conventions of TrackEval. A track's similarity to a target is 1 − distance / 4 m on the ground.

HOTA matches each frame by how well two ids agree over the whole sequence, so it reads the sequence twice. The frames
wait in a temporary file, and memory grows only with the number of ids, while a sequence is being summed up.
"""

from __future__ import annotations

import math
import pickle
import weakref
from collections.abc import Hashable, Iterable, Iterator, Sequence
from tempfile import SpooledTemporaryFile
from typing import Final, NamedTuple, cast

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.spatial import KDTree

from gevo_ros.numerics.arrays import Floats, Ints

REACH: Final = 4.0
"""Metres at which the similarity has fallen to 0."""
_LEVELS: Final = np.arange(1, 20) / 20 - 1e-15
"""The similarities over which HOTA is averaged."""
_MATCH: Final = 0.5 - 1e-15
"""The similarity from which MOTA and IDF1 count a match."""
_TARGETS, _TRACKS, _UNNAMED, _MATCHES, _SWITCHES, _KEPT = range(6)
_HITS, _AGREEMENT = slice(6, 25), slice(25, 44)
TERMS: Final = 44
"""Length of the sums, which add up over sequences and agents."""


class Objects(NamedTuple):
    """The targets or the tracks of several frames, one after the other."""

    counts: Sequence[int]
    """How many each frame has."""
    ids: list[Hashable]
    positions: Floats


class _Batch(NamedTuple):
    """Several frames, with each pair of a target and a track that are within reach, in the order of the targets."""

    targets: list[Hashable]
    tracks: list[Hashable]
    frames: Ints
    """Of each pair. Only frames with both targets and tracks are numbered."""
    rows: Ints
    columns: Ints
    similarities: Floats

    def pairs(self) -> list[tuple[Hashable, Hashable]]:
        ends = zip(self.rows.tolist(), self.columns.tolist(), strict=True)
        return [(self.targets[row], self.tracks[column]) for row, column in ends]


class IdentityScorer:
    """Takes one agent's frames of one sequence."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(max_size=1 << 15)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._batches = self._frames = 0

    def add(self, targets: Objects, tracks: Objects) -> None:
        """Take the next frames."""
        numbers = self._frames + np.cumsum(np.multiply(targets.counts, tracks.counts) > 0)
        near = _tree(targets).sparse_distance_matrix(_tree(tracks), REACH * (1 - 1e-12), output_type="ndarray")
        near = near[np.lexsort((near["j"], near["i"]))]
        frames = np.repeat(numbers, targets.counts)[near["i"]]
        pickle.dump(_Batch(targets.ids, tracks.ids, frames, near["i"], near["j"], 1 - near["v"] / REACH), self._file)
        self._batches, self._frames = self._batches + 1, int(numbers[-1])

    def sums(self) -> Floats:
        """Return the terms of the scores so far, for `percentages`."""
        if not self._batches:
            return np.zeros(TERMS)
        targets, tracks, pairs = _Tally(1), _Tally(1), _Tally(2)
        for batch in self._read():
            targets.add(batch.targets, 1.0)
            tracks.add(batch.tracks, 1.0)
            s, rows, columns = batch.similarities, batch.rows, batch.columns
            share = s / (np.bincount(rows, s)[rows] + np.bincount(columns, s)[columns] - s)
            pairs.add(batch.pairs(), np.stack([share, s >= _MATCH], axis=1))
        ends = cast("Iterable[tuple[Hashable, Hashable]]", pairs.ids)
        target, track = targets.rows(name for name, _ in ends), tracks.rows(name for _, name in ends)
        lengths = targets.totals[target, 0] + tracks.totals[track, 0]
        overlap, together = pairs.totals.T
        alignment = overlap / (lengths - overlap)

        hits, clear = np.zeros((len(lengths), len(_LEVELS))), _Clear(len(targets.ids))
        for batch in self._read():
            pair = pairs.rows(batch.pairs())
            chosen = _best_of_each_frame(batch, alignment[pair] * batch.similarities)
            np.add.at(hits, pair[chosen], batch.similarities[chosen, None] >= _LEVELS)
            clear.add(batch, target[pair], track[pair])

        sums = np.zeros(TERMS)
        sums[_TARGETS], sums[_TRACKS], sums[_UNNAMED] = targets.totals.sum(), tracks.totals.sum(), "" in targets.ids
        sums[_MATCHES], sums[_SWITCHES], sums[_KEPT] = clear.matches, clear.switches, _kept(target, track, together)
        sums[_HITS], sums[_AGREEMENT] = hits.sum(axis=0), (hits * hits / (lengths[:, None] - hits)).sum(axis=0)
        return sums

    def _read(self) -> Iterator[_Batch]:
        self._file.seek(0)
        for _ in range(self._batches):
            yield pickle.load(self._file)


def percentages(sums: Floats) -> tuple[float, float, float]:
    """Return HOTA, MOTA and IDF1. They are NaN if there were no targets, or if one had no id."""
    targets, tracks = sums[_TARGETS], sums[_TRACKS]
    if not targets or sums[_UNNAMED]:
        return math.nan, math.nan, math.nan
    hota = np.sqrt(sums[_AGREEMENT] / (targets + tracks - sums[_HITS])).mean()
    mota = (2 * sums[_MATCHES] - tracks - sums[_SWITCHES]) / targets
    return 100 * float(hota), 100 * float(mota), 200 * float(sums[_KEPT] / (targets + tracks))


class _Tally:
    """Sums by id, in the order in which the ids first came."""

    def __init__(self, columns: int) -> None:
        self.ids: dict[Hashable, int] = {}
        self._totals = np.zeros((0, columns))

    @property
    def totals(self) -> Floats:
        return self._totals[: len(self.ids)]

    def rows(self, ids: Iterable[Hashable]) -> Ints:
        known = self.ids
        return np.array([known.setdefault(name, len(known)) for name in ids], dtype=np.int64)

    def add(self, ids: Iterable[Hashable], values: Floats | float) -> None:
        rows = self.rows(ids)
        if len(self.ids) > len(self._totals):
            self._totals = np.pad(self._totals, ((0, len(self.ids)), (0, 0)))
        np.add.at(self._totals, rows, values)


class _Clear:
    """MOTA's matching, in which a target keeps its track of the frame before for as long as that is near enough."""

    def __init__(self, targets: int) -> None:
        self.matches = self.switches = 0
        self._holders = [(-1, -1)] * targets
        """Each target's last track, and in which frame."""

    def add(self, batch: _Batch, targets: Ints, tracks: Ints) -> None:
        near = np.flatnonzero(batch.similarities >= _MATCH)
        rows, columns, holders = batch.rows[near], batch.columns[near], self._holders
        contested = set(batch.frames[near][_contested(rows, columns)].tolist())
        ends = list(zip(targets[near].tolist(), tracks[near].tolist(), strict=True))
        for frame, span in _spans(batch.frames[near]):
            matched = ends[span]
            if frame in contested:
                kept = np.array([holders[target] == (track, frame - 1) for target, track in matched])
                weights = 1000.0 * kept + batch.similarities[near[span]]
                matched = [matched[i] for i in _best(rows[span], columns[span], weights).tolist()]
            self.matches += len(matched)
            for target, track in matched:
                self.switches += holders[target][0] not in (-1, track)
                holders[target] = track, frame


def _tree(objects: Objects) -> KDTree:
    """Stack the frames out of each other's reach, so that one search serves them all."""
    layers = 2 * REACH * np.repeat(np.arange(len(objects.counts)), objects.counts)
    return KDTree(np.column_stack([np.nan_to_num(objects.positions[:, :2], nan=1e12).clip(-1e12, 1e12), layers]))


def _spans(frames: Ints) -> list[tuple[int, slice]]:
    """Return each frame of a sorted array, and where it lies."""
    numbers, starts, counts = np.unique(frames, return_index=True, return_counts=True)
    return list(zip(numbers.tolist(), map(slice, starts.tolist(), (starts + counts).tolist()), strict=True))


def _contested(rows: Ints, columns: Ints) -> Ints:
    """Return the pairs that share their row or column with another."""
    return np.flatnonzero((np.bincount(rows)[rows] > 1) | (np.bincount(columns)[columns] > 1))


def _best_of_each_frame(batch: _Batch, weights: Floats) -> Ints:
    """Return the pairs of each frame's heaviest matching."""
    contested = _contested(batch.rows, batch.columns)
    chosen: list[Ints] = [np.delete(np.arange(len(weights)), contested)]
    for _, span in _spans(batch.frames[contested]):
        rivals = contested[span]
        chosen.append(rivals[_best(batch.rows[rivals], batch.columns[rivals], weights[rivals])])
    return np.concatenate(chosen)


def _best(rows: Ints, columns: Ints, weights: Floats) -> Ints:
    """Return the pairs of the heaviest matching, given each pair's row (sorted), column and positive weight."""
    rows, columns = rows - rows[0], columns - columns.min()
    table = np.zeros((rows[-1] + 1, columns.max() + 1))
    table[rows, columns] = weights
    partners = np.full(len(table), -1)
    matched, partners_of_matched = linear_sum_assignment(table, maximize=True)
    partners[matched] = partners_of_matched
    return np.flatnonzero(partners[rows] == columns)


def _kept(targets: Ints, tracks: Ints, together: Floats) -> float:
    """Return the most frames that can be matched if each target keeps one track for good, as IDF1 counts them."""
    if not together.any():
        return 0.0
    n, m, most = targets.max() + 1, tracks.max() + 1, together.max() + 1
    spare = np.arange(n)  # A column for each target to stay unmatched in.
    places = np.append(targets, spare).astype(np.int32), np.append(tracks, m + spare).astype(np.int32)
    costs = coo_matrix((most - np.append(together, np.zeros(n)), places)).tocsr()
    return float(n * most - costs[min_weight_full_bipartite_matching(costs)].sum())
