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
        times = np.sort(last[last > NEVER])
        horizon = max(min(now - int(times[len(times) // 2]) if len(times) else 0, self.tracker.coast), self.period)
        return self.tracker.motion.weight(horizon / SECOND)

    def fuse(
        self, x: Floats, P: Floats, rows: Rows, weight: Floats | None, *, independent: bool
    ) -> tuple[Floats, Floats]:
        """Fuse each track's rows into its estimate (x, P).

        `independent` rows hold only the sender's own news, unless they are an announcement.
        """
        count, apart = len(x), rows.announcement & independent
        if not 0 < np.count_nonzero(apart) < count and np.count_nonzero(single := rows.m == 1) >= _SPLIT:
            apart = single
        if 0 < np.count_nonzero(apart) < count:
            x, P = x.copy(), P.copy()
            for part in (apart.nonzero()[0], (~apart).nonzero()[0]):
                x[part], P[part] = self.fuse(x[part], P[part], take(rows, part), weight, independent=independent)
            return x, P
        rule, most = self.rule(independent and not rows.announcement[0]), int(rows.m.max())
        A, correlated = rows.A[:, :most], rows.correlated if rule == "kf" and rows.correlated.any() else None
        return update(rule, x, P, rows.b[:, :most] - apply(A, x), A, weight, correlated)
