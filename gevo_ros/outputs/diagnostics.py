"""The content of `/diagnostics`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Final, NamedTuple

from gevo_ros.inputs.health import RECENT, Health
from gevo_ros.inputs.transforms import TransformBuffer
from gevo_ros.values import SECOND, PeerStatus, Status

OK: Final = 0
WARN: Final = 1
ERROR: Final = 2
_BLINDING: Final = frozenset(("no transform", "no pose", "unsupported type", "zero stamp"))
"""Reasons for a drop that mean an input is of no use until someone acts."""
_POOR_LINK: Final = 0.5
"""The share of lost packets from which a peer gets a warning."""


class Diagnostic(NamedTuple):
    """One `diagnostic_msgs/DiagnosticStatus`."""

    name: str
    level: int
    message: str
    values: dict[str, str]


def _counts(drops: Mapping[str, int]) -> dict[str, str]:
    return {f"dropped: {reason}": str(count) for reason, count in sorted(drops.items())}


def of_topic(role: str, health: Health, now: int, *, steady: bool) -> Diagnostic:
    """Describe an input or the pose topic. Only a `steady` one is expected to keep coming."""
    faults, silence = health.faults(now), health.silence(now)
    values = {"rate (Hz)": f"{health.rate(now):.1f}", "messages": str(health.messages), **_counts(health.drops)}
    if faults:
        level, message = WARN if _BLINDING.isdisjoint(faults) else ERROR, "; ".join(faults.values())
    elif silence is None:
        level, message = WARN, "no message yet; check the topic's name and type"
    elif steady and silence > RECENT / SECOND:
        level, message = WARN, f"no message for {silence:.0f} s"
    else:
        level, message = OK, "ok"
    return Diagnostic(f"{role} {health.topic}", level, message, values)


def of_transforms(buffer: TransformBuffer, held: int, now: int) -> Diagnostic:
    """Describe the transforms that were refused, and count the messages that wait for one."""
    values = {"messages waiting": str(held), **_counts(buffer.drops)}
    if buffer.refusal is not None and now - buffer.refusal[0] <= RECENT:
        return Diagnostic("transforms", WARN, buffer.refusal[1], values)
    return Diagnostic("transforms", OK, "ok", values)


def of_agent(status: Status, drops: Mapping[str, int], budget: float) -> Iterator[Diagnostic]:
    """Describe the tracker, the link and each peer."""
    values = {"tracks": str(status.tracks), **_counts(drops)}
    yield Diagnostic("tracking", WARN if status.problems else OK, "; ".join(status.problems) or "ok", values)
    values = {
        "bytes per second": f"{status.bytes_per_second:.0f}",
        "budget (bytes per second)": f"{budget:.0f}" if budget else "no limit",
        "bytes sent": str(status.bytes_sent),
        "peers": str(len(status.peers)),
    }
    yield Diagnostic("link", OK, f"{status.bytes_per_second:.0f} B/s" + (f" of {budget:.0f}" if budget else ""), values)
    yield from map(_of_peer, status.peers)


def _of_peer(peer: PeerStatus) -> Diagnostic:
    problem = peer.problem or (f"{peer.loss:.0%} of its packets are lost" if peer.loss >= _POOR_LINK else "")
    values = {"age (s)": f"{peer.age:.1f}", "loss": f"{peer.loss:.2f}"}
    if peer.offset is not None:
        x, y, heading = peer.offset
        values |= {
            "offset x (m)": f"{x:.2f}",
            "offset y (m)": f"{y:.2f}",
            "offset heading (deg)": f"{math.degrees(heading):.2f}",
        }
    figures = {
        "shift (m)": peer.shift,
        "shift deviation (m)": peer.shift_deviation,
        "clock offset (s)": peer.clock_offset,
    }
    values |= {name: f"{figure:.3f}" for name, figure in figures.items() if figure is not None}
    return Diagnostic(f"peer {peer.name}", WARN if problem else OK, problem or "ok", values)
