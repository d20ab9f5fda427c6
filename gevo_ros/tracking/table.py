"""The track table: everything an agent holds about its tracks, one array a column, oldest track first."""

from __future__ import annotations

from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gevo_ros._arrays import Floats, Ints

NEVER: Final = -(2**62)
"""The time of what has not happened."""
UNBOUND: Final = -1

ESTIMATE: Final = 0
"""Layer with the agent's own best estimate."""
LISTENERS: Final = 1
"""Layer with Γ, the estimate of someone who has heard the link and has no sensor."""
SHARED: Final = 2
"""Layer, under `dkf` only, with the estimate less the detections that no peer can know of yet."""

_IGNORANCE = 1e4
"""Γ of a track that the link has not carried, as a multiple of its covariance."""


class Table(NamedTuple):
    """T tracks at one time. Each step of the tracker works on its own copy, so earlier tables stay as they were."""

    key: Ints
    """Names the detection or announcement that started the track, so it is the same when history is replayed."""
    means: Floats
    """(T, layers, n)."""
    covariances: Floats
    """(T, layers, n, n)."""
    hits: Ints
    seen: Ints
    """When any robot last detected it."""
    label: NDArray[Any]

    # From the agent's own inputs.
    own_seen: Ints
    source: Ints
    """The input that saw it last."""
    missed: Ints
    """Messages in a row from that input without it."""
    size: Floats
    tags: Ints
    """(T, inputs): a hash of each detector's own id for it; 0 for none."""

    # What the link has carried.
    told_seen: Ints
    """The latest detection that listeners know of."""
    told_at: Ints
    announced_at: Ints
    introduced_at: Ints
    """When any robot last announced it to the same listeners."""
    announcements: Ints
    """How often it was sent whole."""
    told_confirmed: Ints

    # (T, peers): each peer's track of the same target.
    bound: Ints
    heard_at: Ints
    contradicted: Ints
    """Updates in a row that fell outside the gate."""

    @property
    def x(self) -> Floats:
        """The states, (T, n)."""
        return self.means[:, ESTIMATE]

    @property
    def P(self) -> Floats:
        """Their covariances, (T, n, n)."""
        return self.covariances[:, ESTIMATE]

    @staticmethod
    def from_estimates(key: Ints, x: Floats, P: Floats, layers: int, inputs: int, peers: int) -> Table:
        """Return new tracks that nobody has seen or heard of yet."""
        count = len(key)
        covariances = np.repeat(P[:, None], layers, axis=1)
        covariances[:, LISTENERS] *= _IGNORANCE

        def full(value: int, *shape: int) -> Ints:
            return np.full((count, *shape), value, dtype=np.int64)

        return Table(
            key=key,
            means=np.repeat(x[:, None], layers, axis=1),
            covariances=covariances,
            hits=full(0),
            seen=full(NEVER),
            label=np.full(count, "", dtype=object),
            own_seen=full(NEVER),
            source=full(-1),
            missed=full(0),
            size=np.zeros((count, 3)),
            tags=full(0, inputs),
            told_seen=full(NEVER),
            told_at=full(NEVER),
            announced_at=full(NEVER),
            introduced_at=full(NEVER),
            announcements=full(0),
            told_confirmed=full(0),
            bound=full(UNBOUND, peers),
            heard_at=full(NEVER, peers),
            contradicted=full(0, peers),
        )

    def blank(self, key: Ints, x: Floats, P: Floats) -> Table:
        """Return new tracks shaped like these."""
        return Table.from_estimates(key, x, P, self.means.shape[1], self.tags.shape[1], self.bound.shape[1])

    def with_peer(self, slot: int) -> Table:
        """Return the table with a column for this peer."""
        more = slot + 1 - self.bound.shape[1]
        if more <= 0:
            return self

        def wider(column: Ints, value: int) -> Ints:
            return np.concatenate([column, np.full((len(column), more), value, dtype=np.int64)], axis=1)

        return self._replace(
            bound=wider(self.bound, UNBOUND),
            heard_at=wider(self.heard_at, NEVER),
            contradicted=wider(self.contradicted, 0),
        )

    def mark_shared(self, rows: Ints) -> None:
        """Treat all that these tracks hold as possibly known to peers, so that `dkf` never sends it as new."""
        if self.means.shape[1] > SHARED:
            self.means[rows, SHARED] = self.x[rows]
            self.covariances[rows, SHARED] = self.P[rows]
