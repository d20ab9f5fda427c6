"""The speed of GEVO-CI, against one batched eigendecomposition and against the paper's algorithm as a SciPy loop."""

import os
import time
from collections.abc import Callable

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import scipy.linalg
import scipy.optimize
from numpy.typing import NDArray

from gevo_ros.reduction import gevo, gevo_ci

TRACKS, SIZE, ROWS, EPSILON = 200, 4, 2, 1e-4
ROUNDS = 7

Floats = NDArray[np.float64]


def one_track(R1: Floats, R2: Floats) -> tuple[Floats, float]:
    """Return Ψ and its loss by the paper's algorithm, with SciPy's solvers at their defaults."""
    information, Q = np.linalg.inv(R1), R1 @ R1

    def loss(omega: float, added: Floats) -> float:
        return float(np.trace(np.linalg.inv(omega * information + (1.0 - omega) * added)))

    omega, previous = 0.5, np.inf
    while True:  # the loss is positive and falls by a fixed share in every round but the last
        rows = scipy.linalg.eigh(Q / omega**2, R1 / omega + R2 / (1.0 - omega))[1][:, -ROWS:].T
        added = rows.T @ np.linalg.solve(rows @ R2 @ rows.T, rows)
        best = scipy.optimize.minimize_scalar(loss, bounds=(0.0, 1.0), args=(added,), method="bounded")
        if previous - best.fun <= EPSILON * best.fun:
            basis = np.linalg.qr(rows.T)[0]
            return (basis @ np.linalg.eigh(basis.T @ R2 @ basis)[1]).T, best.fun
        omega, previous = best.x, best.fun


def seconds(work: Callable[[], object], repeats: int) -> float:
    """Return the CPU time of one call."""
    start = time.process_time()
    for _ in range(repeats):
        work()
    return (time.process_time() - start) / repeats


def main() -> None:
    """Print the times and their ratios: the medians of rounds that each time all three, side by side."""
    roots = np.random.default_rng(0).standard_normal((2, TRACKS, SIZE, SIZE))
    R1, R2 = roots @ roots.swapaxes(-1, -2)

    def loop() -> list[float]:
        return [one_track(*pair)[1] for pair in zip(R1, R2, strict=True)]

    difference = np.max(gevo_ci(R1, R2, ROWS, epsilon=EPSILON).loss / loop() - 1.0)
    eigh, ours, looped = np.transpose(
        [
            [seconds(lambda: np.linalg.eigh(R1), 100), seconds(lambda: gevo("ci", R1, R2, ROWS), 20), seconds(loop, 1)]
            for _ in range(ROUNDS)
        ]
    )
    print(f"GEVO-CI to ε = {EPSILON:g}, {TRACKS} tracks, n = {SIZE}, m = {ROWS}: {1e3 * np.median(ours):.1f} ms of CPU")
    print(f"  {np.median(ours / eigh):5.1f} times one batched eigh (target: at most 25)")
    print(f"  {np.median(looped / ours):5.1f} times faster than a SciPy loop (target: at least 30)")
    print(f"  its loss exceeds the loop's by at most {max(difference, 0.0):.0e}, relatively")


if __name__ == "__main__":
    main()
