"""What a packet of any format says before its estimates, and whether this robot can use those."""

from __future__ import annotations

from typing import NamedTuple

from gevo_ros.values import Frame, Packet
from gevo_ros.wire import format1
from gevo_ros.wire.header import SESSIONS, Header, unpack_header, world_check
from gevo_ros.wire.profile import MAX_NAME, RULES, Profile, identity


class Envelope(NamedTuple):
    """The fields that all formats share."""

    sender: int
    """An identity. A frame tells only its upper 24 bits, and the rest are zero."""
    session: int
    sequence: int
    selective: bool
    decorrelated: bool
    fusion: str
    name: bytes
    conflict: str
    """Why this robot cannot use the sender's estimates, and the remedy; empty if it can."""
    header: Header | None
    """Of a frame."""

    def is_from(self, sender: int) -> bool:
        """Return whether the robot with this identity may have sent it."""
        return self.sender >> 8 == sender >> 8 if self.header else self.sender == sender

    def is_of(self, session: int) -> bool:
        """Return whether it may belong to the session with this number."""
        return self.session == (session % SESSIONS if self.header else session)

    @property
    def proven_name(self) -> str:
        """The sender's name, if its checksum proves it or it was cut to fit; else empty."""
        name = self.name.decode(errors="replace")
        cut = MAX_NAME - 4 < len(self.name) <= MAX_NAME and name.isprintable()
        return name if name and (cut or self.is_from(identity(name))) else ""


def envelope_of(packet: Packet | Frame, ours: Profile) -> Envelope:
    """Read the envelope.

    Raises:
        ValueError: It is a frame whose header cannot be read.
    """
    if isinstance(packet, Frame):
        header, _ = unpack_header(packet.data)
        same_world = header.world == world_check(ours.frame)
        return Envelope(
            sender=header.sender << 8,
            session=header.session,
            sequence=header.sequence,
            selective=header.selective,
            decorrelated=header.decorrelated,
            fusion=header.fusion,
            name=header.greeting.name if header.greeting else b"",
            conflict=_conflict(ours, (header.dimensions, header.order), same_world, header.fusion),
            header=header,
        )
    rule, same_world = RULES[packet.flags >> format1.RULE_SHIFT & 3], packet.frame == identity(ours.frame) % 2**16
    return Envelope(
        sender=packet.sender,
        session=packet.session,
        sequence=packet.sequence,
        selective=bool(packet.flags & format1.SELECTIVE),
        decorrelated=bool(packet.flags & format1.DECORRELATED),
        fusion=rule,
        name=packet.names[: MAX_NAME + 1].split(b"\0")[0],
        conflict=_conflict(ours, (packet.dimensions, packet.order), same_world, rule)
        if packet.version == format1.VERSION
        else f"uses format version {packet.version}, not {format1.VERSION}; install the same release everywhere",
        header=None,
    )


def _conflict(ours: Profile, model: tuple[int, int], same_world: bool, rule: str) -> str:
    if model != (ours.dimensions, ours.order):
        return f"uses the motion model {_model(*model)}, not {_model(ours.dimensions, ours.order)}; set model.* alike"
    if not same_world:
        return f"tracks in another world frame than {ours.frame}; set world_frame alike"
    if rule != ours.fusion and rule != "ci" and (rule != "le" or ours.fusion == "ci"):
        return f"uses the fusion rule {rule}, whose covariances {ours.fusion} cannot trust; set fusion alike"
    return ""


def _model(dimensions: int, order: int) -> str:
    return f"{dimensions}-D " + {2: "cv", 3: "ca"}.get(order, f"of order {order}")
