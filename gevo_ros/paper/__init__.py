"""The four numerical studies of the GEVO paper, run with this library and checked against the published values."""

from collections.abc import Callable
from typing import Final

from gevo_ros.paper import communication, convergence, correlation, tracking
from gevo_ros.paper.study import Study

STEPS: Final = convergence.STEPS + tracking.STEPS
_TRIALS, _QUICK_TRIALS = 20_000, 2_000
_RUNS, _QUICK_RUNS = 10_000, 1_000


def studies(quick: bool, progress: Callable[[], object]) -> list[Study]:
    """Run the studies, calling `progress` `STEPS` times. `quick` draws a tenth of the random samples."""
    return [
        convergence.study(_QUICK_TRIALS if quick else _TRIALS, progress),
        communication.study(),
        correlation.study(),
        tracking.study(_QUICK_RUNS if quick else _RUNS, progress),
    ]
