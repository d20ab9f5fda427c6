"""What the word of each source, an input or a peer, is worth against the others'.

This is a latent class model, as Dawid and Skene's, with two qualities for each source that are learnt while running:

- Its *precision*: the share of its new tracks that are real. A phantom is one that nobody else saw, and that soon
  vanished in plain sight. Since phantoms are short-lived, doubt about a track fades with its age.
- Its *blindness*: the share of the real targets in its view that it does not hold, because they are hidden from it. Not
  seeing a target counts against it by that probability, and no further.

A source's view is learnt too. Where that is wrong its blindness grows to match, and its silence counts for nothing.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats
from gevo_ros.tracking import existence
from gevo_ros.tracking.existence import DOUBTED, LIKELY
from gevo_ros.tracking.table import Table
from gevo_ros.values import NEVER

_PRECISION, _BLINDNESS, _PRESUMED = 0.95, 0.2, 1.5
"""The probabilities that are presumed of a new source, and how many tracks each presumption is worth."""
_SURPRISE = 0.12
"""The least probability that a target is hidden: from one source, or from all at once, as one obstacle may hide it."""
_WITNESS = 4.0
"""The log-odds against a further source having a false track in the same place: a probability of 0.02."""
_MEMORY, _ANSWERED, _PHANTOM = 20.0, 1.5, 3.5
"""In coasting times: over which qualities are averaged, in which others have their say, and the longest phantom."""
_FADE = 1.5
"""The log-odds that a peer's word loses in a coasting time without news, since it would have told of a detection."""
_POOR, _TELLING = 0.25, 10.0
"""The precision under which a source is named, and the tracks that it takes to tell."""


class Reliability(NamedTuple):
    """Fading counts, for each source."""

    judged: Floats
    """Its tracks whose fate is known."""
    real: Floats
    in_view: Floats
    """Real targets in its view, each counted once in a coasting time."""
    unseen: Floats
    known: Floats
    """Coasting times for which it has been watched."""

    @staticmethod
    def presumed(sources: int) -> Reliability:
        """Return sources of which nothing is known."""
        return Reliability(*np.zeros((len(Reliability._fields), sources)))

    @property
    def precision(self) -> Floats:
        """The probability that a new track of each source is real."""
        return np.minimum((self.real + _PRESUMED * _PRECISION) / (self.judged + _PRESUMED), _PRECISION)

    @property
    def blindness(self) -> Floats:
        """The probability that each source does not hold a real target in its view."""
        return np.maximum((self.unseen + _PRESUMED * _BLINDNESS) / (self.in_view + _PRESUMED), _SURPRISE)

    def problem(self, source: int) -> str:
        """Return what is wrong with a source, if most of its tracks are false beyond doubt."""
        if self.judged[source] < _TELLING or (precision := self.precision[source]) > _POOR:
            return ""
        return (
            f"{1 - precision:.0%} of its new tracks vanish before anyone else sees them, so they count for less; "
            "raise its input.start_score or tracking.confirm"
        )

    def odds(self, table: Table, views: Floats | None, inputs: int, now: int, coast: int) -> Floats:
        """Return the log-odds of each track by all sources, given the probability (T, S) that it is in each one's view.

        That is not needed while every source holds every track.
        """
        holders, age = _holders(table, now, coast), (now - table.confirmed_at) / coast
        mine = holders[:, :inputs].any(axis=1)
        present = np.minimum(existence.together(table, now - coast), _ended(table, inputs, coast))
        present -= _FADE * ~mine * ((now - table.seen) / coast)
        precision = ((holders | table.relayed) * self.precision).max(axis=1)
        real = np.minimum(existence.logit(precision) + age, present + LIKELY)
        real += _WITNESS * np.maximum(holders.sum(axis=1) - 1, 0)
        if views is not None:
            # A source needs time to answer before its silence counts, but the robot's own doubt a peer at once.
            answered = np.minimum(age / _ANSWERED, 1.0)[:, None].repeat(views.shape[1], axis=1)
            answered[~mine, :inputs] = 1.0
            silence = np.log1p((self.blindness - 1.0) * views * ((table.odds <= 0) * answered))
            real += np.maximum(silence.sum(axis=1), math.log(_SURPRISE))
        return np.minimum(present, real)

    def learnt(self, table: Table, confirmed: Bools, views: Floats, now: int, elapsed: int, coast: int) -> Reliability:
        """Return these after the time that has `elapsed`."""
        age, unseen, coasts = (now - table.confirmed_at) / coast, (now - table.seen) / coast, elapsed / coast
        claims = table.seen_by > NEVER
        alone, young = (claims & ~table.relayed).sum(axis=1) <= 1, age < _PHANTOM
        ended = confirmed & young & (unseen >= 1) & (unseen - coasts < 1)
        real = (confirmed & ~young & (age - coasts < _PHANTOM) & (unseen < 1)) | (ended & ~alone)
        false = ended & alone & (table.odds.max(axis=1) < DOUBTED)
        # The tracks that a source has from the start are not new, and say nothing of those that are.
        claims &= (~table.relayed | alone[:, None]) & (self.known > age[:, None] + 1)

        # Each source's sight is judged by the targets that are real on the word of the others.
        holders = _holders(table, now, coast)
        others = holders.sum(axis=1, keepdims=True) - holders
        known = others > (age < _ANSWERED)[:, None]
        targets = (known & (confirmed & (unseen < 0.5))[:, None]) * views * min(coasts, 1.0)

        kept = math.exp(-coasts / _MEMORY)
        counts = claims[real | false], claims[real], targets, targets * ~holders
        return Reliability._make(
            [*(kept * old + new.sum(axis=0) for old, new in zip(self, counts, strict=False)), self.known + coasts]
        )


def _holders(table: Table, now: int, coast: int) -> Bools:
    """Return (T, S) which sources see each track, as far as they have lately said."""
    holders: Bools = (table.odds > 0) & ~table.relayed & (table.seen_by >= now - 2 * coast)
    return holders


def _ended(table: Table, inputs: int, coast: int) -> Floats:
    """Return the least odds of the sources that saw each target last and have missed it since: no word is newer."""
    missing = table.heard_at - table.seen_by > coast // 8
    missing[:, :inputs] = table.missed[:, None] > 0
    least: Floats = table.odds.min(axis=1, initial=np.inf, where=missing & (table.seen_by >= table.seen[:, None]))
    return least
