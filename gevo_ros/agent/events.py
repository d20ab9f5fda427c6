"""The three kinds of event, and how each changes the picture."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Final, NamedTuple

import numpy as np

from gevo_ros.agent.faults import counting_failure
from gevo_ros.agent.fusing import fuse_heard
from gevo_ros.agent.history import History
from gevo_ros.agent.picture import Picture
from gevo_ros.numerics.columns import take
from gevo_ros.receiving.fuser import Fuser
from gevo_ros.receiving.heard import Heard
from gevo_ros.receiving.screening import Screen
from gevo_ros.sending.told import Sent
from gevo_ros.tracking.observing import concerns, observe
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import Detections

SEEN: Final = 0
SENT: Final = 1
HEARD: Final = 2
"""The order of events with one stamp."""


class Seen(NamedTuple):
    """One message from one of the agent's own inputs."""

    stamp: int
    first_key: int
    detections: Detections


Event = Seen | Sent | Heard
Timeline = History[Picture, Event]


@dataclass(frozen=True, eq=False)
class EventRules:
    """Takes a picture and an event to the next picture, and leaves the old one as it was."""

    tracker: Tracker
    screen: Screen
    fuser: Fuser
    drops: Counter[str]

    def apply(self, picture: Picture, event: Event, first: bool) -> Picture:
        """Return the picture after an event. What it drops is counted only the `first` time."""
        drops = self.drops if first else Counter()
        with counting_failure(drops):
            if isinstance(event, Seen):
                return self._see(picture, event, drops)
            if isinstance(event, Heard):
                return self._hear(picture, event.joined(), drops)
            return self._send(picture, event)
        return picture

    def _see(self, picture: Picture, seen: Seen, drops: Counter[str]) -> Picture:
        if not concerns(picture.table, picture.senses, seen.detections):
            return picture
        picture = picture.advanced(self.tracker, seen.stamp)
        observation = observe(self.tracker, picture.table, picture.senses, seen.detections, seen.first_key, drops)
        picture = picture.grown(observation.table)._replace(senses=observation.senses)
        if len(observation.moved):
            picture.told.forget_news(observation.moved)
        picture.told.note_detected(observation, observation.detections)
        picture.bindings.note_detected(observation, observation.detections)
        return picture.merged(self.tracker)

    def _hear(self, picture: Picture, heard: Heard, drops: Counter[str]) -> Picture:
        picture = picture.advanced(self.tracker, heard.stamp)
        bindings = picture.bindings.with_peer(heard.slot)
        heard, rows, standings = self.screen.screen(picture.table, bindings, picture.standings, heard, drops)
        picture = picture._replace(bindings=bindings, standings=standings)
        if rows is None:
            return picture
        picture = fuse_heard(picture, heard, rows, self.fuser, drops)
        return picture.merged(self.tracker) if heard.estimates.announcement.any() else picture

    def _send(self, picture: Picture, sent: Sent) -> Picture:
        if sent.stamp == picture.stamp:  # Only the sender's table changes.
            picture = picture._replace(told=take(picture.told, np.arange(len(picture.table.key))))
        else:
            picture = picture.advanced(self.tracker, sent.stamp)
        picture.told.note_sent(picture.table, sent, self.fuser)
        return picture
