"""Lays tracks out in bodies of format 3. Where one frame is too little, each takes the tracks in a range of ids."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import pairwise

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats, Ints, some
from gevo_ros.values import SECOND
from gevo_ros.wire import bits
from gevo_ros.wire.estimates import AGE_UNIT, Entries
from gevo_ros.wire.format3 import CLAIM_BITS, CLAIMS, DRIFTS, GAP_UNIT, LEAST_DRIFT, RECENT, SHORTEST_LEASE
from gevo_ros.wire.frame_writer import Packer
from gevo_ros.wire.groups import FACTS, MAX_ENTRIES, differences

_WORST = 2.0
"""The deviations of a frame's bound by which the worst of its silent tracks may be off."""


class Format3(Packer):
    """A track that listeners already hold is listed even if its update is left out, since they would drop it."""

    GROUP, BODY = 10.0, 14.0
    FEWEST = 0

    def frames(self, places: Ints, room: int, *, final: bool = True) -> tuple[Ints, list[bytes]]:
        """Return those of these places that can be sent, and bodies of at most `room` bytes that hold them."""
        chosen, ids = np.zeros(len(self.sizes), dtype=np.bool_), self._entries.ids
        chosen[places] = True
        listed = (chosen | self._entries.leased).nonzero()[0]
        bodies = self._split(listed[ids[listed].argsort()], chosen, room, final=final)
        return chosen.nonzero()[0], bodies

    def said(self, places: Ints) -> tuple[Entries, Floats, Floats, Floats]:
        """Return all that was listed, with no rows where it is not at one of these places."""
        if len(places) == len(self.sizes):
            return super().said(places)
        chosen = np.zeros(len(self.sizes), dtype=np.bool_)
        chosen[places] = True
        listed = (chosen | self._entries.leased).nonzero()[0]
        entries, A, b, correlated = super().said(listed)
        for column in (entries.m, entries.announcement, entries.located, entries.complete, entries.claim):
            column[:] *= chosen[listed]
        return entries, A, b, correlated

    @cached_property
    def _facts(self) -> Ints:
        """Those of each entry, with recent ages made alike, so that they take few bits."""
        facts = np.concatenate([group.table[:, :FACTS] for group in self._groups])
        recent = AGE_UNIT * facts[:, 1] ** 2 <= RECENT
        facts[recent, 1] = facts[recent, 1].max(initial=0)
        return facts

    def _split(
        self, listed: Ints, chosen: Bools, room: int, scope: tuple[bool, int] = (False, 0), *, final: bool
    ) -> list[bytes]:
        """Return bodies about tracks in the order of their ids. What does not fit is no longer `chosen`.

        The `scope` is whether other frames come before these, and the first id of the next; 0 if there is none.
        """
        body, told = self._body(listed, chosen, scope), listed[chosen[listed]]
        if len(body) > room and len(told) == 1:
            body = self._body(listed, chosen, scope, plain=True)
        if len(body) <= room and len(listed) <= MAX_ENTRIES:
            return [body]
        if len(listed) <= 1 or not final:
            self.too_long += told.tolist() * final
            chosen[told] = False
            kept = listed[self._entries.leased[listed]]
            if len(kept) == len(listed) and len(body := self._body(listed, chosen, scope)) <= room:
                return [body]
            return []
        count = max(math.ceil(len(body) / max(room - self.BODY, self.BODY)), math.ceil(len(listed) / MAX_ENTRIES), 2)
        filled = (self.sizes[listed] * chosen[listed] + self.sizes.min()).cumsum()
        cuts = np.searchsorted(filled, filled[-1] * np.arange(1, count) / count, side="right")
        parts = np.split(listed, np.unique(cuts.clip(1, len(listed) - 1)))
        ends = [*(int(self._entries.ids[part[0]]) for part in parts[1:]), scope[1]]
        return [
            body
            for index, (part, end) in enumerate(zip(parts, ends, strict=True))
            for body in self._split(part, chosen, room, (scope[0] or index > 0, end), final=True)
        ]

    def _body(self, listed: Ints, chosen: Bools, scope: tuple[bool, int], *, plain: bool = False) -> bytes:
        message, ids, number = self._message, self._entries.ids[listed], bits.number
        packed = [number((message.lease - SHORTEST_LEASE) // SECOND), number(-(-message.gap // GAP_UNIT))]
        silence, excepted = self._silence(listed, chosen)
        packed += [silence, number(len(listed))]
        parts = dict(message.parts) if not scope[0] else {}
        if len(listed):
            facts = self._facts.take(listed, 0)
            facts[:, 0] = _gaps(ids - ids[0])
            facts = facts if excepted is None else np.column_stack([facts, excepted])
            packed += [number(int(ids[0])), table := bits.table(facts, short=True), number(any(scope))]
            self.measured[0] = len(listed), len(table) / 8 + self.GROUP - 2.5
            if any(scope):
                packed += [number(scope[0]), number(scope[1] and scope[1] - int(ids[-1]))]
            packed += self._updates(listed, chosen[listed], plain=plain)
            if some(claims := self._entries.claim[listed] * chosen[listed]):
                places = claims.nonzero()[0]
                columns = np.column_stack([_gaps(places), *np.divmod(claims[places], 2**CLAIM_BITS)])
                parts[CLAIMS] = bits.as_bytes(number(len(places) - 1) + bits.table(columns))
        packed += [number(kind) + bits.text(part) for kind, part in sorted(parts.items())]
        return bits.as_bytes("".join(packed) + number(0))

    def _silence(self, listed: Ints, chosen: Bools) -> tuple[str, Bools | None]:
        """Return a bound on the listeners' errors about the tracks with no update, and those that it does not cover.

        There is none where it would be no less than what they assume anyway.
        """
        if self._message.decorrelated or not some(silent := ~chosen[listed] | (self._entries.m[listed] == 0)):
            return bits.number(0), None
        drift = self._entries.drift[listed]
        covered = silent & (drift[:, 0] <= _WORST**2 * np.sort(drift[silent, 0])[(np.count_nonzero(silent) - 1) // 2])
        bound = np.maximum(drift[covered].mean(axis=0), drift[covered].max(axis=0) / _WORST**2)
        codes = np.ceil(np.log2(np.maximum(bound / LEAST_DRIFT, 2.0))).astype(np.int64).tolist()
        assumed = self._entries.listeners[listed[covered], 0, 0].max()
        if max(codes) > DRIFTS or LEAST_DRIFT * 2.0 ** codes[0] >= assumed / 2:
            return bits.number(0), None
        later = "".join(bits.signed(code - before) for before, code in pairwise(codes))
        return bits.number(codes[0]) + later, silent & ~covered

    def _updates(self, listed: Ints, chosen: Bools, *, plain: bool) -> list[str]:
        """Return the groups of the chosen ones among the listed tracks."""
        packed = []
        for group, (start, end) in zip(self._groups, pairwise(self._starts), strict=True):
            if group.number and len(places := (chosen & (listed >= start) & (listed < end)).nonzero()[0]):
                before, table, after = group.select(listed[places] - start, plain=plain)
                table = np.column_stack([_gaps(places), differences(group.kind).taken(table[:, FACTS:])])
                packed.append(
                    bits.number(group.number)
                    + bits.number(len(places) - 1)
                    + before
                    + bits.table(table, short=True)
                    + after
                )
                self.measured[group.number] = len(places), len(packed[-1]) / 8
        return packed


def _gaps(rising: Ints) -> Ints:
    """Return how many numbers, from 0 on, are skipped before each."""
    gaps = rising.copy()
    gaps[1:] -= rising[:-1] + 1
    return gaps
