"""The density of a detection under its track."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from gevo_ros.tracking.gating import Pairs
from gevo_ros.tracking.measurement import Measurements
from gevo_ros.tracking.pairing import Pairing
from gevo_ros.tracking.scan import Scan, Taken


@pytest.mark.parametrize("angle", [0.0, 0.7, 2.0, np.pi])
def test_the_density_is_the_same_however_the_whitened_rows_are_turned(angle):
    value, R, P = np.array([0.3, -0.5]), np.array([[0.2, 0.1], [0.1, 0.5]]), np.diag([0.4, 0.1, 1.0, 1.0])
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    measured = Measurements.of_state(value[None], R[None], None, np.eye(4))
    measured = measured._replace(H=turn @ measured.H, z=measured.z @ turn.T)
    (residual,), (S,) = measured.innovations(np.zeros((1, 4)), P[None])
    first = np.array([0])
    pairs = Pairs(first, first, np.array([residual @ np.linalg.solve(S, residual)]), np.linalg.slogdet(S[None])[1])
    pairing = Pairing(Taken(first, first, Scan(measured, np.zeros(1))), pairs, np.array([False]))
    assert pairing.likelihoods() == pytest.approx([multivariate_normal.logpdf(value, cov=R + P[:2, :2])])
