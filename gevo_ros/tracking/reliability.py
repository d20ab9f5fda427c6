"""What the word of each source, an input or a peer, is worth against the others'.

This is a latent class model, as Dawid and Skene's: a track is of a real target, or it is a phantom of one source, which
nobody else sees and which is short-lived. Three qualities of each source are learnt while running:

- Its *precision*: the share of its new tracks that are real.
- Its *mobility*: the share of its real tracks that move, and of its phantoms. Those of a background mostly stand still.
- Its *blindness*: the share of the real targets in its view that it does not hold, because they are hidden from it. Not
  seeing a target counts against it by that probability, and no further.

They are learnt by online expectation maximization, so each track counts as real only by its probability. Otherwise a
phantom that lasts would teach that the sources who rightly see nothing are blind.

A source's view is learnt too. Where that is wrong its blindness grows to match, and its silence counts for nothing.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from gevo_ros.numerics.arrays import Bools, Floats
from gevo_ros.numerics.linalg import dot
from gevo_ros.tracking import existence
from gevo_ros.tracking.existence import DOUBTED, LIKELY
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import NEVER, SECOND

_PRECISION, _BLINDNESS, _PRESUMED = 0.95, 0.2, 1.0
"""The probabilities that are presumed of a new source, and how many tracks each presumption is worth."""
_MOBILITY, _USUAL = np.array([0.7, 0.05]), 6.0
"""The same for the probabilities that a real target moves, and that a phantom does."""
_PACES = 0.3 ** np.arange(4.0)[:, None]
"""Shares of `model.speed` at which a target is equally likely to move, since many are far slower than the fastest."""
_BEST = 0.97
"""A limit on precision. It holds for the tracks that a source has from the start, of which few can be short-lived."""
_HIDDEN, _SURPRISE = 0.12, 0.08
"""The least probabilities that a target is hidden: from one source, and from all at once, as by one obstacle."""
_WITNESS = 4.0
"""The log-odds against a further source having a false track in the same place: a probability of 0.02."""
_PHANTOM, _TARGET = 2.0, 100.0
"""In coasting times: the mean life of a phantom, and the mean time until a real target vanishes in plain sight."""
_MEMORY, _ANSWERED, _SETTLED = 20.0, 1.5, 10.0
"""In coasting times: over which qualities are averaged, in which others have their say, and a track's fate shows."""
_FADE = 1.5
"""The log-odds that a peer's word loses in a coasting time without news, since it would have told of a detection."""
_POOR, _TELLING = 0.25, 10.0
"""The precision under which a source is named, and the tracks that it takes to tell."""
_CERTAIN = 25.0
"""A limit on the logarithm of a likelihood ratio."""


