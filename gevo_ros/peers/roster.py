"""Who is on the link: admits or refuses each packet, and keeps each peer's session, clock, loss and faults."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from gevo_ros.limits import CLOCK_JUMP, MAX_LEAD, MAX_PACKET_RATE, MAX_PEERS, MAX_STAMP_RATE, MAX_TRACK_RATE, REPORTED
from gevo_ros.peers.clocks import LONGEST_DELAY, Clock, slowest
from gevo_ros.peers.envelopes import Envelope
from gevo_ros.peers.sessions import Session
from gevo_ros.peers.standing import Verdict
from gevo_ros.values import NEVER, SECOND, Frame, Packet, PeerStatus
from gevo_ros.wire import format1, frames
from gevo_ros.wire.costs import MAX_COST
from gevo_ros.wire.estimates import Contents
from gevo_ros.wire.header import Header
from gevo_ros.wire.profile import Profile, identity

_FORGET = 60 * SECOND
"""A peer that has been silent for this long has left."""
_ACTIVE = 5 * SECOND
"""One that has spoken within this time is taken to be sending."""
_SKEW = SECOND // 10
_SESSIONS = 4
"""Earlier sessions remembered of each peer."""


@dataclass
class _Bucket:
    """Admits `rate` things a second, in bursts of up to two seconds' worth, then nothing until it has slowed down."""

    rate: int
    full_at: int = NEVER

    def admit(self, now: int, count: int = 1) -> bool:
        full_at = max(self.full_at, now) + count * SECOND // self.rate
        if full_at > now + 2 * SECOND:
            first = self.full_at <= now + 2 * SECOND
            self.full_at = min(full_at + first * SECOND, now + 3 * SECOND)
            return False
        self.full_at = full_at
        return True


@dataclass
class Peer:
    """Another agent, as far as its packets tell."""

    name: str
    slot: int
    """Its place among the peers' columns in the track table."""
    heard_at: int
    compact: bool = False
    """It sends frames."""
    session: Session | None = None
    selective: bool = False
    problem: tuple[int, str] = (NEVER, "")
    retired: deque[int] = field(default_factory=lambda: deque(maxlen=_SESSIONS))
    clocks: dict[int, Clock] = field(default_factory=dict)
    """By session, since a restart may have set the clock."""
    packets: _Bucket = field(default_factory=lambda: _Bucket(MAX_PACKET_RATE))
    stamps: _Bucket = field(default_factory=lambda: _Bucket(MAX_STAMP_RATE))
    tracks: _Bucket = field(default_factory=lambda: _Bucket(MAX_TRACK_RATE))
    recent_stamps: deque[int] = field(default_factory=lambda: deque(maxlen=2 * MAX_STAMP_RATE))

    @property
    def clock(self) -> Clock | None:
        """That of its present session, if it sends frames."""
        return self.clocks.get(self.session.number) if self.session and self.compact else None


class Admitted(NamedTuple):
    """A packet that may be used. Its times are on this robot's clock."""

    slot: int
    session: int
    """Its serial."""
    contents: Contents


class Roster(NamedTuple):
    """The robots that are sending, in the order of their identities, as far as this one can tell."""

    rank: int
    """This one's place among them, from 0."""
    size: int
    first_heard_at: int
    """When the first of the others was last heard."""


class _RefusedError(Exception):
    """A packet is dropped. The arguments are the reason to count, and what to report about the peer, if anything."""


