"""Scores tracks against the truth as both stream past, in bounded memory.

At each truth stamp t, an agent's last tracks stamped no later than t + 0.11 s are moved to t by their velocities, and
matched to the truth by the assignment that minimizes Σ min(d, c)², with a cut-off c of 1 m by default.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Final

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import stdtrit

from gevo_ros.bags.events import Truth
from gevo_ros.evaluation.identity import TERMS, IdentityScorer, Objects, percentages
from gevo_ros.numerics.arrays import Floats
from gevo_ros.values import SECOND, Tracks, nanoseconds

CUTOFF: Final = 1.0
"""Metres beyond which a track does not hold a target."""
GRACE: Final = nanoseconds(0.11)
"""How long after a truth stamp an agent may publish its tracks for it."""
_MEMORY: Final = 5 * SECOND
"""How far the truth may lag behind the tracks."""
_BINS: Final = 400
_BATCHES: Final = 10
_TOGETHER: Final = 32
"""Frames of one agent that are scored in one go, which takes far fewer NumPy calls."""
_FRAMES, _GOSPA, _TARGETS, _HELD, _SQUARES, _FALSE, _NEES, _SWITCHES = range(8)


@dataclass(frozen=True)
class Scores:
    """Averages over frames and agents. A figure with nothing to average is NaN."""

    frames: int
    """Truth stamps scored, summed over agents."""
    gospa: float
    """Mean of √(Σ d² + c² (missed + false) / 2), m: GOSPA with p = 2 and α = 2."""
    held: float
    """Share of targets with a track within the cut-off."""
    rmse: float
    """Root mean square position error of those, m."""
    false: float
    """Tracks with no target, per frame."""
    anees: float
    """Mean of eᵀ P⁻¹ e / dimensions over the positions of held targets. Above 1, the covariances claim too much."""
    anees_interval: tuple[float, float]
    """Its 95% confidence interval, from the spread between ten stretches of time, as errors persist over frames."""
    switches: int
    """Times that a target came to be held by another track id, summed over agents."""
    hota: float = math.nan
    """In percent, like the next two; see `gevo_ros.evaluation.identity`. The cut-off does not change them."""
    mota: float = math.nan
    idf1: float = math.nan


_Frame = tuple[Truth, Tracks | None]


@dataclass
class _Agent:
    recent: deque[Tracks] = field(default_factory=deque)
    waiting: deque[Truth] = field(default_factory=deque)
    settled: list[_Frame] = field(default_factory=list)
    holders: dict[Hashable, int] = field(default_factory=dict)
    identity: IdentityScorer = field(default_factory=IdentityScorer)


class Scorer:
    """Takes the truth and each agent's tracks, each in stamp order, and interleaved in any way within 5 s."""

    def __init__(self, agents: int, cutoff: float = CUTOFF) -> None:
        self.cutoff = cutoff
        self.skipped = 0
        """Truth frames left out because they came out of order, or more than 5 s after the tracks."""
        self._agents = [_Agent() for _ in range(agents)]
        self._sums = np.zeros((agents, _BINS, 8))
        self._identities = np.zeros((agents, TERMS))
        """Summed over the sequences that have ended."""
        self._width = SECOND // 8
        self._origin: int | None = None
        self._latest: int | None = None
        self._elapsed = 0

    def add_truth(self, stamp: int, positions: Floats, ids: Sequence[Hashable] | None = None) -> None:
        """Take the targets at one time.

        Args:
            stamp: Nanoseconds. A repeat of the last stamp is ignored.
            positions: Shape (k, at least the tracks' dimensions), m. Further columns are ignored.
            ids: The targets' names, for counting switches; by default their rows.
        """
        if stamp == self._latest:
            return
        stale = any(agent.recent and agent.recent[-1].stamp - stamp > _MEMORY for agent in self._agents)
        if stale or (self._latest is not None and stamp < self._latest):
            self.skipped += 1
            return
        if self._origin is None:
            self._origin = stamp - self._elapsed
        self._latest, self._elapsed = stamp, stamp - self._origin
        for index, agent in enumerate(self._agents):
            agent.waiting.append(Truth(stamp, positions, range(len(positions)) if ids is None else ids))
            if agent.recent:
                self._settle(index, agent.recent[-1].stamp)

    def add_tracks(self, agent: int, tracks: Tracks) -> None:
        """Take what an agent published."""
        recent = self._agents[agent].recent
        recent.append(tracks)
        self._settle(agent, tracks.stamp)
        while len(recent) > 1 and recent[1].stamp < tracks.stamp - _MEMORY:
            recent.popleft()

    def flush(self) -> None:
        """Score the truth that still waits for later tracks. Call it at the end, and before the clock jumps."""
        for index in range(len(self._agents)):
            self._settle(index, math.inf)
            self._add_up(index)
            self._identities[index] += self._agents[index].identity.sums()
        self._agents = [_Agent() for _ in self._agents]
        self._origin = self._latest = None

    def scores(self, agent: int | None = None) -> Scores:
        """Return one agent's scores so far, or those of all together."""
        scores = _summarize(self._bins(agent))
        chosen = range(len(self._agents)) if agent is None else [agent]
        sums = np.sum([self._identities[i] + self._agents[i].identity.sums() for i in chosen], axis=0)
        hota, mota, idf1 = percentages(sums)
        return replace(scores, hota=hota, mota=mota, idf1=idf1)

    def timeline(self, agent: int | None = None) -> list[tuple[float, Scores]]:
        """Return the scores of up to 400 equal stretches, each with its middle in seconds since the first truth."""
        bins = self._bins(agent)
        return [((i + 0.5) * self._width / SECOND, _summarize(bins[i : i + 1])) for i in np.flatnonzero(bins[:, 0])]

    def _bins(self, agent: int | None) -> Floats:
        for index in range(len(self._agents)):
            self._add_up(index)
        bins: Floats = self._sums.sum(axis=0) if agent is None else self._sums[agent]
        return bins

    def _settle(self, index: int, published: float) -> None:
        """Pair the truth with its tracks, where no better ones can come."""
        agent = self._agents[index]
        while agent.waiting and agent.waiting[0].stamp + GRACE < published:
            truth = agent.waiting.popleft()
            tracks = next((tracks for tracks in reversed(agent.recent) if tracks.stamp <= truth.stamp + GRACE), None)
            agent.settled.append((truth, tracks))
            if len(agent.settled) >= _TOGETHER:
                self._add_up(index)

    def _add_up(self, index: int) -> None:
        """Score an agent's settled frames, each into the bin of its time."""
        agent = self._agents[index]
        if not agent.settled:
            return
        elapsed = np.array([truth.stamp - (self._origin or 0) for truth, _ in agent.settled])
        while elapsed[-1] >= _BINS * self._width:
            halved = self._sums[:, 0::2] + self._sums[:, 1::2]
            self._sums = np.concatenate([halved, np.zeros_like(halved)], axis=1)
            self._width *= 2
        positions, covariances = _predict(agent.settled)
        terms = _score(agent.settled, positions, covariances, agent.holders, self.cutoff)
        np.add.at(self._sums[index], elapsed // self._width, terms)
        agent.identity.add(*_objects(agent.settled, positions))
        agent.settled.clear()


def _predict(frames: Sequence[_Frame]) -> tuple[Floats, Floats]:
    """Return the positions (k, d) and their covariances (k, d, d) of all the frames' tracks, at their truth's stamp."""
    pairs = [(truth, tracks) for truth, tracks in frames if tracks and len(tracks.ids)]
    if not pairs:
        return np.zeros((0, 2)), np.zeros((0, 2, 2))
    d, counts = pairs[0][1].dimensions, [len(tracks.ids) for _, tracks in pairs]
    dt = np.repeat([(truth.stamp - tracks.stamp) / SECOND for truth, tracks in pairs], counts)[:, None, None]
    x = np.concatenate([tracks.states for _, tracks in pairs])
    P = np.concatenate([tracks.covariances for _, tracks in pairs])
    FP = P[:, :d] + dt * P[:, d : 2 * d]
    return x[:, :d] + dt[:, 0] * x[:, d : 2 * d], FP[..., :d] + dt * FP[..., d : 2 * d]


def _objects(frames: Sequence[_Frame], positions: Floats) -> tuple[Objects, Objects]:
    """Return the frames' targets, and their tracks at `positions`."""
    names = [list(truth.ids) for truth, _ in frames]
    ids: list[list[Hashable]] = [[] if tracks is None else tracks.ids.tolist() for _, tracks in frames]
    places = np.concatenate([truth.positions[:, :2] for truth, _ in frames if len(truth.ids)] or [np.zeros((0, 2))])
    return (
        Objects(list(map(len, names)), list(chain.from_iterable(names)), places),
        Objects(list(map(len, ids)), list(chain.from_iterable(ids)), positions),
    )


def _score(
    frames: Sequence[_Frame], positions: Floats, covariances: Floats, holders: dict[Hashable, int], cutoff: float
) -> Floats:
    """Return each frame's terms of the sums, shape (frames, 8), and update which track holds each target."""
    terms = np.zeros((len(frames), 8))
    terms[:, _FRAMES] = 1
    terms[:, _TARGETS] = [len(truth.positions) for truth, _ in frames]
    counts = np.array([0 if tracks is None else len(tracks.ids) for _, tracks in frames])
    if len(positions):
        frame = np.repeat(np.arange(len(frames)), counts)  # Of each track.
        rows, goals, switches = _assign(frames, positions, holders, cutoff)
        errors = positions[rows] - goals
        weighted = np.linalg.solve(covariances[rows], errors[..., None])[..., 0]
        squares, nees = (errors * errors).sum(axis=1), (errors * weighted).mean(axis=1)
        for term, values in ((_HELD, None), (_SQUARES, squares), (_NEES, nees), (_SWITCHES, switches)):
            terms[:, term] = np.bincount(frame[rows], values, len(frames))
    terms[:, _FALSE] = counts - terms[:, _HELD]
    missed = terms[:, _TARGETS] - terms[:, _HELD]
    terms[:, _GOSPA] = np.sqrt(terms[:, _SQUARES] + cutoff**2 / 2 * (missed + terms[:, _FALSE]))
    return terms


def _assign(
    frames: Sequence[_Frame], positions: Floats, holders: dict[Hashable, int], cutoff: float
) -> tuple[list[int], Floats, list[bool]]:
    """Return the rows of `positions` that hold a target, where those targets are, and which have a new holder."""
    rows, goals, switches, first, d = [], [], [], 0, positions.shape[1]
    for truth, tracks in frames:
        if tracks is None or not len(tracks.ids) or not len(truth.positions):
            first += 0 if tracks is None else len(tracks.ids)
            continue
        ids, targets = tracks.ids.tolist(), truth.positions[:, :d]
        offsets = positions[first : first + len(ids), None] - targets
        costs = np.fmin(np.einsum("ijk,ijk->ij", offsets, offsets), cutoff**2)
        for row, column in zip(*map(np.ndarray.tolist, linear_sum_assignment(costs)), strict=True):
            if costs[row, column] < cutoff**2:
                name = truth.ids[column]
                rows.append(first + row)
                goals.append(targets[column])
                switches.append(name != "" and holders.get(name, ids[row]) != ids[row])
                holders[name] = ids[row]
        first += len(ids)
        if len(holders) > 2 * len(targets) + 1000:
            for name in holders.keys() - set(truth.ids):
                del holders[name]
    return rows, np.reshape(goals, (-1, d)), switches


def _summarize(bins: Floats) -> Scores:
    total = bins.sum(axis=0).tolist()

    def ratio(top: int, bottom: int) -> float:
        return float(total[top] / total[bottom]) if total[bottom] else math.nan

    anees, margin = ratio(_NEES, _HELD), math.nan
    used = bins[bins[:, _HELD] > 0]
    if (n := min(len(used), _BATCHES)) > 1:
        residuals = np.array([b[:, _NEES].sum() - anees * b[:, _HELD].sum() for b in np.array_split(used, n)])
        margin = float(stdtrit(n - 1, 0.975) * math.sqrt(n / (n - 1) * (residuals @ residuals)) / total[_HELD])
    return Scores(
        frames=int(total[_FRAMES]),
        gospa=ratio(_GOSPA, _FRAMES),
        held=ratio(_HELD, _TARGETS),
        rmse=math.sqrt(ratio(_SQUARES, _HELD)),
        false=ratio(_FALSE, _FRAMES),
        anees=anees,
        anees_interval=(max(anees - margin, 0.0), anees + margin),
        switches=int(total[_SWITCHES]),
    )
