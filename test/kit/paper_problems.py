"""Random problems, and the textbook formulas that the library's results are compared with."""

import json
from pathlib import Path

import numpy as np
from scipy.optimize import minimize_scalar

from gevo_ros.fusion import fuse

METHODS = ("kf", "ci", "le", "bsc")
CASES = [
    {name: np.array(value) if isinstance(value, list) else value for name, value in case.items()}
    for case in json.loads(Path(__file__).with_name("fusion_cases.json").read_text())["cases"]
]


def T(A):
    return np.swapaxes(A, -1, -2)


def trace(A):
    return np.trace(A, axis1=-2, axis2=-1)


def wishart(rng, count, n):
    root = rng.standard_normal((count, n, n + 2))
    return root @ T(root)


def conditioned(rng, count, n, condition):
    """Covariances with oblique axes and exactly this condition number."""
    axes = np.linalg.svd(rng.standard_normal((count, n, n)))[0]
    R = axes * condition ** np.linspace(-0.5, 0.5, n) @ T(axes)
    return (R + T(R)) / 2


def correlated(rng, count, n, n2):
    """R1, R2 and R12 from one joint covariance."""
    joint = wishart(rng, count, n + n2)
    return joint[:, :n, :n], joint[:, n:, n:], joint[:, :n, n:]


def fused_covariance(method, R1, R2, Psi, H2=None, R12=None, weight=None):
    reduced = Psi @ R2 @ T(Psi)
    y1, y2 = np.zeros(R1.shape[-1]), np.zeros(Psi.shape[-2])
    H, cross = Psi if H2 is None else Psi @ H2, None if R12 is None else R12 @ T(Psi)
    return fuse(method, y1, R1, y2, (reduced + T(reduced)) / 2, H, R12=cross, weight=weight)[1]


def textbook_ci(y1, R1, y2, R2, H, W):
    first, second = np.linalg.inv(R1), H.T @ np.linalg.inv(R2)

    def covariance(omega):
        return np.linalg.inv(omega * first + (1 - omega) * second @ H)

    def loss(omega):
        return np.trace(W @ covariance(omega))

    inside = minimize_scalar(loss, bounds=(1e-9, 1), method="bounded", options={"xatol": 1e-12}).x
    omega = min(inside, 1.0, key=loss)
    return covariance(omega) @ (omega * first @ y1 + (1 - omega) * second @ y2), covariance(omega)


def textbook_le(y1, R1, y2, R2, H):
    """The paper's largest ellipsoid method: x, P, and the R12 that it implies."""
    first, second = np.linalg.inv(R1), H.T @ np.linalg.inv(R2)
    root = np.linalg.cholesky(R1).T
    information, rotation = np.linalg.eigh(root @ second @ H @ root.T)
    forward = rotation.T @ root
    back = np.linalg.inv(forward)
    P = np.linalg.inv(back * np.maximum(information, 1) @ back.T)
    x = P @ back @ np.where(information > 1, forward @ second @ y2, forward @ first @ y1)
    noise = np.linalg.cholesky(R2)
    common = back * np.minimum(information, 1) @ back.T
    return x, P, R1 @ common @ np.linalg.pinv(np.linalg.solve(noise, H)) @ noise.T