class Reliability(NamedTuple):
    """Fading counts, for each source."""

    judged: Floats
    """(S, 2): its new tracks whose fate is known, as real ones and phantoms."""
    moved: Floats
    """(S, 2): those of them that moved."""
    in_view: Floats
    """Real targets in its view, each counted once in a coasting time."""
    unseen: Floats
    known: Floats
    """Coasting times for which it has been watched."""

    @staticmethod
    def presumed(sources: int) -> Reliability:
        """Return sources of which nothing is known."""
        return Reliability(*np.zeros((2, sources, 2)), *np.zeros((3, sources)))

    @property
    def precision(self) -> Floats:
        """The probability that a new track of each source is real."""
        share: Floats = (self.judged[:, 0] + _PRESUMED * _PRECISION) / (self.judged.sum(axis=1) + _PRESUMED)
        return np.minimum(share, _BEST)

    @property
    def mobility(self) -> Floats:
        """(S, 2): the probabilities that a real track of each source moves, and that a phantom does."""
        mobility: Floats = (self.moved + _USUAL * _MOBILITY) / (self.judged + _USUAL)
        return mobility

    @property
    def blindness(self) -> Floats:
        """The probability that each source does not hold a real target in its view."""
        return np.maximum((self.unseen + _PRESUMED * _BLINDNESS) / (self.in_view + _PRESUMED), _HIDDEN)

    def problem(self, source: int) -> str:
        """Return what is wrong with a source, if most of its tracks are false beyond doubt."""
        if self.judged[source].sum() < _TELLING or (precision := self.precision[source]) > _POOR:
            return ""
        return (
            f"{1 - precision:.0%} of its new tracks vanish before anyone else sees them, so they count for less; "
            "raise its input.start_score or tracking.confirm"
        )

    def odds(self, tracker: Tracker, table: Table, views: Floats | None, now: int) -> Floats:
        """Return the log-odds of each track by all sources, given the probability (T, S) that it is in each one's view.

        That is not needed while every source holds every track.
        """
        inputs, coast = tracker.inputs, tracker.coast
        mine = np.asarray(_holders(table, now, coast)[:, :inputs].any(axis=1))
        present = np.minimum(existence.together(table, now - coast), _ended(table, inputs, coast))
        present -= _FADE * ~mine * ((now - table.seen) / coast)
        real = np.minimum(self._career(tracker, table, now)[0], present + LIKELY)
        return np.minimum(present, real if views is None else real + self._silence(tracker, table, views, mine, now))

    def learnt(self, tracker: Tracker, table: Table, views: Floats, now: int, elapsed: int) -> Reliability:
        """Return these after the time that has `elapsed`."""
        confirmed, coast, holders = tracker.confirmed(table), tracker.coast, _holders(table, now, tracker.coast)
        age, unseen, coasts = (now - table.confirmed_at) / coast, (now - table.seen) / coast, elapsed / coast
        ended = (age < _SETTLED) & (unseen >= 1) & (unseen - coasts < 1)
        settled = confirmed & (ended | ((age >= _SETTLED) & (age - coasts < _SETTLED) & (unseen < 1)))
        odds, moving = self._career(tracker, table, now)
        odds += self._silence(tracker, table, views, np.asarray(holders[:, : tracker.inputs].any(axis=1)), now)
        real = expit(odds + math.log(_PHANTOM / _TARGET) * (ended & (table.odds.max(axis=1) < DOUBTED)))
        # The tracks that a source has from the start are not new, and say nothing of those that are.
        claims = (table.seen_by > NEVER) & ~table.relayed & (self.known > age[:, None] + 1) & settled[:, None]
        fates = np.array([real, 1.0 - real]).T

        # Each source's sight is judged by the targets that others hold.
        others = holders.sum(axis=1, keepdims=True) - holders
        weights = real * (confirmed & (unseen < 0.5)) * min(coasts, 1.0)
        targets = (others > (age < _ANSWERED)[:, None]) * views * weights[:, None]

        kept = math.exp(-coasts / _MEMORY)
        counts = claims.T @ fates, claims.T @ (fates * moving), targets.sum(axis=0), (targets * ~holders).sum(axis=0)
        return Reliability._make(
            [*(kept * old + new for old, new in zip(self, counts, strict=False)), self.known + coasts]
        )

    def _career(self, tracker: Tracker, table: Table, now: int) -> tuple[Floats, Floats]:
        """Return the log-odds that each track is real: by who has seen it, for how long, and how far it has come.

        Return also (T, 2) the probability that it moves, if it is real and if it is a phantom. What is only passed on
        has been weighed by its sender.
        """
        witnesses, since = (table.seen_by > NEVER) & ~table.relayed, table.confirmed_at / tracker.coast
        precision = np.where(self.known > (now / tracker.coast + 1 - since)[:, None], self.precision, _BEST) * witnesses
        best, count = precision.argmax(axis=1), witnesses.sum(axis=1)
        mobility = self.mobility.take(best, 0)
        moving = mobility * _travelled(table, tracker.motion.speed, now)[:, None]
        likelihood = moving + (1.0 - mobility)
        odds = existence.logit(precision.max(axis=1)) + np.log(likelihood[:, 0] / likelihood[:, 1])
        detected = np.maximum(table.own_seen, table.reported.max(axis=1))  # A lease only presumes detections.
        odds += np.maximum(detected / tracker.coast - since, 0.0) / _PHANTOM + _WITNESS * (count - 1)
        return np.where(count, odds, existence.SURE), moving / likelihood

    def _silence(self, tracker: Tracker, table: Table, views: Floats, mine: Bools, now: int) -> Floats:
        """Return the log-probability that the sources who do not hold each track would not, if it were real.

        A source needs time to answer before its silence counts, but the robot's own doubt a peer at once.
        """
        answered = np.minimum((now - table.confirmed_at) / (_ANSWERED * tracker.coast), 1.0)
        answered = answered[:, None].repeat(views.shape[1], axis=1)
        answered[~mine, : tracker.inputs] = 1.0
        silence = np.log1p((self.blindness - 1.0) * views * ((table.odds <= 0) * answered))
        bounded: Floats = np.maximum(silence.sum(axis=1), math.log(_SURPRISE))
        return bounded


def _travelled(table: Table, speed: float, now: int) -> Floats:
    """Return how much likelier each track's way from its start is if it moves, at any of the `_PACES`, than if not.

    Either way that is a Gaussian. Its variance is that of the two estimates, and for one that moves that of the travel.
    """
    way, noise = table.x[:, :2] - table.start[:, :2], table.start[:, 2] + table.P[:, 0, 0] + table.P[:, 1, 1]
    share = noise / (noise + (_PACES * (speed / SECOND) * (now - table.born)) ** 2)
    ratios = share * np.exp(np.minimum(dot(way, way) / noise * (1.0 - share), _CERTAIN))
    mean: Floats = ratios.sum(axis=0) / len(_PACES)
    return mean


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
