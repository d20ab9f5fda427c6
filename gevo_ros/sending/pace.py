"""When to send: one token bucket for bytes, under the budget's hard cap.

Where the size of a message is known in advance, the bucket is filled in equal turns that each pay for one. Robots shift
their turns against each other, so that listeners get news at even intervals rather than from everyone at once. On a
half-duplex radio the turns are the robot's slots.
"""

from __future__ import annotations

import math

from gevo_ros.sending import turns
from gevo_ros.sending.announce import MARGIN
from gevo_ros.sending.budget import Allowance, Budget, Occasion
from gevo_ros.values import NEVER, SECOND, nanoseconds
from gevo_ros.wire.costs import WINDOW, Costs

_PATIENCE = nanoseconds(0.01)
"""How long fresh news may wait for an old message to leave the window."""
_SAVED = SECOND
"""On credit, the bucket holds the bytes of this time, and no message has more. Half of them carry over."""
_AMPLE = 2
"""A budget that pays so many times for the overhead of a message after every detection is best spent so."""
_NEARLY = 0.7
"""A message may go with this share of its turn's bytes."""


class Pacer:
    """Spreads a budget over time, for listeners who lose a track that they have not heard of for `coast`.

    With no such time, the bucket may run into debt. The scheduler is then told the tokens, and itself decides when.
    """

    def __init__(self, budget: Budget, costs: Costs, coast: int | None, slots: turns.Slots | None) -> None:
        self._budget, self._costs, self._slots, self._lends = budget, costs, slots, coast is None
        self._wait = int(MARGIN * min(coast or SECOND, WINDOW))
        """No message waits longer, unless it takes that to pay for an announcement."""
        self._empty_at = self._fresh_at = self._filled_at = NEVER
        self._tokens, self._depth, self._carry = 0.0, 0.0, 0

    def saving(self, now: int, least: float) -> bool:
        """Return whether the bucket surely holds too little for a message of at least so many bytes."""
        rate = self._budget.rate
        if self._lends:
            return now < self._empty_at
        return (
            bool(rate)
            and not self._slots
            and rate * (now - self._empty_at) / SECOND < min(least, _NEARLY * self._depth)
        )

    def allowance(self, occasion: Occasion, frames: float) -> Allowance:
        """Return what may be sent, in at most so many frames."""
        allowance, most = self._tokens_for(occasion), frames * self._costs.largest
        return allowance._replace(available=min(allowance.available, most), ceiling=min(allowance.ceiling, most))

    def _tokens_for(self, occasion: Occasion) -> Allowance:
        budget, now, pace = self._budget, occasion.now, occasion.pace
        if self._slots:
            fewest = min(2 * WINDOW / self._wait, budget.cap / self._costs.announcement)
            rounds = turns.rounds(budget.cap, fewest, WINDOW / (budget.gap or 1))
            later, slot = self._slots.wait(occasion, rounds), min(budget.cap / rounds, budget.room(now))
            return Allowance(slot, steady=slot) if later is None else Allowance(0.0, later)
        if not budget.rate:
            return Allowance(math.inf)
        self._fresh_at = now if occasion.fresh else self._fresh_at
        turn = self._turn(occasion.size)
        if not (turn or occasion.fresh or occasion.owed) and now < self._fresh_at + 1.5 * pace:
            return Allowance(0.0)  # The bytes are better spent on the next detections.
        if self._lends:
            return self._on_credit(occasion)
        in_turns = pace < 0.95 * turn
        self._filled_at = now - (now - int(occasion.place * turn)) % turn if in_turns else now
        steady = budget.rate * max(pace, budget.gap) / SECOND
        depth = max(budget.rate * max(self._wait - pace, turn, budget.gap) / SECOND, steady, self._costs.announcement)
        self._depth = depth
        if (
            turn and self._empty_at == NEVER
        ):  # A burst would come back in every window, as the cap leaves no room between.
            self._empty_at = self._filled_at - max(turn, pace)
        self._tokens, room = min(budget.rate * (self._filled_at - self._empty_at) / SECOND, depth), budget.room(now)
        least, self._carry = _NEARLY * min(occasion.size, budget.rate * turn / SECOND), 0 if turn else pace
        if self._tokens <= least:
            return Allowance(0.0)
        if room < self._tokens and budget.next_expiry <= now + (turn // 3 if in_turns else _PATIENCE):
            return Allowance(0.0, budget.next_expiry)
        if room < least:  # A late message would hold up the same turn of every later window, so give this turn up.
            self._empty_at = self._filled_at
            return Allowance(0.0)
        return Allowance(min(self._tokens, room), None, 0.0 if turn else depth, steady)

    def _on_credit(self, occasion: Occasion) -> Allowance:
        """Return all that the cap allows, with the tokens."""
        budget, now, pace = self._budget, occasion.now, occasion.pace
        self._filled_at, self._carry = now, max(pace, _SAVED // 2)
        ceiling, steady = (budget.rate * max(least, pace, budget.gap) / SECOND for least in (_SAVED, 0))
        self._tokens = min(budget.rate * (now - self._empty_at) / SECOND, ceiling)
        if (room := budget.room(now)) < self._tokens and budget.next_expiry <= now + _PATIENCE:
            return Allowance(0.0, budget.next_expiry)
        # What the cap holds back is forfeit, or it would come as a burst, and again in every window. Updates by need
        # come unevenly anyway, so they may keep one message.
        if (most := room + self._costs.announcement * (not occasion.tracklets)) < self._tokens:
            self._tokens, self._empty_at = most, now - int(most / budget.rate * SECOND)
        paid, ceiling = min(steady, self._tokens), max(ceiling, self._costs.announcement)
        if steady <= _AMPLE * self._costs.overhead:
            return Allowance(room, None, ceiling, paid, self._tokens)
        # No debt may cost the next detections their message. Only tracklets gain by waiting, to go all together.
        most = min(max(self._tokens, steady, self._costs.announcement), room)
        return Allowance(most, None, ceiling if occasion.tracklets else most, paid)

    def note_spent(self, cost: int) -> None:
        """Record what was sent on the last allowance. Little carries over: a burst leaves no room a window later."""
        left = (self._tokens - cost) / self._budget.rate * SECOND if self._budget.rate else 0.0
        self._empty_at = self._filled_at - int(min(left, self._carry))

    def _turn(self, size: float) -> int:
        """Return the time that pays for a message of at least this size, if one packet holds it; 0 for no size.

        Every turn is waited out, so it is no longer than a lease of one second would have it.
        """
        if not size:
            return 0
        cap, costs = self._budget.cap, self._costs
        in_time = min(math.ceil(WINDOW / min(self._wait, MARGIN * SECOND)), int(cap / costs.announcement))
        return max(WINDOW // max(int(cap / size), math.ceil(cap / costs.largest), in_time), 1)
