"""What an agent has dropped, and what it has to report."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Final

import numpy as np

from gevo_ros.limits import REPORTED

BACKLOG: Final = "messages come faster than they can be used"


class Faults:
    """Counts drops from the start, and remembers each kind of problem for a while."""

    def __init__(self) -> None:
        self.drops: Counter[str] = Counter()
        self._problems: dict[str, tuple[int, str]] = {}

    def refuse(self, now: int, reason: str, problem: str) -> None:
        """Count one message as dropped, and report why."""
        self.drops[reason] += 1
        self.report(now, reason, problem)

    def report(self, now: int, kind: str, problem: str) -> None:
        """Note a problem, in place of the last of its kind."""
        self._problems[kind] = now, problem

    def problems(self, now: int) -> list[str]:
        """Return what has gone wrong lately."""
        return [problem for at, problem in self._problems.values() if now - at < REPORTED]

    def forget_problems(self) -> None:
        """Keep only the counts."""
        self._problems.clear()


@contextmanager
def counting_failure(drops: Counter[str]) -> Iterator[None]:
    """Abandon and count a computation that overflows or meets a singular matrix: the last defence against odd data."""
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            yield
    except (np.linalg.LinAlgError, FloatingPointError, ValueError):
        drops["numerical failure"] += 1
