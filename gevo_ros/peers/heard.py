"""A peer's message, as an event."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Bools, Ints
from gevo_ros.numerics.columns import join, take
from gevo_ros.wire.estimates import IDS, Estimates


class Lease(NamedTuple):
    """What a message of format 3 says by what it leaves out."""

    until: int
    scopes: tuple[range, ...]
    """Of these ids, the peer holds no others."""
    sequence: int | None
    """That of its frame, if it has only one."""


class Heard(NamedTuple):
    """All that one peer sent with one stamp."""

    stamp: int
    source: int
    """Its column in the track table."""
    session: int
    """Its serial."""
    serial: int
    """With an entry's id added, the origin of a track that it begins."""
    went: list[Ints]
    """Once it has been applied: the origins of the tracks that its entries last went to."""
    estimates: Estimates
    decorrelated: bool
    """The updates hold only what the sender has detected since it last spoke of each track."""
    independent: bool
    """They do, and this agent fuses by `dkf`."""
    overheard: bool
    """This agent's listeners have heard it too."""
    lease: Lease | None = None
    more: tuple[Estimates, ...] = ()
    """From further packets, until `joined` takes them in."""

    def joined(self) -> Heard:
        """Return the packets' estimates as one set, so that they compete in one assignment and one fusion."""
        if not self.more:
            return self
        every = join([self.estimates, *self.more])
        if not np.count_nonzero(every.id[1:] <= every.id[:-1]):
            return self._replace(estimates=every, more=())
        _, unique = np.unique(every.id, return_index=True)
        return self._replace(estimates=take(every, unique), more=())

    @property
    def names(self) -> Ints:
        """The peer's names for the tracks, made unique among all the sessions that this agent has met."""
        return self.session * IDS + self.estimates.id

    @property
    def whole(self) -> Bools:
        """Which estimates hold a whole state or position, and so can identify or start a track."""
        said = self.estimates
        full = said.m == said.x.shape[1]
        whole: Bools = np.where(full, said.announcement | (not self.decorrelated), said.R[:, 0, 0] > 0)
        return whole


def combine(first: Heard, second: Heard) -> Heard:
    """Return two packets of one peer and stamp as one event."""
    lease, independent = first.lease, first.independent and second.independent
    if lease and second.lease:
        lease = Lease(max(lease.until, second.lease.until), lease.scopes + second.lease.scopes, None)
    return first._replace(more=(*first.more, second.estimates), independent=independent, lease=lease)
