"""Trials of real nodes on radio links, each node on a ROS domain of its own. The exit code is 1 if a target is missed.

broadcast  five nodes on UDP broadcasts on loopback: what each sends, counted from outside, against its budget
serial     three nodes on a simulated half-duplex channel: their picture against replay, and an unplugged device
clocks     four nodes on UDP whose clocks are 2 s, an hour and 50 years apart, against the same with one clock
"""

from __future__ import annotations

import argparse
import secrets
import socket
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Final, NamedTuple

from gevo_ros.bags.events import Truth
from gevo_ros.demo.air import Air
from gevo_ros.evaluation.scores import Scores
from gevo_ros.evaluation.simulator import START, Scene
from gevo_ros.evaluation.trial import measure, run_scene
from gevo_ros.nodes.embedded import prepare
from gevo_ros.nodes.processes import private_port
from gevo_ros.parameters.names import settings_from
from gevo_ros.values import SECOND

SCENE: Final = Scene(agents=3, targets=12, noise=0.3, spacing=25.0)
UDP_BUDGET: Final = 1000.0
SERIAL_BUDGET: Final = 500.0
CLOCKS: Final = (0, 2 * SECOND, 3600 * SECOND, -50 * 31_557_600 * SECOND)
FLEET: Final[dict[str, object]] = {"model.noise": SCENE.noise, "link.format": 3}
_BROADCAST: Final = "127.255.255.255"
_UDP_AND_IP: Final = 28


class Serial(NamedTuple):
    """How three nodes did on a half-duplex channel of 2,000 B/s that damages one byte in 2,000."""

    live: Scores
    replay: Scores
    """Of the same stretch of the scene on the same budget, over a link with no delay and no loss."""
    written: float
    """The most bytes a second from one node."""
    collided: float
    """Share of all bytes."""
    complaint: str
    """What the diagnostics said while the device was unplugged."""
    recovery: float
    """Seconds from plugging it in until every robot's tracks were shared again."""


def broadcast(seconds: float, *, wire: int = 3, keyed: bool = True, lockstep: bool = False) -> list[float]:
    """Return the bytes a second, with UDP's and IP's headers, that a socket on the port gets from each sender."""
    from benchmarks.live_fleet import live_fleet

    scene = replace(SCENE, agents=5)
    with (
        udp(keyed=keyed) as (port, link),
        live_fleet(scene, [link | {"link.format": wire}] * 5, lockstep=lockstep) as fleet,
        tapped(port) as datagrams,
    ):
        sent: Counter[object] = Counter()

        def count() -> None:
            for source, size in datagrams():
                sent[source] += size

        start = fleet.now
        fleet.wait(seconds, count)
        count()
        return [total / fleet.since(start) for total in sent.values()]


def serial(seconds: float, settling: float = 10.0, budget: float = SERIAL_BUDGET, *, lockstep: bool = False) -> Serial:
    """Measure for so long, then unplug one radio until its robot has lost its peers, and plug it in again."""
    from benchmarks.live_fleet import PATIENCE, live_fleet

    link = FLEET | {"link.transport": "serial", "link.bytes_per_second": budget}
    with (
        Air(3) as air,
        live_fleet(SCENE, [link | {"link.address": air.address(i)} for i in range(3)], lockstep=lockstep) as fleet,
    ):
        fleet.wait(settling)
        before, collided, start = list(air.written), air.collided, fleet.now
        live, steps = fleet.measure(seconds)
        written = [after - earlier for after, earlier in zip(air.written, before, strict=True)]
        rate, share = max(written) / fleet.since(start), (air.collided - collided) / sum(written)
        air.unplug(0)
        robot = fleet.members[0]
        fleet.wait(PATIENCE, lambda: robot.status("link").get("state") == "down" and not fleet.helped(robot))
        complaint, plugged = robot.status("link")["message"], fleet.now
        air.plug(0)
        recovered = fleet.wait(PATIENCE, fleet.shared)
        recovery = fleet.since(plugged) if recovered else float("inf")
    return Serial(live, replayed(SCENE, link, steps), rate, share, complaint, recovery)


def clocks(
    seconds: float, offsets: Sequence[int], settling: float = 10.0, *, lockstep: bool = False
) -> tuple[Scores, Scores, dict[str, str]]:
    """Return the live scores, those of replay with one clock, and what the first robot says of the last."""
    from benchmarks.live_fleet import live_fleet

    scene = replace(SCENE, agents=len(offsets))
    with udp(keyed=False) as (_, link), live_fleet(scene, [link] * len(offsets), offsets, lockstep=lockstep) as fleet:
        fleet.wait(settling)
        live, steps = fleet.measure(seconds)
        report = fleet.members[0].status(f"peer {fleet.members[-1].name}")
    return live, replayed(scene, link, steps), report


