"""What the word of each source, an input or a peer, is worth against the others'.

This is the latent class model of Dawid and Skene, learnt by the method of moments. Each source has two qualities:

- Its *precision*: the share of its new tracks that are real. It is how many of them the others confirm, over how many
  they would if all were real. Phantoms are short-lived, so doubt about a track fades with its age.
- Its *blindness*: the share of the real targets in its view that it does not hold, because they are hidden from it. Not
  seeing a target counts against it by that probability, and no further.

A source's view is learnt too. Where that is wrong its blindness grows to match, and its silence then counts for nothing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats
from gevo_ros.tracking import existence
from gevo_ros.tracking.existence import SURE
from gevo_ros.tracking.table import Table
from gevo_ros.values import NEVER
import os
E=lambda k,v: float(os.environ.get(k,v))

_PRECISION, _BLINDNESS = E("PREC",0.95), E("BLIND",0.2)
"""The probabilities that are presumed of a new source. No source is taken to be less blind."""
_PRESUMED = E("PRES",2.0)
"""How many tracks each presumption is worth."""
_MEMORY = E("MEM",20.0)
"""Coasting times over which the qualities are averaged."""
_WITNESS = E("WIT",4.0)
"""The log-odds against a further source having a false track in the same place: a probability of 0.02."""
_ANSWERED = E("ANS",1.5)
"""Coasting times within which the others have had their say on a new track."""
_PHANTOM = E("PHANTOM",1.0)
"""Coasting times for which a phantom lives on average."""
_POOR, _TELLING = 0.25, 10.0
"""The precision under which a source is named, and the tracks that it takes to tell."""
_BLIND0=E("BLIND0",1.0)
_CAUTION=E("CAUTION",0.0)


class Reliability(NamedTuple):
    """Fading counts, for each source."""

    confirmable: Floats
    """Its new tracks that others would have confirmed if all were real."""
    confirmed: Floats
    in_view: Floats
    """Real targets in its view, each counted once in a coasting time."""
    unseen: Floats

    @staticmethod
    def presumed(sources: int) -> Reliability:
        """Return sources of which nothing is known."""
        return Reliability(*np.zeros((4, sources)))

    def with_source(self, source: int) -> Reliability:
        """Return these with a new source, perhaps in the place of one that has left."""
        counts = np.zeros((4, max(source + 1, len(self.in_view))))
        counts[:, : len(self.in_view)] = self
        counts[:, source] = 0.0
        return Reliability(*counts)

    @property
    def precision(self) -> Floats:
        """The probability that a new track of each source is real."""
        return np.minimum((self.confirmed + _PRESUMED * _PRECISION) / (self.confirmable + _PRESUMED), _PRECISION)

    @property
    def blindness(self) -> Floats:
        """The probability that each source does not hold a real target in its view."""
        return np.maximum((self.unseen + _PRESUMED * _BLIND0) / (self.in_view + _PRESUMED), _BLINDNESS)

    def problem(self, source: int) -> str:
        """Return what is wrong with a source, if most of its tracks are false beyond doubt."""
        if self.confirmable[source] < _TELLING or (precision := self.precision[source]) > _POOR:
            return ""
        return (
            f"only {precision:.0%} of its new tracks are seen by others who look there; they count for less; "
            "check its detector and its mounting, or raise its input.start_score"
        )

    def odds(self, table: Table, views: Floats, inputs: int, now: int, coast: int) -> Floats:
        """Return the log-odds of each track by all sources, given the probability (T, S) that it is in each one's view."""
        present, holders = existence.together(table, now - coast), _holders(table, now, coast)
        age = (now - table.confirmed_at) / coast * (table.confirmed_at > NEVER)
        precision = np.where(holders | table.relayed, self.precision, 0.0).max(axis=1)
        mine = holders[:, :inputs].any(axis=1)
        real = np.minimum(existence.logit(precision) + age / _PHANTOM - _CAUTION * ~mine, SURE)
        # What this robot sees is shown at once. Others need time to answer before their silence means anything.
        answered = np.where(mine, np.minimum(age / _ANSWERED, 1.0), 1.0)
        silence = np.log1p((self.blindness - 1.0) * views * ~holders * answered[:, None]).sum(axis=1)
        further = np.maximum(holders.sum(axis=1) - 1, 0)
        return np.minimum(present, np.minimum(present, real) + _WITNESS * further + silence)

    def learnt(self, table: Table, rows: Bools, views: Floats, now: int, elapsed: int, coast: int) -> Reliability:
        """Return these after the time that has `elapsed`, given which `rows` are confirmed tracks."""
        holders, age, coasts = _holders(table, now, coast), (now - table.confirmed_at) / coast, elapsed / coast
        silence = np.log1p((self.blindness - 1.0) * views)
        kept, answered = np.exp(-coasts / _MEMORY), rows & (age >= _ANSWERED)

        claimed = ((table.seen_by > NEVER) & ~table.relayed)[due := answered & (age - coasts < _ANSWERED)]
        confirmed = claimed & (claimed.sum(axis=1, keepdims=True) > 1)
        chance = -np.expm1(silence[due].sum(axis=1, keepdims=True) - silence[due])
        expected = claimed * np.maximum(chance, confirmed * (chance < 0.5))

        # Each source is judged by the targets that are real on the word of the others.
        current = rows & (table.seen >= now - coast // 2)
        others = holders.sum(axis=1, keepdims=True) - holders
        rest = (silence * ~holders).sum(axis=1, keepdims=True) - silence * ~holders
        odds = np.minimum(age[:, None] / _PHANTOM, SURE) + _WITNESS * (others - 1) + rest
        real = (current[:, None] & (others > 0) & (holders | (answered[:, None] & (odds > SURE / 2)))) * views * min(coasts, 1.0)
        counts = expected.sum(axis=0), confirmed.sum(axis=0), real.sum(axis=0), (real * ~holders).sum(axis=0)
        return Reliability(*(kept * old + new for old, new in zip(self, counts, strict=True)))


def _holders(table: Table, now: int, coast: int) -> Bools:
    """Return (T, S) which sources see each track, as far as they have said."""
    holders: Bools = (table.odds > 0) & ~table.relayed & (table.seen_by >= now - int(E('LEASE',2) * coast))
    return holders
