"""The scene of the network trial, and what its watchers saw of the nodes. Times are nanoseconds."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from typing import Final, NamedTuple

import numpy as np

from gevo_ros.evaluation.simulator import Scene
from gevo_ros.numerics.arrays import Floats
from gevo_ros.values import SECOND

SCENE: Final = Scene(agents=5, targets=15, seconds=900.0, noise=0.3, sight=0.4)
"""Each robot sees 6 of 15 targets, and each target is seen by two robots, so the whole picture needs the link."""
NEAR: Final = 2.0
"""Metres within which a track is on its target."""
_FRESH: Final = 3 * SECOND // 10
_STEP: Final = SECOND // 20


def name_of(host: int) -> str:
    """Return the namespace of a host's robot."""
    return f"robot{host + 1}"


class Output(NamedTuple):
    """One message of tracks."""

    at: int
    whole: bool
    """It had one track on each target, and no other."""


def is_whole(positions: Floats, truth: Floats) -> bool:
    """Return whether tracks (k, 2) and targets (k, 2) pair off."""
    near = np.linalg.norm(positions.reshape(-1, 1, 2) - truth, axis=2) < NEAR
    return len(positions) == len(truth) and bool(near.any(axis=0).all() and near.any(axis=1).all())


class Record:
    """The outputs of each host's node, and the bytes that it says it has sent."""

    def __init__(self, start: int) -> None:
        self.outputs: list[list[Output]] = [[] for _ in range(SCENE.agents)]
        self.sent: list[list[tuple[int, int]]] = [[] for _ in range(SCENE.agents)]
        self._start = start
        self._frames = SCENE.frames(start)
        self._truth: list[Floats] = []
        self._read = [0] * SCENE.agents

    def update(self, texts: Iterable[str]) -> None:
        """Take all that each watcher has printed so far."""
        for host, text in enumerate(texts):
            news = text[self._read[host] : text.rfind("\n") + 1]
            self._read[host] += len(news)
            for line in (json.loads(line) for line in news.splitlines() if line.startswith("{")):
                if "sent" in line:
                    self.sent[host].append((line["at"], line["sent"]))
                else:
                    whole = is_whole(np.array(line["positions"]), self._truth_at(line["at"]))
                    self.outputs[host].append(Output(line["at"], whole))

    def _truth_at(self, at: int) -> Floats:
        step, part = divmod((at - self._start) / SECOND * SCENE.rate, 1)
        while len(self._truth) <= step:
            self._truth.append(next(self._frames).truth)
        truth = self._truth[int(step)]
        return truth[:, :2] + truth[:, 2:] * part / SCENE.rate


def longest_pause(outputs: Sequence[Output], start: int, end: int) -> float:
    """Return the most seconds between `start` and `end` that passed with no output."""
    return float(np.diff([start, *(output.at for output in outputs if start < output.at < end), end]).max()) / SECOND


def one_picture(outputs: Sequence[Sequence[Output]], start: int, end: int) -> list[bool]:
    """Return, for every 0.05 s from `start` to `end`, whether each host's latest output was fresh and whole."""
    times = np.arange(start, end, _STEP)
    agreed = np.ones(len(times), dtype=bool)
    for history in outputs:
        at, whole = np.array([(0, False), *history], dtype=np.int64).T
        latest = np.searchsorted(at, times, side="right") - 1
        agreed &= (whole[latest] == 1) & (times - at[latest] <= _FRESH)
    return list(agreed.tolist())


def seconds_to_picture(outputs: Sequence[Sequence[Output]], start: int, end: int) -> float:
    """Return the seconds from `start` until there was one picture, or infinity if there was none before `end`."""
    agreed = one_picture(outputs, start, end)
    return agreed.index(True) * _STEP / SECOND if any(agreed) else np.inf
