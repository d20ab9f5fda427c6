"""What an agent has dropped, and what it has to report."""

from __future__ import annotations

import traceback
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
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
    def contained(self, now: int, drops: Counter[str]) -> Iterator[None]:
        """Abandon and count a computation that fails: the last defence, so that no event can stop the agent.

        An overflow or a singular matrix comes of odd data. Anything else is a fault of this program, and is named.
        """
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                yield
        except (np.linalg.LinAlgError, FloatingPointError):
            drops["numerical failure"] += 1
        except Exception as error:
            drops["internal error"] += 1
            place = traceback.extract_tb(error.__traceback__)[-1]
            where = f"{Path(place.filename).name}, line {place.lineno}"
            self.report(now, "internal error", f"a message was skipped for {error!r} in {where}; please report this")
