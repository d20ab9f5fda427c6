"""A decoder of frames that follows docs/wire_format_2.md and _3.md, and uses nothing of the package or of NumPy."""

import math


class Bits:
    def __init__(self, data):
        self.left = [byte >> place & 1 for byte in reversed(data) for place in range(8)]

    def take(self, count):
        value = 0
        for _ in range(count):
            value = 2 * value + self.left.pop()
        return value

    def varint(self):
        more, value = self.take(1), self.take(7)
        return value + 128 * self.varint() if more else value

    def zeros(self):
        count = 0
        while not self.take(1):
            count += 1
        return count

    def number(self):
        more = self.zeros()
        length = 2**more + self.take(more)
        return 2 ** (length - 1) + self.take(length - 1) - 1

    def signed(self):
        return unfold(self.number())

    def text(self, length):
        return bytes(self.take(8) for _ in range(length)).decode()

    def table(self, k, columns):
        if k == 1:
            return [[self.signed() for _ in range(columns)]]
        heads = [(self.signed(), self.number()) for _ in range(columns)]
        lows = [[self.take(s - 1) if s else 0 for _, s in heads] for _ in range(k)]
        return [
            [
                base + unfold(low + (self.zeros() << s - 1)) if s else base
                for low, (base, s) in zip(row, heads, strict=True)
            ]
            for row in lows
        ]


def unfold(u):
    return (u + 1) // 2 if u % 2 else -(u // 2)


def decode(data):
    """Return a well-formed frame in the form of the page's test vectors."""
    bits = Bits(data)
    frame = _header(bits)
    model = frame["dimensions"], frame["order"], "decorrelated" in frame["set"]
    frame["tracks"], more = [], data[0] >> 6 == 2
    while more:
        frame["tracks"] += _group(bits, *model, bits.number())
        more = bits.number()
    if data[0] >> 6 == 3:
        frame |= _list(bits, model)
    assert len(bits.left) < 8
    assert not any(bits.left)
    return frame


def _header(bits):
    assert bits.take(2) in (2, 3)
    frame = {"dimensions": 2 + bits.take(1), "order": 2 + bits.take(1), "rule": ["ci", "le", "kf", "dkf"][bits.take(2)]}
    frame["set"] = [flag for flag in ("selective", "decorrelated") if bits.take(1)]
    frame["sender"] = bits.take(24)
    aged, fine, greeting, lag = (bits.take(1) for _ in range(4))
    frame |= {"session": bits.take(12), "world": bits.take(8), "sequence": bits.take(8), "stamp_ms": bits.take(16)}
    if aged:
        frame["age_ms"] = bits.varint()
    if fine:
        frame["fine_ns"] = 8 * bits.varint()
    if greeting:
        frame |= {"whole_ms": 65_536 * bits.varint() + frame["stamp_ms"], "name": bits.text(bits.take(8))}
    if lag:
        frame |= {"lag_of": bits.take(24), "lag_ms": bits.take(16)}
    return frame


def _list(bits, model):
    body, tracks = {"lease": 3 + bits.number(), "gap": bits.number() / 4, "scope": [0, 2**14 - 1]}, []
    codes = [bits.number()]
    while codes[0] and len(codes) < model[1]:
        codes.append(codes[-1] + bits.signed())
    if k := bits.number():
        last = bits.number() - 1
        for gap, age, flags, confidence, *excepted in bits.table(k, 4 + bool(codes[0])):
            last += 1 + gap
            tracks.append(_facts(last, age, flags, confidence, announced=False))
            if excepted == [0]:
                tracks[-1]["bound"] = [2.0 ** (code - 10) for code in codes]
        if bits.number():
            first, after = tracks[0]["id"] * bits.number(), bits.number()
            body["scope"] = [first, last + after - 1 if after else 2**14 - 1]
    while kind := bits.number():
        if kind < 12:
            for update in _group(bits, *model, kind, listed=True):
                track = tracks[update.pop("id")]
                track |= update | {"set": update["set"] + track["set"]}
        elif (part := Bits([bits.take(8) for _ in range(bits.number())])) and kind == 12:
            place = -1
            for gap, second, fleet_id in part.table(part.number() + 1, 3):
                tracks[place := place + 1 + gap]["claim"] = [second, fleet_id]
    return body | {"tracks": tracks}


