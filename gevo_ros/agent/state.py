"""All that an agent holds about its tracks, and so all that depends on the order of events."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.numerics.columns import copy, take
from gevo_ros.peers import leases
from gevo_ros.peers.standing import Standings
from gevo_ros.sending.channel_filter import Channel
from gevo_ros.tracking.loose import Loose
from gevo_ros.tracking.relocation import Odometry
from gevo_ros.tracking.sources import Sources
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import NEVER


@dataclass(eq=False)
class State:
    """The pipeline changes only its own copy, which `predicted` makes. The table and the channel have the same rows."""

    stamp: int
    table: Table
    channel: Channel
    sources: Sources
    standings: Standings
    odometry: Odometry
    loose: Loose = Loose({})  # noqa: RUF009
    reviewed_at: int = NEVER
    sampled_at: int = NEVER

    @staticmethod
    def empty(tracker: Tracker, fusion: str) -> State:
        """Return a state with no tracks."""
        columns = max(tracker.inputs, 1)
        table = Table.empty(tracker.motion.size, tracker.motion.dimensions, columns)
        channel = Channel.blank(table.x, table.P, tracklets=fusion == "dkf")
        return State(0, table, channel, Sources.unknown(columns), {}, Odometry())

    def predicted(self, tracker: Tracker, now: int) -> State:
        """Return a copy at `now`, without the tracks that have ended."""
        state = State(**vars(self))
        state.stamp, state.table = now, leases.renewed(self.table, now)
        if len(self.table.x):
            if len(rows := tracker.survivors(state.table, now)) < len(self.table.x):
                state.keep(rows)
            else:
                state.table, state.channel = copy(state.table), copy(self.channel)
            if now > self.stamp:
                scales = tracker.predict(state.table, now - self.stamp, now)
                state.channel.predict(tracker.motion, now - self.stamp, scales)
        return state

    def keep(self, rows: Ints) -> None:
        """Drop all tracks but these."""
        self.table, self.channel = take(self.table, rows), take(self.channel, rows)

    def drop(self, rows: Ints) -> None:
        """Drop these tracks."""
        self.keep(np.delete(np.arange(len(self.table.x)), rows))

    def odds(self, tracker: Tracker, now: int) -> Floats:
        """Return the log-odds of each track, by all sources."""
        return self.sources.odds(tracker, leases.renewed(self.table, now), now)
