"""Lays estimates out in packets below the MTU, and codes them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gevo_ros import codec
from gevo_ros.limits import SMALLEST_DEVIATION
from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.numerics.columns import take
from gevo_ros.numerics.linalg import apply, whitener
from gevo_ros.reduction import change_basis
from gevo_ros.values import NEVER, SECOND, Packet
from gevo_ros.wire import format1
from gevo_ros.wire.costs import MAX_COST, OVERHEAD, Costs, announcement_cost, packet_cost, track_cost
from gevo_ros.wire.estimates import Entries, Message, Written
from gevo_ros.wire.format1 import MAX_CLASSES, ORIGIN_UNIT
from gevo_ros.wire.profile import RULES, Profile, identity, wire_name

_NOTHING: tuple[NDArray[Any], ...] = np.empty(0, np.float32), np.empty(0, np.float32), np.empty(0, np.uint8)
_GREETING = SECOND
_ROUNDING = 2.0**-23


class Layout(NamedTuple):
    """Which entries go in which packet."""

    ends: list[int]
    names: list[list[bytes]]
    classes: list[int]
    cost: int

    def fits(self, message: Message) -> bool:
        """Return whether the message may be so long."""
        return self.cost <= message.available and len(self.ends) <= message.frames


class Writer:
    """Writes one session's packets."""

    def __init__(self, profile: Profile, session: int, name_period: int, *, diagonal: bool) -> None:
        self.session = session % 2**16
        self.sender = identity(profile.name)
        self._profile, self._name_period, self._diagonal = profile, name_period, diagonal
        self._frame = identity(profile.frame) % 2**16
        self._flags = (
            RULES.index(profile.fusion) << format1.RULE_SHIFT
            | format1.DIAGONAL * diagonal
            | format1.SELECTIVE * bool(profile.listens_to)
        )
        self._n = n = profile.dimensions * profile.order
        track = np.array([track_cost(m, n, diagonal=diagonal and m > 0) for m in range(n + 1)])
        self.costs = Costs(track, int(track[-1]), OVERHEAD, MAX_COST, announcement_cost(n))
        self._sequence = 0
        self._named_at = self._greet_until = NEVER

    def greet(self, joined_at: int) -> None:
        """Put the name in every message for a while, as the first ones after a join often go before DDS has matched."""
        self._greet_until = max(self._greet_until, joined_at + _GREETING)

    def write(self, entries: Entries, value: Floats, message: Message) -> Written | None:
        """Code as many entries as the budget pays for, leaving out those of least value; None if it pays for none."""
        m, labels, stamp = entries.m, entries.label, message.stamp
        rows = np.argsort(m, kind="stable")
        while len(rows) and not (layout := self._lay_out(m[rows], labels[rows], stamp)).fits(message):
            rows = np.delete(rows, value[rows].argmin())
        if not len(rows):
            return None
        entries = take(entries, rows)
        if message.decorrelated:  # No field says what the senders' errors have in common, so each counts it for all.
            entries.R[:] += (message.senders - 1) * entries.correlated
        packets, A = self._code(entries, layout, message)
        return Written(packets, layout.cost, entries, A, apply(A, entries.x), np.zeros(len(rows)))

    def _lay_out(self, m: Ints, labels: NDArray[Any], stamp: int) -> Layout:
        """Fill packets with tracks of m rows, in order."""
        named = stamp < self._greet_until or stamp - self._named_at >= self._name_period
        name = wire_name(self._profile.name) if named else b""
        layout = Layout([], [[name]], [], 0)
        total, text, size = 0, len(name), 0
        for index, (cost, class_id) in enumerate(zip(self.costs.track[m].tolist(), labels.tolist(), strict=True)):
            names, label = layout.names[-1], wire_name(class_id) if class_id else b""
            extra = len(label) + 1 if label and label not in names[1:] else 0
            if packet_cost(text + extra, size + cost) > MAX_COST or (extra and len(names) > MAX_CLASSES):
                total += packet_cost(text, size)
                text, size, names, extra = 0, 0, [b""], len(label) + bool(label)
                layout.ends.append(index)
                layout.names.append(names)
            if extra:
                names.append(label)
            text, size = text + extra, size + cost
            layout.classes.append(names.index(label, 1) if label else 0)
        layout.ends.append(len(m))
        return layout._replace(cost=total + packet_cost(text, size))

    def _code(self, entries: Entries, layout: Layout, message: Message) -> tuple[tuple[Packet, ...], Floats]:
        """Return the packets of entries sorted by m, and the rows in them, scaled to unit noise."""
        d, n, m, stamp = self._profile.dimensions, self._n, entries.m, message.stamp
        centre = (entries.x[:, :d].min(axis=0) + entries.x[:, :d].max(axis=0)) / (2 * ORIGIN_UNIT)
        origin = [max(min(round(value), 2**15 - 1), -(2**15)) for value in centre.tolist()]
        x = entries.x.copy()
        x[:, :d] -= ORIGIN_UNIT * np.array(origin)
        # The covariance takes in the rounding to float32, of the state and of the covariance itself.
        R = entries.R.copy()
        variances = R.reshape(len(R), -1)[:, :: n + 1]
        variances += 2 * n * _ROUNDING * variances + n * (_ROUNDING * np.abs(x).max(axis=1, keepdims=True)) ** 2
        variances += 2 * SMALLEST_DEVIATION**2

        A, coded, start = np.zeros_like(R), [_NOTHING], 0
        for kind, count in enumerate(np.bincount(m).tolist()):
            part = slice(start, start := start + count)
            if kind and count:
                if kind < n:
                    Psi = change_basis(entries.directions[part, :kind], R[part])
                    A[part, :kind] = Psi / np.sqrt(((Psi @ R[part]) * Psi).sum(axis=2, keepdims=True))
                    coded.append(codec.encode(x[part], R[part], Psi))
                else:
                    coded.append(self._code_whole(x[part], R[part]))
                    if not entries.complete[part].all():
                        A[part] = whitener(R[part])
        y, phi_k, indices = (np.concatenate([array.ravel() for array in same]) for same in zip(*coded, strict=True))
        flags = entries.announcement, entries.firsthand, ~entries.confirmed
        words = format1.as_words(entries.ids, m, stamp - entries.seen, flags, np.array(layout.classes))

        ends = [[0, 0, 0], *format1.lengths(n, self._diagonal)[m].cumsum(axis=0).tolist()]
        written = []
        for first, last, names in zip([0, *layout.ends], layout.ends, layout.names, strict=False):
            spans = [slice(*span) for span in zip(ends[first], ends[last], strict=True)]
            written.append(
                Packet(
                    version=format1.VERSION,
                    flags=self._flags | format1.DECORRELATED * message.decorrelated,
                    frame=self._frame,
                    sender=self.sender,
                    session=self.session,
                    sequence=self._sequence,
                    origin=(origin[0], origin[1], origin[2] if d == 3 else 0),
                    dimensions=d,
                    order=self._profile.order,
                    stamp=stamp,
                    names=b"\0".join(names),
                    indices=indices[spans[2]],
                    tracks=words[first:last],
                    y=y[spans[0]],
                    phi_k=phi_k[spans[1]],
                )
            )
            self._sequence = (self._sequence + 1) % 2**16
        if layout.names[0][0]:
            self._named_at = stamp
        return tuple(written), A

    def _code_whole(self, x: Floats, R: Floats) -> tuple[NDArray[Any], ...]:
        """Return (y, phi_k, indices) of estimates with all their rows."""
        L = np.linalg.cholesky(R)
        kept = L.diagonal(axis1=1, axis2=2) if self._diagonal else L[:, format1.triangle(self._n)]
        return x.astype(np.float32), kept.astype(np.float32), _NOTHING[2]
