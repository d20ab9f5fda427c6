"""Packets and frames as text, for `gevo echo`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TypeVar

import numpy as np

from gevo_ros.commands._output import plain
from gevo_ros.numerics.arrays import Floats
from gevo_ros.values import SECOND, Frame, Packet
from gevo_ros.wire import format1, frames, sightings
from gevo_ros.wire.costs import link_cost
from gevo_ros.wire.estimates import Contents
from gevo_ros.wire.format3 import CLAIM_BITS
from gevo_ros.wire.header import CYCLE, Header, centred, unpack_header

Key = TypeVar("Key")
Value = TypeVar("Value")

_REMEMBERED = 1000


class Transcript:
    """Describes messages in turn. It remembers the senders' names and whole times, which few messages carry."""

    def __init__(self) -> None:
        self._names: dict[str, str] = {}
        """By identity, in hexadecimal."""
        self._times: dict[tuple[int, int], int] = {}
        """The last stamp of each sender and session."""

    def describe(self, packet: Packet | Frame) -> str:
        """Return a heading, and a few lines for each track."""
        if isinstance(packet, Packet):
            return self._packet(packet)
        try:
            header, _ = unpack_header(packet.data)
        except ValueError as error:
            return f"a frame of {len(packet.data)} bytes cannot be decoded: {error}"
        try:
            contents = frames.unpack(packet)
            lines = [*_tracks(contents), *_sightings(contents)]
            lease = f", a lease of {contents.terms.lease // SECOND} s" if contents.terms else ""
        except ValueError as error:
            lines, lease = [f"  cannot be decoded: {error}"], ""
        return "\n".join([self._heading(header, len(packet.data)) + lease, *lines])

    def _packet(self, packet: Packet) -> str:
        try:
            contents = format1.unpack(packet)
            name, lines = contents.name, list(_tracks(contents))
        except ValueError as error:
            name, lines = "", [f"  cannot be decoded: {error}"]
        sender = self._name(f"{packet.sender:08x}", name)
        facts = f"session {packet.session}, sequence {packet.sequence}, {link_cost(packet)} bytes"
        return "\n".join([f"{_seconds(packet.stamp)} {sender}: {facts}", *lines])

    def _heading(self, header: Header, size: int) -> str:
        run, greeting, stamp = (header.sender, header.session), header.greeting, f"…{_seconds(header.stamp)}"
        near = greeting.cycles * CYCLE + header.stamp if greeting else self._times.get(run)
        if near is not None:
            stamp = _seconds(_remember(self._times, run, near + centred(header.stamp - near)))
        sender = self._name(f"{header.sender:06x}", greeting.name.decode(errors="replace") if greeting else "")
        facts = [f"session {header.session}", f"sequence {header.sequence}", f"a frame of {size} bytes"]
        if header.age:
            facts.append(f"sent {header.age / SECOND:.3f} s later")
        if header.lag:
            peer, lag = self._name(f"{header.lag.peer:06x}", ""), centred(header.lag.lag)
            facts.append(f"hears {peer} with a lag of {lag / SECOND:.3f} s")
        return f"{stamp} {sender}: {', '.join(facts)}"

    def _name(self, identity: str, said: str) -> str:
        if said:
            _remember(self._names, identity, _escaped(said))
        return self._names.get(identity, f"sender {identity}")


def _remember(memory: dict[Key, Value], key: Key, value: Value) -> Value:
    memory[key] = value
    if len(memory) > _REMEMBERED:
        del memory[next(iter(memory))]
    return value


def _tracks(contents: Contents) -> Iterator[str]:
    said = contents.estimates
    claims = 0 * said.id if contents.claims is None else contents.claims
    columns = contents.rows(), said.boxes, said.confidence, said.period, claims.tolist()
    for row, box, confidence, periods, claim in zip(*columns, strict=True):
        marks = {"announcement": row.announcement, "tentative": row.tentative, "relayed": not row.firsthand}
        facts = [f"m = {len(row.y)}", *(mark for mark, on in marks.items() if on), f"seen {row.age:.3f} s before"]
        facts += [f"class {_escaped(row.class_id)}"] if row.class_id else []
        facts += [f"confidence {confidence:.2f}"] if np.isfinite(confidence) else []
        facts += [f"fleet id {claim % 2**CLAIM_BITS}"] if claim else []
        yield f"  track {row.id}: {', '.join([*facts, *_box(box)])}"
        for psi, y, variance, period in zip(row.psi, row.y, row.variances, periods, strict=False):
            modulo = f"  modulo {period * variance**0.5:.4f}" if period else ""
            yield f"    psi [{_numbers(psi)}]  value {y:12.4f}  variance {variance:.4g}{modulo}"


def _sightings(contents: Contents) -> Iterator[str]:
    part = contents.parts.get(sightings.SIGHTINGS)
    for seen, _ in sightings.unpack(part, 0) if part is not None else ():
        assert seen.mount is not None
        place, ahead = (_numbers(vector) for vector in (seen.mount.position, seen.mount.rotation[:, 0]))
        yield f"  no track: sensor {seen.sensor} at [{place}] facing [{ahead}], {-seen.stamp / SECOND:.3f} s before"
        whole = seen.covariances if seen.persistent is None else seen.covariances + seen.persistent
        for values, variances in zip(seen.values, whole.diagonal(axis1=1, axis2=2), strict=True):
            named = zip(seen.polar, values, variances, strict=True)
            yield "    " + "  ".join(f"{name} {value:.4f}  variance {variance:.4g}" for name, value, variance in named)


def _box(box: Floats) -> Iterator[str]:
    *size, height, heading = box.tolist()
    if any(size):
        yield f"box {' x '.join(f'{side:.2f}' for side in size)} m"
    if np.isfinite(height):
        yield f"z {height:.2f} m"
    if np.isfinite(heading):
        yield f"heading {heading:.2f} rad"


def _seconds(stamp: int) -> str:
    return f"{stamp // SECOND}.{stamp % SECOND:09d}"


def _escaped(name: str) -> str:
    return plain(name).replace("\n", "\\n")


def _numbers(values: Iterable[float]) -> str:
    return " ".join(f"{value:7.4f}" for value in values)
