"""Who is on the link: admits or refuses each packet, and keeps each peer's session, loss and faults."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass, field

from gevo_ros.limits import MAX_LEAD, MAX_PACKET_RATE, MAX_PEERS, MAX_STAMP_RATE, MAX_TRACK_RATE, REPORTED
from gevo_ros.values import NEVER, SECOND, Packet, PeerStatus
from gevo_ros.wire.costs import MAX_COST
from gevo_ros.wire.estimates import Contents
from gevo_ros.wire.format1 import RULE_SHIFT, RULES, SELECTIVE, VERSION, unpack
from gevo_ros.wire.profile import MAX_NAME, Profile, identity

_FORGET = 60 * SECOND
"""A peer that has been silent for this long has left."""
_ACTIVE = 5 * SECOND
"""One that has spoken within this time is taken to be sending."""
_SETTLE = 2 * SECOND
"""After a loss or a join, the fleet is not taken to have heard the same things for this long."""
_SKEW = SECOND // 10
_WINDOW = 2048
"""Sequence numbers remembered."""
_LOSS_WINDOW = 100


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
class Session:
    """One run of a peer, from start to restart."""

    number: int
    serial: int
    """Unique among all the sessions that this agent has met, which makes their track ids unique too."""
    first_stamp: int
    stamp: int
    sequence: int
    received: int = 0
    """Bit i is set if packet `sequence` - i has come."""

    def accept(self, packet: Packet) -> int | None:
        """Return how many packets were skipped before this one, or None if it is a repeat."""
        ahead = (packet.sequence - self.sequence + 2**15) % 2**16 - 2**15
        if ahead > 0 or packet.stamp > self.stamp or not self.received:
            gap = ahead if 0 < ahead < _WINDOW else _WINDOW
            skipped = gap - 1 if self.received else 0
            self.received = (self.received << gap | 1) % 2**_WINDOW
            self.sequence, self.stamp = packet.sequence, max(packet.stamp, self.stamp)
            return skipped
        if -ahead >= _WINDOW or self.received >> -ahead & 1:
            return None
        self.received |= 1 << -ahead
        return 0

    @property
    def loss(self) -> float:
        """The share of recent packets that are missing."""
        span = min(self.received.bit_length(), _LOSS_WINDOW)
        return 1.0 - (self.received % 2**span).bit_count() / span if span else 0.0


@dataclass
class Peer:
    """Another agent, as far as its packets tell."""

    name: str
    slot: int
    """Its column in the track table."""
    heard_at: int
    session: Session | None = None
    selective: bool = False
    problem: tuple[int, str] = (NEVER, "")
    retired: deque[int] = field(default_factory=lambda: deque(maxlen=4))
    packets: _Bucket = field(default_factory=lambda: _Bucket(MAX_PACKET_RATE))
    stamps: _Bucket = field(default_factory=lambda: _Bucket(MAX_STAMP_RATE))
    tracks: _Bucket = field(default_factory=lambda: _Bucket(MAX_TRACK_RATE))
    recent_stamps: deque[int] = field(default_factory=lambda: deque(maxlen=2 * MAX_STAMP_RATE))


class _RefusedError(Exception):
    """A packet is dropped. The arguments are the reason to count, and what to report about the peer, if anything."""


class Peers:
    """The peers of one agent."""

    def __init__(self, profile: Profile, names: tuple[str, ...], history: int, drops: Counter[str]) -> None:
        self._profile, self._history, self._drops = profile, history, drops
        self._frame = identity(profile.frame) % 2**16
        self._identity = identity(profile.name)
        self._names = {identity(name): name.strip("/") for name in names}
        self._peers: dict[int, Peer] = {}
        self._sessions = 0
        self._next_sweep = NEVER
        self.joined_at = NEVER
        """When a peer last joined or restarted."""
        self._unsettled: tuple[int, str] = (NEVER, "")

    def admit(self, packet: Packet, now: int) -> tuple[int, int, Contents] | None:
        """Return the sender's slot, its session's serial and what it says; or count why the packet is dropped."""
        if self._profile.listens_to and packet.sender not in self._profile.listens_to:
            return None
        peer = self._peers.get(packet.sender) or self._meet(packet.sender, now)
        if peer is None:
            self._drops["too many peers"] += 1
            return None
        peer.heard_at = now
        if packet.names and packet.sender not in self._names:
            _learn_name(peer, packet)
        try:
            self._check_compatible(packet)
            self._check_stamp(peer, packet, now)
            self._check_rate(peer, packet, now)
            contents = _decode(packet)
            serial = self._follow(peer, packet, now)
        except _RefusedError as refusal:
            reason, problem = refusal.args
            self._drops[reason] += 1
            if problem:
                peer.problem = now, problem
            return None
        peer.selective = bool(packet.flags & SELECTIVE)
        return peer.slot, serial, contents

    def forget_departed(self, now: int) -> None:
        """Free the slots of peers that have long been silent."""
        if now >= self._next_sweep:
            self._next_sweep = now + SECOND
            self._peers = {sender: peer for sender, peer in self._peers.items() if now - peer.heard_at < _FORGET}

    def doubt(self, now: int) -> str:
        """Return why the fleet cannot be taken to have heard the same packets lately; empty if it can."""
        since, reason = self._unsettled
        return reason if now - since < _SETTLE else ""

    def any_selective(self) -> bool:
        """Return whether some peer listens to only part of the fleet."""
        return any(peer.selective for peer in self._peers.values())

    def place(self, now: int) -> float:
        """Return this agent's place, from 0 to 1, in the order of those who are sending; a guess until it hears one."""
        senders = [sender for sender, peer in self._peers.items() if now - peer.heard_at < _ACTIVE]
        if not senders:
            return self._identity / 2**32
        return sum(sender < self._identity for sender in senders) / (len(senders) + 1)

    def loss(self) -> float:
        """Return the mean share of packets lost on the way here, as a guess at the loss on the way out."""
        losses = [peer.session.loss for peer in self._peers.values() if peer.session]
        return sum(losses) / len(losses) if losses else 0.0

    def names(self) -> dict[int, str]:
        """Return the name of the peer in each slot."""
        return {peer.slot: peer.name for peer in self._peers.values()}

    def status(self, now: int, verdicts: Mapping[int, str]) -> tuple[PeerStatus, ...]:
        """Report on each peer, given what is wrong with the estimates of some sessions."""
        return tuple(
            PeerStatus(
                peer.name,
                (now - peer.heard_at) / SECOND,
                peer.session.loss if peer.session else 0.0,
                peer.problem[1]
                if now - peer.problem[0] < REPORTED
                else verdicts.get(peer.session.serial if peer.session else -1, ""),
            )
            for peer in sorted(self._peers.values(), key=lambda peer: peer.name)
        )

    def _meet(self, sender: int, now: int) -> Peer | None:
        if len(self._peers) >= MAX_PEERS:
            return None
        slot = min(set(range(MAX_PEERS)) - {peer.slot for peer in self._peers.values()})
        self._peers[sender] = Peer(self._names.get(sender, f"{sender:08x}"), slot, now)
        return self._peers[sender]

    def _check_rate(self, peer: Peer, packet: Packet, now: int) -> None:
        new, tracks = packet.stamp not in peer.recent_stamps, min(len(packet.tracks), MAX_COST // 4)
        if not (peer.packets.admit(now) and peer.tracks.admit(now, tracks) and peer.stamps.admit(now, new)):
            raise _RefusedError("flood", "sends far too often, and is ignored until it stops; restart it")
        if new:
            peer.recent_stamps.append(packet.stamp)

    def _check_compatible(self, packet: Packet) -> None:
        ours, rule = self._profile, RULES[packet.flags >> RULE_SHIFT & 3]
        if packet.version != VERSION:
            problem = f"uses format version {packet.version}, not {VERSION}; install the same release everywhere"
        elif (packet.dimensions, packet.order) != (ours.dimensions, ours.order):
            theirs = _model(packet.dimensions, packet.order)
            problem = f"uses the motion model {theirs}, not {_model(ours.dimensions, ours.order)}; set model.* alike"
        elif packet.frame != self._frame:
            problem = f"tracks in another world frame than {ours.frame}; set world_frame alike"
        elif rule != ours.fusion and rule != "ci" and (rule != "le" or ours.fusion == "ci"):
            problem = f"uses the fusion rule {rule}, whose covariances {ours.fusion} cannot trust; set fusion alike"
        else:
            return
        raise _RefusedError("incompatible peer", problem)

    def _check_stamp(self, peer: Peer, packet: Packet, now: int) -> None:
        lead = packet.stamp - now
        if lead > _SKEW:
            problem = f"has a clock {lead / SECOND:.1f} s ahead of this one; synchronize the clocks, with chrony say"
            if lead > MAX_LEAD:
                raise _RefusedError("future packet", problem)
            peer.problem = now, problem
        elif lead < -self._history or packet.stamp <= 0:
            raise _RefusedError(
                "late packet",
                f"is {-lead / SECOND:.1f} s behind: its clock is skewed, or the link is slower than tracking.history",
            )

    def _follow(self, peer: Peer, packet: Packet, now: int) -> int:
        """Place the packet in its sender's session, and return the session's serial."""
        session = peer.session
        if session is None or session.number != packet.session:
            if session is not None:
                if (
                    packet.session in peer.retired
                    and packet.stamp >= session.first_stamp
                    and now - session.stamp < _ACTIVE
                ):
                    raise _RefusedError("duplicate identity", "is the name of two nodes; give each its own name")
                if packet.stamp < session.stamp:
                    peer.retired.append(packet.session)
                    raise _RefusedError("late packet", "")
                peer.retired.append(session.number)
            self._sessions, self.joined_at = self._sessions + 1, now
            session = peer.session = Session(
                packet.session, self._sessions, packet.stamp, packet.stamp, packet.sequence
            )
            self._unsettled = now, f"{peer.name} has just joined"
        skipped = session.accept(packet)
        if skipped is None:
            raise _RefusedError("repeated packet", "")
        if skipped:
            self._unsettled = now, f"packets from {peer.name} were lost"
        elif RULES[packet.flags >> RULE_SHIFT & 3] != self._profile.fusion:
            self._unsettled = now, f"{peer.name} uses another fusion rule"
        return session.serial


def _learn_name(peer: Peer, packet: Packet) -> None:
    """Take the name even from a packet that is then refused, if its checksum proves it or it was cut to fit."""
    raw = packet.names[: MAX_NAME + 1].split(b"\0")[0]
    name = raw.decode(errors="replace")
    if (name and identity(name) == packet.sender) or (MAX_NAME - 4 < len(raw) <= MAX_NAME and name.isprintable()):
        peer.name = name


def _decode(packet: Packet) -> Contents:
    try:
        return unpack(packet)
    except ValueError as error:
        raise _RefusedError("malformed packet", f"sent a malformed packet: {error}") from None


def _model(dimensions: int, order: int) -> str:
    return f"{dimensions}-D " + {2: "cv", 3: "ca"}.get(order, f"of order {order}")
