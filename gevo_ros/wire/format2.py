"""Format 2: the body of a frame, which is groups of like tracks. docs/wire_format_2.md defines every bit."""

from __future__ import annotations

from gevo_ros.numerics.columns import join
from gevo_ros.wire.bits import Reader
from gevo_ros.wire.estimates import IDS, Contents, Estimates
from gevo_ros.wire.groups import FACTS, MAX_ENTRIES, fill_facts, read_group
from gevo_ros.wire.header import Header


def read_body(bits: Reader, header: Header) -> Contents:
    """Decode all that follows a header, or raise ValueError."""
    groups, kind, room = list[Estimates](), -1, MAX_ENTRIES
    while not groups or bits.number(1):
        if not room:
            raise ValueError(f"a frame may hold at most {MAX_ENTRIES} tracks")
        before, kind = kind, bits.number(header.dimensions * header.order + 2)
        if kind <= before:
            raise ValueError("the groups are out of order")
        count, first = 1 + bits.number(room - 1), bits.number(IDS - 1)
        facts, said = read_group(bits, header, kind, count, FACTS)
        fill_facts(said, facts, first, header.stamp)
        groups.append(said)
        room -= count
    estimates = join(groups)
    if len(groups) > 1 and len(set(estimates.id.tolist())) < len(estimates.id):
        raise ValueError("a track id is repeated")
    return Contents(header.stamp, "", estimates)
