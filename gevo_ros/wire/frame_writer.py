"""Codes a message in frames that fit the transport and the budget, and learns what its tracks cost.

All of this is the same in formats 2 and 3, which differ in how a `Packer` lays rounded tracks out in bodies.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from itertools import pairwise
from typing import ClassVar

import numpy as np

from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.numerics.columns import take
from gevo_ros.reduction import dca
from gevo_ros.values import Frame
from gevo_ros.wire.carriage import Carriage
from gevo_ros.wire.costs import Costs, compact_announcement
from gevo_ros.wire.estimates import Entries, Message, Written
from gevo_ros.wire.header import LONGEST_PLAIN, SHORTEST, Draft, HeaderWriter
from gevo_ros.wire.profile import Profile
from gevo_ros.wire.rounding import round_group

_MEMORY = 60.0
"""Tracks over which the cost of one is averaged."""


class Packer(ABC):
    """Rounds one message's entries, which are sorted by kind and id, and lays selections of them out in frames."""

    GROUP: ClassVar[float]
    """The usual bytes of a group before its tracks."""
    BODY: ClassVar[float]
    """The usual bytes of a body that are no track's."""
    FEWEST: ClassVar[int]
    """The entries without which there is no message."""

    def __init__(self, entries: Entries, kinds: Ints, sizes: Floats, message: Message, dimensions: int) -> None:
        self._entries, self._message, ids = entries, message, entries.ids
        self._starts = [0, *(1 + (kinds[1:] != kinds[:-1]).nonzero()[0]).tolist(), len(kinds)][not len(kinds) :]
        self._groups = []
        for start, end in pairwise(self._starts):
            part = entries if end - start == len(kinds) else take(entries, np.arange(start, end))
            self._groups.append(round_group(part, ids[start:end], int(kinds[start]), message, dimensions))
        self.sizes = sizes
        """The bytes expected of each entry."""
        self.measured: dict[int, tuple[int, float]] = {}
        """The number of tracks in the last group of each kind that was packed, and its bytes."""
        self.too_long: list[int] = []
        """The places of entries that did not fit a frame even alone."""

    @abstractmethod
    def frames(self, places: Ints, room: int, *, final: bool = True) -> tuple[Ints, list[bytes]]:
        """Return those of these places that can be sent, and bodies of at most `room` bytes that hold them.

        The room is `final` if it is all that a frame has, rather than what the budget leaves.
        """

    def said(self, places: Ints) -> tuple[Entries, Floats, Floats, Floats]:
        """Return the entries at these places, and the rows, values and correlated shares that listeners will find."""
        entries, (count, n) = self._entries, self._entries.x.shape
        A, b, correlated = np.zeros((count, n, n)), np.zeros((count, n)), np.zeros(count)
        for group, (start, end) in zip(self._groups, pairwise(self._starts), strict=True):
            A[start:end, : group.A.shape[1]], b[start:end, : group.A.shape[1]] = group.A, group.b
            correlated[start:end] = group.correlated
        if len(places) == count:
            return entries, A, b, correlated
        return take(entries, places), A.take(places, 0), b.take(places, 0), correlated[places]


class Writer:
    """Writes one session's frames."""

    def __init__(self, profile: Profile, headers: HeaderWriter, carriage: Carriage, packer: type[Packer]) -> None:
        self._headers, self._carriage, self._packer = headers, carriage, packer
        self._dimensions, self._n = profile.dimensions, profile.dimensions * profile.order
        m = np.arange(self._n + 2).clip(max=self._n)
        self._sizes = 0.5 + m + 0.2 * m * (2 * self._n - m + 1)
        """The bytes that a track of each kind has lately taken. Tracks that are alike take fewer."""
        self._sizes[-1] += self._n
        self._like = np.r_[: self._n + 2, self._dimensions]
        """Positions count as updates with as many rows."""

    @property
    def costs(self) -> Costs:
        """What the next message is expected to cost."""
        carriage = self._carriage
        least = 0.5 * np.arange(self._n + 2)  # A further row always costs something.
        sizes = carriage.copies * (np.maximum.accumulate(self._sizes - least) + least)
        return Costs(
            track=sizes[:-1],
            announced=float(sizes[-1]),
            overhead=carriage.cost(SHORTEST + round(self._packer.BODY)),
            largest=carriage.cost(carriage.longest),
            announcement=carriage.cost(LONGEST_PLAIN + compact_announcement(self._n)),
        )

    def greet(self, joined_at: int) -> None:
        """Say the name soon, for a peer that has joined."""
        self._headers.greet(joined_at)

    def write(self, entries: Entries, value: Floats, message: Message) -> Written | None:
        """Code as many entries as the budget pays for, leaving out those of least value; None if it pays for none."""
        n = self._n
        kinds = np.where(entries.located & (entries.m < n), n + 2, entries.m + entries.announcement)
        order = np.lexsort((entries.ids, kinds))
        if np.count_nonzero(order[1:] < order[:-1]):
            entries, kinds, value = take(entries, order), kinds[order], value[order]
        sizes = self._sizes[self._like[kinds]]
        packer = self._packer(entries, kinds, sizes, message, self._dimensions)
        draft, kept, bodies = self._fit(packer, value, message)
        if packer.too_long:  # A short frame may hold a large state only with a diagonal covariance.
            blunt = np.isin(np.arange(len(kinds)), packer.too_long)
            R = np.where(blunt[:, None, None], dca(entries.R)[:, None] * np.eye(n), entries.R)
            entries = entries._replace(R=R, complete=entries.complete & ~blunt)
            packer = self._packer(entries, kinds, sizes, message, self._dimensions)
            draft, kept, bodies = self._fit(packer, value, message)
        if not bodies:
            return None
        for kind, (count, size) in packer.measured.items():
            own, like = max(size - packer.GROUP * (kind != n + 1), 0.0), self._like[kind]
            self._sizes[like] += (own - count * self._sizes[like]) / (count + _MEMORY)
        heads = self._headers.write(draft, len(bodies), decorrelated=message.decorrelated)
        frames = tuple(Frame(head + body) for head, body in zip(heads, bodies, strict=True))
        return Written(frames, sum(self._carriage.cost(len(frame.data)) for frame in frames), *packer.said(kept))

    def _fit(self, packer: Packer, value: Floats, message: Message) -> tuple[Draft, Ints, list[bytes]]:
        """Return the headers, the places of the entries that go, and the bodies of their frames."""
        carriage, ranking = self._carriage, np.argsort(-value, kind="stable")
        available = min(message.available, message.frames * carriage.cost(carriage.longest))
        affordable = min(carriage.longest, (available - carriage.cost(0)) / carriage.copies)
        least = packer.BODY + packer.GROUP + 1.5 * packer.sizes[ranking[:1]].sum()
        draft, count = self._headers.draft(message.stamp, message.now, int(affordable - least)), len(ranking)
        while count >= packer.FEWEST:
            room = int(affordable if count <= 1 else carriage.longest) - draft.first
            kept, bodies = packer.frames(np.sort(ranking[:count]), room, final=carriage.longest - draft.first <= room)
            cost = sum(carriage.cost(draft.rest + len(body)) for body in bodies)
            excess = cost + carriage.copies * (draft.first - draft.rest) - available
            if excess <= 0 and len(bodies) <= message.frames:
                return draft, kept, bodies
            if not count:
                break
            savings = packer.sizes[ranking[count - 1 :: -1]].cumsum()
            savings *= (cost - carriage.cost(draft.rest)) / savings[-1]
            count = max(count - 1 - int(np.searchsorted(savings, excess)), min(count - 1, 1))
        return draft, ranking[:0], []
