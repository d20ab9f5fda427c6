"""Applies events in the order of their stamps, whatever order they arrive in."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from gevo_ros.limits import MAX_EVENTS

State = TypeVar("State")
Event = TypeVar("Event")

_SNAPSHOTS = 32
"""States kept across the window, at most."""


@dataclass
class _Entry(Generic[State, Event]):
    event: Event
    before: State | None = None
    applied: bool = False


class History(Generic[State, Event]):
    """The events of the last `window` nanoseconds, and the state that they lead to.

    Nothing is computed until `state` is asked for, so any number of late events cost one replay. `apply(state, event,
    first)` must leave its state unchanged; `first` is false when the event is being replayed.
    """

    def __init__(self, initial: State, apply: Callable[[State, Event, bool], State], window: int) -> None:
        self._head, self._apply, self.window = initial, apply, window
        self._orders: list[tuple[int, ...]] = []
        self._entries: list[_Entry[State, Event]] = []
        self._done = 0
        self.waiting = 0
        """Events that have never been applied."""
        self._snapshot_at = 0
        self._forgotten = 0

    def accepts(self, stamp: int, now: int) -> bool:
        """Return whether an event with this stamp is recent enough to be added."""
        return stamp >= now - self.window and stamp > self._forgotten

    def add(self, order: tuple[int, ...], event: Event, combine: Callable[[Any, Any], Event] | None = None) -> None:
        """Insert an event by its order, which starts with its stamp. `combine` joins it to one of the same order."""
        index = bisect_right(self._orders, order)
        if combine and index and self._orders[index - 1] == order:
            self._rewind(index - 1)
            entry = self._entries[index - 1]
            entry.event = combine(entry.event, event)
        else:
            self._rewind(index)
            self._orders.insert(index, order)
            self._entries.insert(index, _Entry(event))
            self.waiting += 1

    def state(self, now: int) -> State:
        """Return the state after every event stamped up to `now`."""
        return self.state_before((now + 1,))

    def state_before(self, order: tuple[int, ...]) -> State:
        """Return the state after every event that comes before this order, going back for it if need be."""
        self._rewind(end := bisect_left(self._orders, order))
        self._apply_until(end)
        return self._head

    def forget(self, now: int) -> None:
        """Drop the events before the last snapshot that an acceptable event could need, once there are enough."""
        if not self._done or (self._orders[0][0] >= now - self.window * 5 // 4 and self._done <= MAX_EVENTS):
            return
        cut = min(max(bisect_right(self._orders, (now - self.window,)), self._done - MAX_EVENTS), self._done)
        while 0 < cut < self._done and self._entries[cut].before is None:
            cut -= 1
        if cut:
            self._forgotten = self._orders[cut - 1][0]
            del self._orders[:cut], self._entries[:cut]
            self._done -= cut

    def _apply_until(self, end: int) -> None:
        while self._done < end:
            entry, stamp = self._entries[self._done], self._orders[self._done][0]
            entry.before = None
            if not self._done or stamp - self._snapshot_at >= self.window // _SNAPSHOTS:
                entry.before, self._snapshot_at = self._head, stamp
            self._head = self._apply(self._head, entry.event, not entry.applied)
            self.waiting -= not entry.applied
            entry.applied = True
            self._done += 1

    def _rewind(self, index: int) -> None:
        """Go back to the last snapshot from which the event at this index can be reached."""
        if index < self._done:
            while (before := self._entries[index].before) is None:
                index -= 1
            self._head, self._done = before, index
            self._snapshot_at = self._orders[index][0] - self.window
