"""Lays tracks out in bodies of format 2: groups, which are split over as many frames as it takes."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from gevo_ros.numerics.arrays import Ints
from gevo_ros.wire import bits
from gevo_ros.wire.frame_writer import Packer
from gevo_ros.wire.groups import MAX_ENTRIES


class Format2(Packer):
    """A frame says nothing of the tracks that it leaves out."""

    GROUP = BODY = 12.0
    FEWEST = 1

    def frames(self, places: Ints, room: int, *, final: bool = True) -> tuple[Ints, list[bytes]]:
        """Return those of these places that can be sent, and bodies of at most `room` bytes that hold them."""
        body = self._body(places)
        if len(places) == 1 and len(body) > room:
            body = self._body(places, plain=True)
        if len(body) <= room and len(places) <= MAX_ENTRIES:
            return places, [body]
        if len(places) == 1:
            self.too_long += places.tolist() * final
            return places[:0], []
        count = max(math.ceil(len(body) / max(room - self.GROUP, self.GROUP)), math.ceil(len(places) / MAX_ENTRIES), 2)
        filled = self.sizes[places].cumsum()
        cuts = np.searchsorted(filled, filled[-1] * np.arange(1, count) / count, side="right")
        parts = [self.frames(part, room) for part in np.split(places, np.unique(cuts.clip(1, len(places) - 1)))]
        return np.concatenate([kept for kept, _ in parts]), [body for _, bodies in parts for body in bodies]

    def _body(self, places: Ints, *, plain: bool = False) -> bytes:
        ends, packed = np.searchsorted(places, self._starts).tolist(), []
        for group, first, (start, end) in zip(self._groups, self._starts, pairwise(ends), strict=False):
            if start < end:
                rows = places[start:end] - first
                ids, (before, table, after) = group.ids[rows], group.select(rows, plain=plain)
                table[1:, 0] = ids[1:] - ids[:-1] - 1
                head = bits.number(group.number) + bits.number(len(ids) - 1) + bits.number(int(ids[0]))
                packed.append(head + before + bits.table(table) + after)
                self.measured[group.number] = end - start, len(packed[-1]) / 8
        return bits.as_bytes(bits.number(1).join(packed) + bits.number(0))
