"""The tracks of one kind in a message of format 2 or 3: rounded once, and then packed in whatever selection fits."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gevo_ros.limits import SMALLEST_DEVIATION
from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.numerics.linalg import apply, dot, eye, transpose, weighted_trace
from gevo_ros.wire import attributes, bits, fixed_point
from gevo_ros.wire.estimates import Entries, Message, round_age
from gevo_ros.wire.fixed_point import SHARES, VALUE
from gevo_ros.wire.groups import FACTS, MAX_WIDTH, ORIGIN_UNIT, Kind
from gevo_ros.wire.profile import wire_name

_RANGE = 24.0
"""A value's range spans at least this many deviations of the listeners' innovation. Halving it saves a bit a row, but
lets a listener that has missed frames, or holds another target, more often take a wrong multiple for a good value."""
_FLOOR = 1e-12
"""Of the largest variance, what is added to all, so that a covariance is never too narrow to be decoded."""


class Group(NamedTuple):
    """k tracks, in the order of their ids."""

    number: int
    kind: Kind
    ids: Ints
    parameters: str
    """The bits before the names of the classes."""
    table: Ints
    """With zeros for the gaps and classes, which depend on the selection."""
    values: Ints
    """(k, m), or (k, 0) where the table holds states."""
    width: int
    labels: list[bytes] | None
    A: Floats
    """(k, m, n): the rows as they will be decoded, scaled to unit noise."""
    b: Floats
    correlated: Floats

    def select(self, rows: Ints, *, plain: bool = False) -> tuple[str, Ints, str]:
        """Return the table of these of the tracks, between the bits around it; if `plain`, with no class or box."""
        before, table = self.parameters, self.table.take(rows, 0)
        if self.labels is not None:
            labels = [b"" if plain else self.labels[row] for row in rows.tolist()]
            names = {name: number for number, name in enumerate(sorted({b"", *labels}))}
            table[:, -6] = [names[label] for label in labels]
            table[:, -5:] *= not plain
            before += bits.number(len(names) - 1) + "".join(bits.text(name) for name in names if name)
        after = bits.fields(self.values[rows], self.values.shape[1] * [self.width]) if self.width else ""
        return before, table, after


def round_group(entries: Entries, ids: Ints, number: int, message: Message, dimensions: int) -> Group:
    """Round entries that are all of one kind."""
    count, n = entries.x.shape
    m, announced, absolute, news, *_ = kind = Kind.of(number, dimensions, n, message.decorrelated)
    facts = np.zeros((count, FACTS + news), dtype=np.int64)
    facts[:, 1], facts[:, 2] = round_age(message.stamp - entries.seen), ~entries.firsthand + 2 * ~entries.confirmed
    facts[:, 3] = attributes.round_confidence(entries.confidence)
    group = Group(
        number, kind, ids, "", facts, facts[:, :0], 0, None, entries.R[:, :0], entries.x[:, :0], np.zeros(count)
    )
    if not m:
        return group

    Psi, columns, parameters = eye(n)[:m], list[Ints]([facts]), ""
    if m < n and not absolute:
        masks, components, exponents = fixed_point.round_rows(entries.directions[:, :m], entries.R, dimensions)
        Psi, parameters = fixed_point.as_rows(masks, components, exponents, m, n), "".join(map(bits.number, exponents))
        columns += masks, components
    C = entries.R[:, :m, :m] if Psi.ndim == 2 else Psi @ entries.R @ transpose(Psi)
    floor = _FLOOR * weighted_trace(C, None) + 2 * SMALLEST_DEVIATION**2
    columns += fixed_point.round_factor(C + floor[:, None, None] * eye(m))
    L, A = fixed_point.as_factor(*columns[-2:])
    group = group._replace(A=(A := A @ Psi))
    if news:
        facts[:, FACTS] = fixed_point.round_share(A, entries.correlated)
        group = group._replace(correlated=SHARES[facts[:, FACTS]])
    if absolute:
        return _with_states(group, entries, L, columns, dimensions, announced=announced)

    values = fixed_point.round_values(A, entries.x)
    innovation = math.sqrt(1.0 + dot(A @ entries.listeners, A).max())
    width = min(math.ceil(math.log2(_RANGE * VALUE * innovation)), MAX_WIDTH)
    table, parameters = np.column_stack(columns), parameters + bits.number(width)
    return group._replace(parameters=parameters, table=table, values=values, width=width, b=values / VALUE)


def _with_states(
    group: Group, entries: Entries, L: Floats, columns: list[Ints], dimensions: int, *, announced: bool
) -> Group:
    """Complete a group of whole estimates or positions."""
    m, units = L.shape[1], bits.median(np.rint(entries.x[:, :dimensions] / ORIGIN_UNIT).astype(np.int64))
    origin = np.zeros(m)
    origin[:dimensions] = ORIGIN_UNIT * units
    columns.append(state := fixed_point.round_state(entries.x[:, :m] - origin, L))
    if announced:
        columns += [0 * group.ids, attributes.round_boxes(entries.boxes)]
        group = group._replace(labels=[wire_name(label) if label else b"" for label in entries.label.tolist()])
    b = apply(group.A[..., :m], origin + fixed_point.as_state(state, L))
    return group._replace(parameters="".join(map(bits.signed, units.tolist())), table=np.column_stack(columns), b=b)
