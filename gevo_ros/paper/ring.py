"""The paper's tracking scenario: three agents in a ring follow one target, and take turns to send."""

from typing import NamedTuple

import numpy as np

from gevo_ros.codec import decode, encode
from gevo_ros.fusion import fuse
from gevo_ros.numerics.arrays import Floats
from gevo_ros.numerics.linalg import transpose
from gevo_ros.reduction import dca, gevo, pco

AGENTS, STEPS, SIZE = 3, 15, 4
_ROWS = 2

# Constant velocity in two dimensions at 1 Hz, with acceleration noise of 2 m/s^1.5.
_F = np.kron([[1.0, 1.0], [0.0, 1.0]], np.eye(2))
_Q = 4.0 * np.kron([[1.0 / 3.0, 0.5], [0.5, 1.0]], np.eye(2))
_H = np.eye(2, SIZE)
_START = np.diag([0.01, 0.01, 100.0, 100.0])
# At the first step the two velocities are equally worth sending. The published run sent that along x; so must every
# LAPACK here, which a difference too small to matter otherwise ensures.
_UNMEASURED = np.diag([0.0, 0.0, 100.0 + 1e-6, 100.0])
_TURNS = np.array([[[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]] for a in np.radians([0.0, 60.0, -60.0])])
_NOISE = _TURNS @ np.diag([100.0, 10.0]) @ transpose(_TURNS)  # each agent's sensor, in m²


class Runs(NamedTuple):
    """Monte Carlo draws, which all methods share."""

    truth: Floats  # (steps, runs, 4)
    measurements: Floats  # (steps, agents, runs, 2)


class Outcome(NamedTuple):
    """Each agent's estimate at the end of each step, both (agents, steps, 4, 4)."""

    P: Floats  # claimed, and the same in every run
    actual: Floats  # the error's second moment over the runs


def draw(runs: int) -> Runs:
    """Draw the target's paths and the agents' measurements."""
    rng = np.random.default_rng(0)

    def noise(covariance: Floats) -> Floats:
        return rng.standard_normal((runs, len(covariance))) @ np.linalg.cholesky(covariance).T

    truth = [noise(_START)]
    for _ in range(STEPS - 1):
        truth.append(truth[-1] @ _F.T + noise(_Q))
    return Runs(np.array(truth), np.array([[x @ _H.T + noise(C) for C in _NOISE] for x in truth]))


def receiver(step: int) -> int:
    """Return the agent that fuses at this step, both counted from 0."""
    return (step + 1) % AGENTS


def simulate(reduction: str, rule: str, runs: Runs) -> Outcome:
    """Track with estimates reduced by `"gevo"`, `"pco"`, `"dca"` or `"full"`, coded, and fused by `rule`."""
    x = runs.measurements[0] @ _H
    P = _H.T @ _NOISE @ _H + _UNMEASURED
    outcome = Outcome(*np.empty((2, AGENTS, STEPS, SIZE, SIZE)))
    for step, (truth, measured) in enumerate(zip(*runs, strict=True)):
        if step:
            x, each = fuse("kf", x @ _F.T, (_F @ P @ _F.T + _Q)[:, None], measured, _NOISE[:, None], _H)
            P = each[:, 0].copy()
        source, target = step % AGENTS, receiver(step)
        y, variances, Psi = decode(*encode(x[source], *_reduce(reduction, rule, P[target], P[source])))
        x[target], each = fuse(rule, x[target], P[target], y, np.diag(variances[0]), Psi[0])
        P[target] = each[0]
        errors = x - truth
        outcome.P[:, step], outcome.actual[:, step] = P, transpose(errors) @ errors / len(truth)
    return outcome


def _reduce(reduction: str, rule: str, R1: Floats, R2: Floats) -> tuple[Floats, Floats]:
    """Return the covariance to send and its rows. As in the paper, the sender knows the receiver's covariance R₁."""
    if reduction == "gevo":
        return R2, gevo(rule, R1, R2, _ROWS)
    if reduction == "dca":
        return np.diag(dca(R2)), np.eye(SIZE)
    return R2, pco(R2, _ROWS if reduction == "pco" else SIZE)
