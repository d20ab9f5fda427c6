"""A decoder of DrEstimateArray that follows docs/wire_format.md, and uses nothing of the package or of NumPy."""

import math
import struct
from itertools import islice

MARKS = ("announcement", "firsthand", "tentative")


def decode(data):
    """Return a well-formed little-endian message in the form of the page's test vectors."""
    assert data[:4] == b"\0\1\0\0"
    version, flags, frame, sender, session, sequence, *origin, dimensions, order, seconds, nanoseconds = (
        struct.unpack_from("<BBHIHH3hBBiI", data, 4)
    )
    assert version == 1
    names, indices, words, y, phi_k = _arrays(data, 32, "BBIff")
    names = bytes(names).decode().split("\0")
    n = dimensions * order
    o = [512.0 * origin[i] if i < dimensions else 0.0 for i in range(n)]
    tracks = []
    for word in words:
        m, label = word >> 14 & 15, word >> 28
        track = {
            "id": word & 0x3FFF,
            "age": 4 * (word >> 18 & 127) ** 2 / 1000,
            "set": [mark for bit, mark in enumerate(MARKS, 25) if word >> bit & 1],
            "class": names[label] if label else "",
        }
        if m == n:
            track |= _whole(y, phi_k, o, diagonal=flags & 1)
        elif m != 15:
            track |= _reduced(y, phi_k, indices, o, m)
        tracks.append(track)
    assert not [*y, *phi_k, *indices]
    header = {"flags": flags, "frame": frame, "sender": sender, "session": session, "sequence": sequence}
    return header | {"stamp": [seconds, nanoseconds], "name": names[0], "tracks": tracks}


def _arrays(data, offset, codes):
    for code in codes:
        offset += -offset % 4
        (count,) = struct.unpack_from("<I", data, offset)
        yield iter(struct.unpack_from(f"<{count}{code}", data, offset + 4))
        offset += 4 + count * struct.calcsize(code)


def _dot(a, b):
    return sum(p * q for p, q in zip(a, b, strict=True))


def _whole(y, phi_k, o, diagonal):
    n = len(o)
    L = [[next(phi_k) if j == i or (j < i and not diagonal) else 0.0 for j in range(n)] for i in range(n)]
    return {"state": [next(y) + shift for shift in o], "covariance": [[_dot(a, b) for b in L] for a in L]}


def _reduced(y, phi_k, indices, o, m):
    psi, variances = [], []
    for i in range(m):
        omitted = list(islice(indices, i))
        phi = [0.0 if column in omitted else next(phi_k) for column in range(len(o))]
        system = [[*(row[column] for column in omitted), -_dot(row, phi)] for row in psi]
        for column, value in zip(omitted, _solve(system), strict=True):
            phi[column] = value
        variances.append(math.hypot(*phi))
        psi.append([value / variances[-1] for value in phi])
    return {"values": [next(y) + _dot(row, o) for row in psi], "variances": variances, "psi": psi}


def _solve(rows):
    """Gauss-Jordan elimination of an augmented matrix, with partial pivoting."""
    for i in range(len(rows)):
        rows[i:] = sorted(rows[i:], key=lambda row: -abs(row[i]))
        pivot = [value / rows[i][i] for value in rows[i]]
        rows = [[value - row[i] * step for value, step in zip(row, pivot, strict=True)] for row in rows]
        rows[i] = pivot
    return [row[-1] for row in rows]
