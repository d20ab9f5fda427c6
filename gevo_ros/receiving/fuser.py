"""The rule and the weight by which the link's estimates are fused."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gevo_ros.fusion import update
from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.numerics.linalg import apply
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import NEVER, SECOND

_SPLIT = 16
"""From this many single rows on, it pays to fuse them apart from the larger updates."""


@dataclass(frozen=True, eq=False)
class Fuser:
    """Fuses by one rule."""

    tracker: Tracker
    fusion: str
    period: int | None
    """The shortest time between messages; None to minimize tr(P) instead of the position error until the next."""

    def rule(self, independent: bool) -> str:
        """Return the rule to fuse by."""
        return self.fusion if self.fusion != "dkf" else "kf" if independent else "ci"

    def weight(self, last: Ints, now: int) -> Floats | None:
        """Return W, expecting the next message about some tracks as long from now as their last one was ago."""
        if self.period is None:
            return None
        times = sorted(time for time in last.tolist() if time > NEVER) or [now]
        horizon = max(min(now - times[len(times) // 2], self.tracker.coast), self.period)
        return self.tracker.motion.weight(horizon / SECOND)

    def by_rule(self, announcement: Bools, independent: bool) -> list[tuple[Bools | slice, str]]:
        """Split estimates by the rule for each: an announcement is never decorrelated."""
        if independent:
            return [(announcement, "ci"), (~announcement, "kf")]
        return [(slice(None), self.rule(independent=False))]


def fuse_rows(
    rule: str, x: Floats, P: Floats, m: Ints, A: Floats, b: Floats, weight: Floats | None
) -> tuple[Floats, Floats]:
    """Fuse the first m rows of b = A x + noise into each of a track's L estimates, x (k, L, n) and P (k, L, n, n)."""
    (count, layers, n), most = x.shape, int(m.max())
    if most > 1 and np.count_nonzero(single := m == 1) >= _SPLIT:
        x, P = x.copy(), P.copy()
        for part in (single, ~single):
            x[part], P[part] = fuse_rows(rule, x[part], P[part], m[part], A[part], b[part], weight)
        return x, P
    A, b, x = A[:, :most].repeat(layers, axis=0), b[:, :most].repeat(layers, axis=0), x.reshape(-1, n)
    x, P = update(rule, x, P.reshape(-1, n, n), b - apply(A, x), A, weight)
    return x.reshape(count, layers, n), P.reshape(count, layers, n, n)