def replayed(scene: Scene, parameters: Mapping[str, object], steps: range) -> Scores:
    """Return the scores over some steps of a scene, in simulated time."""
    settings = [settings_from(parameters, namespace=f"/robot{i + 1}", node="tracker") for i in range(scene.agents)]
    scene = replace(scene, seconds=steps.stop / scene.rate)
    first = START + int(steps.start / scene.rate * SECOND)
    events = (event for event in run_scene(scene, settings) if not isinstance(event, Truth) or event.stamp >= first)
    return measure(events, scene.agents).scores


@contextmanager
def udp(*, keyed: bool) -> Iterator[tuple[int, dict[str, object]]]:
    """Yield a private port, and the parameters of a node that broadcasts to it on loopback."""
    with private_port() as port, tempfile.TemporaryDirectory(prefix="gevo_") as folder:
        (key := Path(folder, "fleet.key")).write_text(secrets.token_hex())
        link = {"transport": "udp", "address": f"{_BROADCAST}:{port}", "bytes_per_second": UDP_BUDGET}
        link["key_file"] = str(key) if keyed else ""
        yield port, FLEET | {f"link.{name}": value for name, value in link.items()}


@contextmanager
def tapped(port: int) -> Iterator[Callable[[], list[tuple[object, int]]]]:
    """Yield what returns the source of each datagram since its last call, and its size with UDP's and IP's headers."""
    with socket.socket(type=socket.SOCK_DGRAM) as tap:

        def datagrams() -> list[tuple[object, int]]:
            found: list[tuple[object, int]] = []
            with suppress(BlockingIOError):
                for _ in range(10_000):
                    data, source = tap.recvfrom(2**16, socket.MSG_DONTWAIT)
                    found.append((source, len(data) + _UDP_AND_IP))
            return found

        tap.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        tap.bind((_BROADCAST, port))
        yield datagrams


def _broadcast(seconds: float) -> dict[str, bool]:
    rates = broadcast(seconds)
    print(f"Five keyed nodes on a budget of {UDP_BUDGET:,.0f} B/s sent {min(rates):,.0f} to {max(rates):,.0f} B/s.")
    return {"five senders within 1.05 of the budget": len(rates) == 5 and max(rates) <= 1.05 * UDP_BUDGET}


def _serial(seconds: float) -> dict[str, bool]:
    live, replay, written, collided, complaint, recovery = serial(seconds)
    print(
        f"On a budget of {SERIAL_BUDGET:g} B/s a node wrote up to {written:.0f}, and {collided:.1%} of bytes collided."
    )
    print(f"  held {live.held:.3f}; RMSE {live.rmse:.3f} m, against {replay.rmse:.3f} m in replay")
    print(f"  unplugged: {complaint}\n  one picture {recovery:.1f} s after plugging it in")
    return {
        "0.97 of the targets held": live.held >= 0.97,
        "error within 20% of replay": live.rmse <= 1.2 * replay.rmse,
        "recovery from an unplugged device": recovery < float("inf"),
    }


def _clocks(seconds: float) -> dict[str, bool]:
    ratios = []
    for name, offsets in (("one clock", [0] * len(CLOCKS)), ("four clocks", CLOCKS)):
        live, replay, report = clocks(seconds, offsets)
        ratios.append(live.rmse / replay.rmse)  # The two runs do not cover quite the same stretch of the scene.
        print(f"With {name}: held {live.held:.3f}; RMSE {live.rmse:.3f} m, against {replay.rmse:.3f} m in replay")
        print(f"  robot1 on robot4: {report}")
    return {"error within 10% of that with one clock": ratios[1] <= 1.1 * ratios[0]}


def main() -> int:
    """Run the trials, and return the exit code."""
    trials = {"broadcast": _broadcast, "serial": _serial, "clocks": _clocks}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", choices=list(trials), help="run one trial")
    parser.add_argument("--seconds", type=int, default=60, choices=range(2, 1801), metavar="S", help="of each")
    options = parser.parse_args()
    prepare()
    missed = []
    for name in [options.only] if options.only else trials:
        missed += [target for target, met in trials[name](options.seconds).items() if not met]
    print(f"MISSED: {'; '.join(missed)}" if missed else "All targets were met.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
