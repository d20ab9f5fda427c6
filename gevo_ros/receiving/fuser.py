"""The rule and the weight by which the link's estimates are fused."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gevo_ros.fusion import update
from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.numerics.columns import take
from gevo_ros.numerics.linalg import apply
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import NEVER, SECOND

_SPLIT = 16
"""From this many single rows on, it pays to fuse them apart from the larger updates."""


class Rows(NamedTuple):
    """What is said of k tracks: the first m rows of b = A x + unit noise, as in `Estimates`."""

    m: Ints
    A: Floats
    b: Floats
    correlated: Floats
    announcement: Bools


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

    def fuse(
        self, x: Floats, P: Floats, rows: Rows, weight: Floats | None, *, independent: bool
    ) -> tuple[Floats, Floats]:
        """Fuse each track's rows into all of its L estimates, x (k, L, n) and P (k, L, n, n).

        `independent` rows hold only the sender's own news, unless they are an announcement.
        """
        count, layers, n = x.shape
        apart = rows.announcement if independent else np.zeros(count, dtype=np.bool_)
        if not 0 < np.count_nonzero(apart) < count and np.count_nonzero(single := rows.m == 1) >= _SPLIT:
            apart = single
        if 0 < np.count_nonzero(apart) < count:
            x, P = x.copy(), P.copy()
            for part in (apart.nonzero()[0], (~apart).nonzero()[0]):
                x[part], P[part] = self.fuse(x[part], P[part], take(rows, part), weight, independent=independent)
            return x, P
        rule, most = self.rule(independent and not rows.announcement[0]), int(rows.m.max())
        A, b, x = rows.A[:, :most].repeat(layers, axis=0), rows.b[:, :most].repeat(layers, axis=0), x.reshape(-1, n)
        correlated = rows.correlated.repeat(layers) if rule == "kf" and rows.correlated.any() else None
        x, P = update(rule, x, P.reshape(-1, n, n), b - apply(A, x), A, weight, correlated)
        return x.reshape(count, layers, n), P.reshape(count, layers, n, n)