class Peers:
    """The peers of one agent."""

    def __init__(self, profile: Profile, names: tuple[str, ...], history: int, drops: Counter[str]) -> None:
        self._profile, self._history, self._drops = profile, history, drops
        self._identity = identity(profile.name)
        self._names = {identity(name): name.strip("/") for name in names}
        self._peers: dict[int, Peer] = {}
        self._sessions = 0
        self._next_sweep = NEVER
        self.joined_at = NEVER
        """When a peer last joined, restarted, came back in reach, or had its clock set forward."""

    def admit(self, packet: Packet | Frame, envelope: Envelope, now: int) -> Admitted | None:
        """Return what a packet says; or count why it is dropped."""
        listed = next((name for sender, name in self._names.items() if envelope.is_from(sender)), "")
        if self._names and not listed:
            return None
        peer = self._peers.get(envelope.sender)
        try:
            peer = peer or self._meet(envelope, now)
            peer.heard_at, peer.name = now, listed or envelope.proven_name or peer.name
            if envelope.conflict:
                raise _RefusedError("incompatible peer", envelope.conflict)
            contents = self._open(peer, packet, envelope.header, now)
            serial = self._follow(peer, envelope, contents.stamp, now)
        except _RefusedError as refusal:
            reason, problem = refusal.args
            self._drops[reason] += 1
            if peer and problem:
                peer.problem = now, problem
            return None
        peer.selective = envelope.selective
        return Admitted(peer.slot, serial, contents)

    def forget_departed(self, now: int) -> None:
        """Free the slots of peers that have long been silent."""
        if now >= self._next_sweep:
            self._next_sweep = now + SECOND
            self._peers = {sender: peer for sender, peer in self._peers.items() if now - peer.heard_at < _FORGET}

    def any_selective(self) -> bool:
        """Return whether some peer listens to only part of the fleet."""
        return any(peer.selective for peer in self._peers.values())

    def roster(self, now: int) -> Roster:
        """Return who is sending."""
        senders = self._senders(now)
        rank = sum(sender < self._identity for sender in senders)
        return Roster(rank, len(senders) + 1, self._peers[senders[0]].heard_at if senders else NEVER)

    def place(self, now: int, sender: int | None = None) -> float:
        """Return this agent's place, or a peer's, from 0 to 1 in the order of those who send; alone, a guess."""
        sender, everyone = self._identity if sender is None else sender, [self._identity, *self._senders(now)]
        return sum(other < sender for other in everyone) / len(everyone) if everyone[1:] else sender / 2**32

    def loss(self) -> float:
        """Return the mean share of packets lost on the way here, as a guess at the loss on the way out."""
        losses = [peer.session.loss for peer in self._peers.values() if peer.session]
        return sum(losses) / len(losses) if losses else 0.0

    def names(self) -> list[str]:
        """Return the name of the peer in each slot; empty for a free one."""
        names = {peer.slot: peer.name for peer in self._peers.values()}
        return [names.get(slot, "") for slot in range(max(names, default=-1) + 1)]

    def lags(self) -> dict[int, int]:
        """Return, by short identity, the lag of each peer whose clock is in dispute."""
        clocks = ((sender, peer.clock) for sender, peer in self._peers.items())
        return {sender >> 8: clock.lag for sender, clock in clocks if clock and clock.disputed}

    def status(self, now: int, verdicts: Mapping[int, Verdict]) -> tuple[PeerStatus, ...]:
        """Report on each peer, given the verdicts on the estimates of some sessions."""
        reports = []
        present = (peer for peer in self._peers.values() if now - peer.heard_at < _FORGET)
        for peer in sorted(present, key=lambda peer: peer.name):
            verdict = verdicts.get(peer.session.serial if peer.session else -1, Verdict())
            if now - peer.problem[0] < REPORTED:
                verdict = verdict._replace(problem=peer.problem[1])
            age, loss = (now - peer.heard_at) / SECOND, peer.session.loss if peer.session else 0.0
            offset = peer.clock.reported if peer.clock else None
            reports.append(PeerStatus(peer.name, age, loss, **verdict._asdict(), clock_offset=offset))
        return tuple(reports)

    def _senders(self, now: int) -> list[int]:
        return sorted(sender for sender, peer in self._peers.items() if now - peer.heard_at < _ACTIVE)

    def _meet(self, envelope: Envelope, now: int) -> Peer:
        sender, compact = envelope.sender, envelope.header is not None
        if compact and envelope.conflict and not envelope.proven_name:  # Noise on a radio must not fill the slots.
            raise _RefusedError("incompatible peer", "")
        for known, peer in self._peers.items():
            if peer.compact != compact and known >> 8 == sender >> 8:  # It has come back in the other format.
                peer.compact, self._peers[sender] = compact, self._peers.pop(known)
                return peer
        if len(self._peers) >= MAX_PEERS:
            raise _RefusedError("too many peers", "")
        slot = min(set(range(MAX_PEERS)) - {peer.slot for peer in self._peers.values()})
        self._peers[sender] = Peer(f"{sender:08x}"[: 6 if compact else 8], slot, now, compact)
        return self._peers[sender]

    def _open(self, peer: Peer, packet: Packet | Frame, header: Header | None, now: int) -> Contents:
        """Return what it says, on this robot's clock. What can be refused without decoding it is refused first."""
        if isinstance(packet, Packet):
            self._check_stamp(peer, packet.stamp, now)
            _check_rate(peer, packet.stamp, min(len(packet.tracks), MAX_COST // 4), now)
            return _decode(packet)
        assert header is not None
        _check_rate(peer, header.stamp, 0, now)
        said = (contents := _decode(packet)).estimates
        if not peer.tracks.admit(now, len(said.id)):
            raise _flood()
        stamp = self._on_own_clock(peer, header, now, slowest(contents.terms, self._history))
        if stamp < now - (LONGEST_DELAY if contents.terms else self._history):
            late = f"its frames come {(now - stamp) / SECOND:.1f} s late; raise tracking.history, or lower its budget"
            raise _RefusedError("late packet", late)
        return contents._replace(stamp=stamp, estimates=said._replace(seen=said.seen + (stamp - header.stamp)))

    def _on_own_clock(self, peer: Peer, header: Header, now: int, delay: int) -> int:
        clock = peer.clocks.pop(header.session) if header.session in peer.clocks else Clock()
        peer.clocks[header.session], clock.slowest = clock, delay
        if len(peer.clocks) > _SESSIONS:
            del peer.clocks[next(iter(peer.clocks))]
        back = header.lag.lag if header.lag and header.lag.peer == self._identity >> 8 else None
        before, stamp = clock.offset, clock.hear(header, now, back)
        if clock.offset - before > CLOCK_JUMP:  # Its tracks have aged by as much, so it needs them announced again.
            self.joined_at = now
        return stamp

    def _check_stamp(self, peer: Peer, stamp: int, now: int) -> None:
        lead = stamp - now
        if lead > _SKEW:
            problem = f"has a clock {lead / SECOND:.1f} s ahead of this one; synchronize the clocks, with chrony say"
            if lead > MAX_LEAD:
                raise _RefusedError("future packet", problem)
            peer.problem = now, problem
        elif lead < -self._history or stamp <= 0:
            raise _RefusedError(
                "late packet",
                f"is {-lead / SECOND:.1f} s behind: its clock is skewed, or the link is slower than tracking.history",
            )

    def _follow(self, peer: Peer, envelope: Envelope, stamp: int, now: int) -> int:
        """Place the packet in its sender's session, and return the session's serial."""
        session, number = peer.session, envelope.session
        if session is None or session.number != number:
            if session is not None:
                if number in peer.retired and stamp >= session.first_stamp and now - session.stamp < _ACTIVE:
                    raise _RefusedError("duplicate identity", "is the name of two nodes; give each its own name")
                if stamp < session.stamp:
                    peer.retired.append(number)
                    raise _RefusedError("late packet", "")
                peer.retired.append(session.number)
            self._sessions, self.joined_at = self._sessions + 1, now
            session = peer.session = Session(number, self._sessions, stamp, stamp, envelope.sequence)
        elif envelope.header and session.was_cut_off(envelope.sequence, stamp):
            self.joined_at = now  # It has probably lost this robot's tracks too.
        if not (session.accept_frame if envelope.header else session.accept_packet)(envelope.sequence, stamp):
            raise _RefusedError("repeated packet", "")
        return session.serial


def _check_rate(peer: Peer, stamp: int, tracks: int, now: int) -> None:
    new = stamp not in peer.recent_stamps
    if not (peer.packets.admit(now) and peer.tracks.admit(now, tracks) and peer.stamps.admit(now, new)):
        raise _flood()
    if new:
        peer.recent_stamps.append(stamp)


def _flood() -> _RefusedError:
    return _RefusedError("flood", "sends far too often, and is ignored until it stops; restart it")


def _decode(packet: Packet | Frame) -> Contents:
    try:
        return frames.unpack(packet) if isinstance(packet, Frame) else format1.unpack(packet)
    except ValueError as error:
        raise _RefusedError("malformed packet", f"sent a malformed packet: {error}") from None
