"""An agent's ear on the link: it turns packets into events, and knows how the network is doing."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from gevo_ros.agent.faults import BACKLOG, Faults
from gevo_ros.agent.pipeline import BORROWED, HEARD, Seen, Timeline
from gevo_ros.limits import MAX_EVENTS
from gevo_ros.peers.clocks import LONGEST_DELAY
from gevo_ros.peers.envelopes import Envelope, envelope_of
from gevo_ros.peers.fleet_ids import FleetIds
from gevo_ros.peers.heard import Heard, Lease, combine
from gevo_ros.peers.roster import Peers
from gevo_ros.settings import Settings
from gevo_ros.tracking.checks import usable
from gevo_ros.tracking.motion import Motion
from gevo_ros.tracking.scan import Scan
from gevo_ros.values import NEVER, Frame, Packet, nanoseconds
from gevo_ros.wire import sightings
from gevo_ros.wire.header import TICK
from gevo_ros.wire.profile import Profile, identity
from gevo_ros.wire.sightings import SIGHTINGS

_PLACES = 1000
"""Nanoseconds by which a robot's place in the stagger may shift its detections in the order of events."""
_TOGETHER = 4 * TICK
"""In a stagger, a frame this near to the robot's own detections is of the same moment. It covers a clock's error."""


class Listener:
    """Admits packets into the history. `serials` reserves origins for the tracks that an event may begin."""

    def __init__(
        self, settings: Settings, profile: Profile, motion: Motion, faults: Faults, serials: Iterator[int]
    ) -> None:
        self._settings, self._profile, self._faults, self._serials = settings, profile, faults, serials
        self._sender, self._motion = identity(profile.name), motion
        self._own_sessions: tuple[int, ...] = ()

    def begin(self, history: Timeline, session: int) -> None:
        """Forget all peers, for a new session of the agent's own."""
        settings = self._settings
        self._history, self._started = history, NEVER
        self._moments: deque[int] = deque(maxlen=16)
        """The stamps of the last detections, in a stagger."""
        self._own_sessions = (*self._own_sessions[-3:], session)
        self.peers = Peers(self._profile, settings.peers, nanoseconds(settings.tracking.history), self._faults.drops)
        self.fleet_ids = FleetIds(self._sender, session) if settings.tracking.ids == "fleet" else None

    def tick(self, now: int) -> None:
        """Note the time."""
        if self._started == NEVER:
            self._started = now
        self.peers.forget_departed(now)

    def hear(self, packet: Packet | Frame, now: int) -> None:
        """Add a packet to the history, or count why it is dropped."""
        try:
            envelope = envelope_of(packet, self._profile)
        except ValueError as error:
            self._faults.refuse(now, "malformed packet", f"a frame could not be read: {error}")
            return
        if envelope.is_from(self._sender):
            self._hear_own_name(packet, envelope, now)
            return
        if self._settings.reduction == "none" or (admitted := self.peers.admit(packet, envelope, now)) is None:
            return
        slot, session, (stamp, _, estimates, terms, claims, parts) = admitted
        if terms and now - stamp > self._history.window * 3 // 4:  # A slow radio must not need a longer history.
            self._history.window = max(self._history.window, min((now - stamp) * 4 // 3, LONGEST_DELAY))
        if envelope.header and self._moments:
            stamp = self._in_turn(envelope.sender, stamp, now)
            estimates = estimates._replace(seen=estimates.seen.clip(max=stamp))
        if not self._history.accepts(stamp, now):
            self._faults.drops["late packet"] += 1
        elif self._history.waiting >= MAX_EVENTS // 2:  # The other half is kept for detections.
            self._faults.refuse(now, "backlog", BACKLOG)
        else:
            decorrelated = envelope.decorrelated
            independent = decorrelated and self._settings.fusion == "dkf"
            source, serial = len(self._settings.inputs) + slot, next(self._serials)
            lease, overheard = (
                Lease(now + terms.lease, (terms.scope,), envelope.sequence) if terms else None,
                not self.relays(),
            )
            heard = Heard(stamp, source, session, serial, [], estimates, decorrelated, independent, overheard, lease)
            if self.fleet_ids and claims is not None:
                self.fleet_ids.hear(heard.names, claims, envelope.sender, stamp)
            self._history.add((stamp, HEARD, envelope.sender, session, decorrelated), heard, combine)
            if SIGHTINGS in parts:
                self._borrow(parts[SIGHTINGS], heard, envelope.sender, now)

    def order(self, stamp: int, now: int) -> int:
        """Return the time at which the robot's own detections go into the history.

        In a stagger, what the robots before this one say of the same moment is fused first, and these on top.
        """
        if not self._settings.link.stagger:
            return stamp
        self._moments.append(stamp)
        return stamp + int(self.peers.place(now) * _PLACES)

    def lags(self) -> dict[int, int]:
        """Return the lags that peers need to be told, to find this robot's clock."""
        return self.peers.lags()

    def relays(self) -> bool:
        """Return whether news has to be passed on, since not every robot hears every other."""
        relay = self._settings.link.relay
        return relay == "always" or (relay == "auto" and (bool(self._settings.peers) or self.peers.any_selective()))

    def fallback(self) -> str:
        """Return why estimates cannot be decorrelated now; empty if they can."""
        if self._settings.fusion != "dkf":
            return "not asked for"
        return "not every robot hears every other" if self.relays() else ""

    def _borrow(self, part: bytes, heard: Heard, sender: int, now: int) -> None:
        """Add a peer's loose rays and ranges to the history, each look at its own time."""
        try:
            looks = sightings.unpack(part, heard.stamp)
        except ValueError as error:
            self._faults.refuse(now, "malformed packet", f"a frame's rays or ranges could not be read: {error}")
            return
        for seen, evidence in looks:
            checked = usable(replace(seen, source=heard.source), self._motion, self._faults.drops)
            if not self._history.accepts(seen.stamp, now):
                self._faults.drops["late packet"] += 1
            elif len(checked.values) == len(evidence):
                scan = Scan.of(checked, evidence, self._motion.prior)
                event = Seen(seen.stamp, next(self._serials), [], checked, scan, heard.session)
                self._history.add((seen.stamp, BORROWED, sender, int(seen.sensor)), event)

    def _in_turn(self, sender: int, stamp: int, now: int) -> int:
        """Put a frame back in its sender's turn, which no estimate of a clock is fine enough to keep."""
        moment = min(self._moments, key=lambda moment: abs(stamp - moment))
        if abs(stamp - moment) > _TOGETHER or 0 < stamp - moment <= _PLACES:
            return stamp
        return moment + int(self.peers.place(now, sender) * _PLACES) + 1

    def _hear_own_name(self, packet: Packet | Frame, envelope: Envelope, now: int) -> None:
        """Tell another node of this name from an echo, and from what this one sent before it was restarted."""
        stamp = packet.stamp if isinstance(packet, Packet) else now - nanoseconds(self._settings.tracking.history)
        if stamp > self._started and not any(map(envelope.is_of, self._own_sessions)):
            problem = f"another node is also named {self._profile.name}; give each its own name"
            self._faults.refuse(now, "duplicate identity", problem)
