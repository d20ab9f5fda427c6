"""Names one of several inputs whose tracks lie beside those that the other sources agree on."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gevo_ros.alignment.aligning import Views
from gevo_ros.alignment.fitting import WITNESSES
from gevo_ros.alignment.registration import Cloud, register
from gevo_ros.peers import causes
from gevo_ros.tracking.existence import LIKELY
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Tracker


def misplaced(tracker: Tracker, table: Table, inputs: Sequence[str], now: int) -> list[str]:
    """Return what is wrong with where or when each input places its targets. Of only two, either may be at fault."""
    if len(inputs) < 2:
        return []
    settled = tracker.confirmed(table) & (table.confirmed_at < now - tracker.coast)
    holds = settled[:, None] & (table.odds >= LIKELY) & ~table.relayed & (table.seen_by >= now - tracker.coast)
    problems = []
    for source, name in enumerate(inputs):
        others = np.delete(holds, source, axis=1).sum(axis=1)
        theirs, ours = (holds[:, source] & (others == 0)).nonzero()[0], (~holds[:, source] & (others > 0)).nonzero()[0]
        if min(len(theirs), len(ours)) <= max(int(holds[:, source].sum()) - len(theirs), 1):
            continue
        views = Views((table.x[theirs], table.P[theirs]), (table.x[ours], table.P[ours]), theirs, ours)
        if not (fault := _fault(views, table.dimensions)):
            continue
        rivals = [inputs[other] for other in np.flatnonzero(holds[ours, : len(inputs)].any(axis=0)).tolist()]
        if np.count_nonzero(others[ours] > 1) > len(ours) / 2:
            problems.append(f"{name}: against all other sources it {fault}")
        elif np.count_nonzero(holds.any(axis=0)) == 2 and rivals and inputs.index(rivals[0]) < source:
            problems.append(f"{name}: against {rivals[0]}, which may as well be at fault, it {fault}")
    return problems


def _fault(views: Views, d: int) -> str:
    if min(len(views.their_rows), len(views.our_rows)) >= WITNESSES:
        found = register(Cloud.from_estimates(*views.theirs, d), Cloud.from_estimates(*views.ours, d))
        if found and found.certain:
            return f"places targets {found.shift:.1f} m off; check its mounting, that is its transform"
    cause = causes.shadows(views, d)
    return cause.text if cause and not cause.own else ""
