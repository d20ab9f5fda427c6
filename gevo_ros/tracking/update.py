"""The one measurement update, for detections and peers' estimates alike."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gevo_ros import fusion
from gevo_ros.numerics.arrays import Bools, Floats, Ints, some
from gevo_ros.numerics.columns import take
from gevo_ros.numerics.linalg import apply
from gevo_ros.tracking.measurement import Measurements
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import NEVER, SECOND

_APART = 16
"""A limit on work: from this many single rows on, it pays to take them apart from the larger measurements."""


def update(rule: str, x: Floats, P: Floats, measured: Measurements, weight: Floats | None) -> tuple[Floats, Floats]:
    """Return the estimates (x, P) after one measurement each, leaving the least tr(WP) where there is a choice.

    `rule` is `"ci"` or `"le"` for an estimate that may share anything with the track. It is `"kf"` for new information:
    a Kalman update, or split covariance intersection where a share of the noise is correlated.
    """
    most = int(measured.m.max())
    if most > 1 and len(x) > _APART and np.count_nonzero(single := measured.m == 1) >= _APART:
        return _in_parts(single, (rule, rule), x, P, measured, weight)
    H, correlated = measured.H[:, :most], measured.correlated if rule == "kf" and some(measured.correlated) else None
    return fusion.update(rule, x, P, measured.z[:, :most] - apply(H, x), H, weight, correlated)


@dataclass(frozen=True, eq=False)
class Fusion:
    """The rule and the weight by which the link's estimates are taken in."""

    tracker: Tracker
    name: str
    period: int | None
    """The shortest time between messages; None to minimize tr(P) instead of the position error until the next."""

    def rule(self, independent: bool) -> str:
        """Return the rule for what is, or is not, known to be new information."""
        return "kf" if independent else self.name.replace("dkf", "ci")

    def weight(self, last: Ints, now: int, longest: int = 0) -> Floats | None:
        """Return W, expecting the next message about some tracks as long from now as their last one was ago.

        That is no longer than a track coasts, unless the `longest` time between messages is given.
        """
        if self.period is None:
            return None
        times = np.sort(last[last > NEVER])
        horizon = max(
            min(now - int(times[len(times) // 2]) if len(times) else 0, longest or self.tracker.coast), self.period
        )
        return self.tracker.motion.weight(horizon / SECOND)

    def update(
        self, x: Floats, P: Floats, measured: Measurements, independent: Bools, weight: Floats | None
    ) -> tuple[Floats, Floats]:
        """Return the estimates after measurements, of which some are `independent` of all that has gone before."""
        if 0 < (count := np.count_nonzero(independent)) < len(x):
            return _in_parts(independent, (self.rule(True), self.rule(False)), x, P, measured, weight)
        return update(self.rule(bool(count)), x, P, measured, weight)


def _in_parts(
    first: Bools, rules: tuple[str, str], x: Floats, P: Floats, measured: Measurements, weight: Floats | None
) -> tuple[Floats, Floats]:
    x, P = x.copy(), P.copy()
    for rule, part in zip(rules, (first.nonzero()[0], (~first).nonzero()[0]), strict=True):
        x[part], P[part] = update(rule, x[part], P[part], take(measured, part), weight)
    return x, P