def _facts(last, age, flags, confidence, *, announced):
    marks = {"announcement": announced, "firsthand": not flags & 1, "tentative": flags & 2}
    track = {"id": last, "age": 4 * age**2 / 1000, "set": [mark for mark, on in marks.items() if on]}
    return track | ({"confidence": 1 / (1 + math.exp(-4 + 0.75 * (confidence - 1)))} if confidence else {})


def _undo(row, start, m, d, *, reduced, announced):
    """Add back what format 3 leaves out of a row, whose deviations begin at column `start`."""
    row[start] -= 16
    slope = [start + m + i * (i - 1) // 2 for i in range(m)]
    for i in range(1, m):
        row[start + i] += row[start + i - (d if i % d == 0 and not reduced else 1)]
        if not reduced and i > d and i % d:
            row[slope[i] + i - d] += row[slope[i - 1] + i - 1 - d]
    if announced:
        row[-5] += 213
        row[-4] += row[-5]
        row[-3] += row[-4]
    return row


def _group(bits, d, order, decorrelated, kind, *, listed=False):
    n, k, last = d * order, bits.number() + 1, -1 if listed else bits.number() - 1
    m, announced = d if kind == n + 2 else min(kind, n), kind == n + 1
    absolute = kind > n or (kind == n and not decorrelated)
    wrapped, reduced = m > 0 and not absolute, 0 < kind < n
    exponents = [bits.number() for _ in range(order)] if reduced else []
    w = bits.number() if wrapped else 0
    origin = [16.0 * bits.signed() if i < d else 0.0 for i in range(m)] if absolute else []
    names = ["", *(bits.text(bits.number()) for _ in range(bits.number()))] if announced else []
    news = decorrelated and kind not in (0, n + 1)
    start = (1 if listed else 4) + news + reduced * (1 + m * (n - m))
    table, tracks = bits.table(k, start + m * (m + 1) // 2 + m * absolute + 6 * announced), []
    for cells in table:
        row = iter(_undo(cells, start, m, d, reduced=reduced, announced=announced) if listed else cells)
        last += 1 + next(row)
        track = {"id": last, "set": ["announcement"] * announced}
        if not listed:
            track = _facts(last, next(row), next(row), next(row), announced=announced)
        if news:
            track["share"] = (next(row) / 7) ** 4
        if wrapped:
            track["psi"] = _psi(row, next(row) if reduced else 2**n - 1, n, d, exponents)
        if m:
            sigma = [2 ** (next(row) / 8) for _ in range(m)]
            track["L"] = [[s * (next(row) / 16 if j < i else j == i) for j in range(m)] for i, s in enumerate(sigma)]
        if absolute:
            track["state"] = [shift + next(row) * s / 2 for shift, s in zip(origin, sigma, strict=True)]
        if announced:
            track |= _looks(row, names)
        tracks.append(track)
    for track in tracks * wrapped:
        track |= {"values": [bits.take(w) / 2 for _ in range(m)], "modulus": 2**w / 2}
    return tracks


def _psi(row, mask, n, d, exponents):
    pivots = [j for j in range(n) if mask >> j & 1]
    return [[float(j == i) if j in pivots else next(row) / 2 ** exponents[j // d] for j in range(n)] for i in pivots]


def _looks(row, names):
    label, *sides, z, heading = row
    looks = {"class": names[label]} if label else {}
    if any(sides):
        looks["size"] = [0.01 * 2 ** (side / 32) if side else 0.0 for side in sides]
    if z:
        looks["z"] = 0.05 * unfold(z - 1)
    if heading:
        looks["heading"] = (heading - 65) / 128 * math.tau
    return looks
