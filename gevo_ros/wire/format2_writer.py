"""Codes a message in frames that fit the transport and the budget, and learns what its tracks cost."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.numerics.columns import take
from gevo_ros.reduction import dca
from gevo_ros.values import Frame
from gevo_ros.wire import bits
from gevo_ros.wire.carriage import Carriage
from gevo_ros.wire.costs import Costs, compact_announcement
from gevo_ros.wire.estimates import Entries, Message, Written
from gevo_ros.wire.format2 import MAX_ENTRIES
from gevo_ros.wire.format2_groups import Group, round_group
from gevo_ros.wire.header import LONGEST_PLAIN, SHORTEST, Draft, HeaderWriter
from gevo_ros.wire.profile import Profile

_GROUP = 12.0
"""The usual bytes of a group before its tracks."""
_MEMORY = 60.0
"""Tracks over which the cost of one is averaged."""


class Writer:
    """Writes one session's frames."""

    def __init__(self, profile: Profile, headers: HeaderWriter, carriage: Carriage) -> None:
        self._headers, self._carriage = headers, carriage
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
            overhead=carriage.cost(SHORTEST + round(_GROUP)),
            largest=carriage.cost(carriage.longest),
            announcement=carriage.cost(LONGEST_PLAIN + compact_announcement(self._n)),
        )

    def greet(self, joined_at: int) -> None:
        """Say the name soon, for a peer that has joined."""
        self._headers.greet(joined_at)

    def write(self, entries: Entries, value: Floats, message: Message) -> Written | None:
        """Code as many entries as the budget pays for, leaving out those of least value; None if it pays for none."""
        ids, n = entries.ids, self._n
        kinds = np.where(entries.located & (entries.m < n), n + 2, entries.m + entries.announcement)
        order = np.lexsort((ids, kinds))
        if np.count_nonzero(order[1:] < order[:-1]):
            entries, ids, kinds, value = take(entries, order), ids[order], kinds[order], value[order]
        packer = self._round(entries, ids, kinds, message)
        draft, kept, bodies = self._fit(packer, value, message)
        if packer.too_long:  # A short frame may hold a large state only with a diagonal covariance.
            blunt = np.isin(np.arange(len(ids)), packer.too_long)
            R = np.where(blunt[:, None, None], dca(entries.R)[:, None] * np.eye(n), entries.R)
            entries = entries._replace(R=R, complete=entries.complete & ~blunt)
            packer = self._round(entries, ids, kinds, message)
            draft, kept, bodies = self._fit(packer, value, message)
        if not bodies:
            return None
        for kind, (count, size) in packer.measured.items():
            own, like = max(size - _GROUP * (kind != n + 1), 0.0), self._like[kind]
            self._sizes[like] += (own - count * self._sizes[like]) / (count + _MEMORY)
        heads = self._headers.write(draft, len(bodies), decorrelated=message.decorrelated)
        frames = tuple(Frame(head + body) for head, body in zip(heads, bodies, strict=True))
        cost = sum(self._carriage.cost(len(frame.data)) for frame in frames)
        said = entries if len(kept) == len(ids) else take(entries, kept)
        return Written(frames, cost, said, *packer.decoded(kept, n))

    def _round(self, entries: Entries, ids: Ints, kinds: Ints, message: Message) -> _Packer:
        """Round entries that are sorted by kind and id."""
        starts, groups = [0, *(1 + (kinds[1:] != kinds[:-1]).nonzero()[0]).tolist(), len(kinds)], []
        for start, end in pairwise(starts):
            part = entries if end - start == len(kinds) else take(entries, np.arange(start, end))
            groups.append(round_group(part, ids[start:end], int(kinds[start]), message, self._dimensions))
        return _Packer(groups, starts, self._sizes[self._like[kinds]])

    def _fit(self, packer: _Packer, value: Floats, message: Message) -> tuple[Draft, Ints, list[bytes]]:
        """Return the headers, the places of the entries that go, and the bodies of their frames."""
        carriage, ranking = self._carriage, np.argsort(-value, kind="stable")
        affordable = min(carriage.longest, (message.available - carriage.cost(0)) / carriage.copies)
        least = 2 * _GROUP + 1.5 * packer.sizes[ranking[0]]
        draft, count = self._headers.draft(message.stamp, message.now, int(affordable - least)), len(ranking)
        while count:
            room = int(affordable if count == 1 else carriage.longest) - draft.first
            kept, bodies = packer.frames(np.sort(ranking[:count]), room, final=carriage.longest - draft.first <= room)
            cost = sum(carriage.cost(draft.rest + len(body)) for body in bodies)
            excess = cost + carriage.copies * (draft.first - draft.rest) - message.available
            if excess <= 0:
                return draft, kept, bodies
            savings = packer.sizes[ranking[count - 1 :: -1]].cumsum()
            savings *= (cost - carriage.cost(draft.rest)) / savings[-1]
            count = max(count - 1 - int(np.searchsorted(savings, excess)), min(count - 1, 1))
        return draft, ranking[:0], []


class _Packer:
    """Lays selections of one message's entries out in frames. An entry's place counts through all the groups."""

    def __init__(self, groups: list[Group], starts: list[int], sizes: Floats) -> None:
        self._groups, self._starts = groups, starts
        self.sizes = sizes
        """The bytes expected of each entry."""
        self.measured: dict[int, tuple[int, float]] = {}
        """The number of tracks in the last group of each kind that was packed, and its bytes."""
        self.too_long: list[int] = []
        """The places of entries that did not fit a frame even alone."""

    def frames(self, places: Ints, room: int, *, final: bool = True) -> tuple[Ints, list[bytes]]:
        """Return the places that can be sent, and bodies of at most `room` bytes that hold them.

        The room is `final` if it is all that a frame has, rather than what the budget leaves.
        """
        body = self._body(places)
        if len(places) == 1 and len(body) > room:
            body = self._body(places, plain=True)
        if len(body) <= room and len(places) <= MAX_ENTRIES:
            return places, [body]
        if len(places) == 1:
            self.too_long += places.tolist() * final
            return places[:0], []
        count = max(math.ceil(len(body) / max(room - _GROUP, _GROUP)), math.ceil(len(places) / MAX_ENTRIES), 2)
        filled = self.sizes[places].cumsum()
        cuts = np.searchsorted(filled, filled[-1] * np.arange(1, count) / count, side="right")
        parts = [self.frames(part, room) for part in np.split(places, np.unique(cuts.clip(1, len(places) - 1)))]
        return np.concatenate([kept for kept, _ in parts]), [body for _, bodies in parts for body in bodies]

    def decoded(self, places: Ints, n: int) -> tuple[Floats, Floats, Floats]:
        """Return the rows, values and correlated shares that listeners will find at these places."""
        A, b = np.zeros((self._starts[-1], n, n)), np.zeros((self._starts[-1], n))
        for group, (start, end) in zip(self._groups, pairwise(self._starts), strict=True):
            A[start:end, : group.A.shape[1]], b[start:end, : group.A.shape[1]] = group.A, group.b
        correlated = np.concatenate([group.correlated for group in self._groups])
        return A.take(places, 0), b.take(places, 0), correlated[places]

    def _body(self, places: Ints, *, plain: bool = False) -> bytes:
        ends, packed = np.searchsorted(places, self._starts).tolist(), []
        for group, first, (start, end) in zip(self._groups, self._starts, pairwise(ends), strict=False):
            if start < end:
                packed.append(group.pack(places[start:end] - first, plain=plain))
                self.measured[group.kind] = end - start, len(packed[-1]) / 8
        return bits.as_bytes(bits.number(1).join(packed) + bits.number(0))
