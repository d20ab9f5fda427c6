"""The part of format 3 with the rays and ranges that no track explains. docs/wire_format_3.md defines every bit."""

from __future__ import annotations

import math
import zlib
from collections.abc import Sequence
from typing import Final, NamedTuple

import numpy as np
from transforms3d.euler import euler2mat, mat2euler

from gevo_ros.limits import LARGEST_DEVIATION, MAX_MAGNITUDE, MAX_POLAR, SMALLEST_DEVIATION
from gevo_ros.numerics.arrays import Floats, Ints, every
from gevo_ros.values import POLAR, SECOND, Detections, Mount
from gevo_ros.wire import bits

SIGHTINGS: Final = 13
"""The part's kind."""
MAX_LOOKS: Final = 16
"""A limit on work: the looks in one part."""
OLDEST: Final = 10 * SECOND
"""A limit on a look's age."""

_TIME, _LENGTH, _ANGLE = SECOND // 1000, 2.0**-8, math.tau / 2**16
"""The units of a look's age, of its sensor's position, and of that sensor's rotation."""
_SENSORS = 256
_OCTAVE = 4
"""Steps in which a deviation doubles."""
_FINEST, _COARSEST = (round(_OCTAVE * math.log2(deviation)) for deviation in (SMALLEST_DEVIATION, LARGEST_DEVIATION))
_SHARES = 8
"""Steps of the share of a variance that persists."""
_ODDS, _SUREST = 0.5, 12
"""The unit of log-odds, and the most of them."""


class Sighted(NamedTuple):
    """One look by one sensor."""

    seen: Detections
    evidence: Floats
    """The log-odds that each of its entries is real."""


def pack(looks: Sequence[Sighted], stamp: int) -> bytes:
    """Return the part for a frame with this stamp. Each look has entries, and is no later."""
    return bits.as_bytes(bits.number(len(looks) - 1) + "".join(_look(*look, stamp) for look in looks))


def unpack(part: bytes, stamp: int) -> list[Sighted]:
    """Return the looks in the part of a frame with this stamp. What may follow them is left to later releases.

    Raises:
        ValueError: The part is malformed.
    """
    reader = bits.Reader(part)
    return [_read(reader, stamp) for _ in range(1 + reader.number(MAX_LOOKS - 1))]


def _look(seen: Detections, evidence: Floats, stamp: int) -> str:
    mount, columns = seen.mount, np.argsort([POLAR.index(name) for name in seen.polar])
    assert mount is not None
    R = seen.covariances if seen.persistent is None else seen.covariances + seen.persistent
    variances = R.diagonal(axis1=1, axis2=2)
    lasting = 0.0 if seen.persistent is None else float((seen.persistent.diagonal(axis1=1, axis2=2) / variances).max())
    if len(columns) == 2:  # Their correlation is not sent, and this covers it.
        variances = variances * (1.0 + np.abs(R[:, 0, 1:]) / np.sqrt(variances.prod(axis=1, keepdims=True)))
    floors = np.array([_LENGTH if name == POLAR[0] else _ANGLE for name in seen.polar])
    steps = np.rint(_OCTAVE / 2 * np.log2(variances + floors**2 / 4)[:, columns]).astype(np.int64)
    finest = steps.min(axis=0)
    values = np.rint(seen.values[:, columns] / _unit(finest)).astype(np.int64)
    odds = np.clip(evidence / _ODDS, 0, _SUREST).astype(np.int64)
    angles = mat2euler(mount.rotation) if seen.polar != POLAR[:1] else ()
    numbers = [
        round((stamp - seen.stamp) / _TIME),
        (seen.source + zlib.crc32(seen.sensor.encode(errors="replace")) * bool(seen.sensor)) % _SENSORS,
        sum(1 << POLAR.index(name) for name in seen.polar) - 1,
        math.ceil(_SHARES * min(lasting, 1.0) - 1e-9),
        math.ceil(mount.deviation / _LENGTH),
        len(values) - 1,
    ]
    signed = [
        *np.rint(mount.position / _LENGTH).tolist(),
        *(round(angle / _ANGLE) for angle in angles),
        *finest.tolist(),
    ]
    table = bits.table(np.column_stack([values, steps - finest, odds]))
    return "".join([*map(bits.number, numbers), *(bits.signed(int(number)) for number in signed), table])


def _read(reader: bits.Reader, stamp: int) -> Sighted:
    age, sensor, mask = reader.number(OLDEST // _TIME), reader.number(_SENSORS - 1), 1 + reader.number(5)
    share, deviation = reader.number(_SHARES) / _SHARES, _LENGTH * reader.number(int(LARGEST_DEVIATION / _LENGTH))
    count, polar = 1 + reader.number(MAX_POLAR - 1), tuple(name for i, name in enumerate(POLAR) if mask >> i & 1)
    position = _LENGTH * np.array([reader.signed(int(MAX_MAGNITUDE / _LENGTH)) for _ in range(3)])
    rotation = euler2mat(*(_ANGLE * reader.signed(2**15) for _ in range(3))) if mask > 1 else np.eye(3)
    finest, m = np.array([reader.signed(-_FINEST) for _ in polar]), len(polar)
    table = reader.table(count, 2 * m + 1)
    steps, odds = finest + table[:, m:-1], table[:, -1]
    if not (every(table[:, m:] >= 0) and every(steps <= _COARSEST) and every(odds <= _SUREST)):
        raise ValueError("a sighting's deviation or odds are out of range")
    R = (2.0 ** (2 * steps / _OCTAVE) + _unit(finest) ** 2 / 12)[:, None] * np.eye(m)
    seen = Detections(
        stamp - age * _TIME,
        table[:, :m] * _unit(finest),
        (1 - share) * R,
        share * R if share else None,
        sensor=str(sensor),
        polar=polar,
        mount=Mount(position, rotation, deviation=deviation),
    )
    return Sighted(seen, _ODDS * odds)


def _unit(steps: Ints) -> Floats:
    """Return the unit of values whose least deviation has so many steps: half of that."""
    return 2.0 ** (steps / _OCTAVE - 1)
