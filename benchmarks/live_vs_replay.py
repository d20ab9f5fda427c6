"""Scores a stretch of a bag through live nodes, one process each, and through replay. They should agree within 10%."""

import argparse
import posixpath
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from gevo_ros.bags.clock import Timeline
from gevo_ros.bags.reader import Recording
from gevo_ros.bags.replay import Replay
from gevo_ros.evaluation.scores import GRACE, Scores
from gevo_ros.evaluation.trial import measure
from gevo_ros.nodes.embedded import prepare
from gevo_ros.nodes.launching import fleet_nodes
from gevo_ros.nodes.processes import Processes, private_domain, private_port, reserve_domain
from gevo_ros.parameters.blocks import read_fleet
from gevo_ros.transports.simulated import Radio

_ROOT = Path(__file__).parents[1]
_PATIENCE = 60.0
_TOLERANCE = 0.1
_FEW_FALSE = 0.05
"""False tracks a frame. Below this they are a handful of events, so the tolerance is a share of this instead."""


def replayed(bag: Path, params: Path, start: float, duration: float, transport: str = "topic") -> Scores:
    """Return the scores of `gevo replay`."""
    blocks = read_fleet(params, [f"link.transport={transport}"])
    with Recording([bag]) as recording:
        return measure(Replay(recording, blocks, Radio(), start, duration).run(), len(blocks)).scores


def live(
    bag: Path, params: Path, start: float, duration: float, rate: float | None, transport: str = "topic"
) -> Scores:
    """Return the scores of what the nodes publish. On udp each has its own ROS domain.

    `gevo play` feeds them at `rate`. With None they are fed in lockstep, as fast as the slowest can follow.

    Raises:
        RuntimeError: A node did not start, failed, or logged an error, such as that its link is down.
    """
    prepare()
    from gevo_ros.evaluation.live import Recorder, score
    from gevo_ros.nodes.port import Port

    specs = fleet_nodes(params)
    with private_domain() as common, private_port() as udp, Processes() as processes, ExitStack() as cleanup:
        parameters = {"use_sim_time": True, "link.transport": transport, "link.address": f"127.255.255.255:{udp}"}
        domains = [cleanup.enter_context(reserve_domain()) if transport == "udp" else common for _ in specs]
        for spec, domain in zip(specs, domains, strict=True):
            processes.node(spec.executable, spec.namespace, parameters, file=params, name=spec.name, domain=domain)
        ports = {domain: cleanup.enter_context(Port("recorder", domain=domain)) for domain in set(domains)}
        recorders = [
            Recorder(
                port, [spec.namespace.strip("/") for spec, own in zip(specs, domains, strict=True) if own == domain]
            )
            for domain, port in ports.items()
        ]
        _wait(
            list(ports.values()),
            _PATIENCE,
            lambda: all(port.node.count_subscribers("/clock") == domains.count(d) for d, port in ports.items()),
        )
        if rate is None:
            names = [f"/{spec.namespace.strip('/')}/{spec.name}".replace("//", "/") for spec in specs]
            _feed(bag, params, start, duration, dict(zip(names, (ports[d] for d in domains), strict=True)))
        else:
            options = [f"--start={start}", f"--duration={duration}", f"--rate={rate}"]
            options += [f"--domain={domain}" for domain in ports]
            player = processes.start("gevo_ros.cli", "play", str(bag.resolve()), *options)
            _wait(list(ports.values()), 2 * duration / rate + _PATIENCE, lambda: not player.running)
        for process in processes.started:
            process.popen.terminate()
        for process in processes.started:
            if process.stop() or "Traceback" in process.output or "[ERROR]" in process.output:
                raise RuntimeError(f"a process failed:\n{process.output}")
    return score(recorders[0].truth, {name: tracks for each in recorders for name, tracks in each.tracks.items()})


def _feed(bag: Path, params: Path, start: float, duration: float, nodes: Mapping[str, Any]) -> None:
    """Play a stretch in lockstep to the nodes of these names, each on its port, once all have subscribed."""
    from benchmarks.lockstep import TICK, Follower, advance
    from gevo_ros.nodes.player import advertise

    ports = list(dict.fromkeys(nodes.values()))
    with Recording([bag]) as recording:
        topics = {name: topic.type for name, topic in recording.topics.items() if topic.count}
        publishers = advertise(ports, topics)
        followers = [Follower(port, name) for name, port in nodes.items()]
        inputs = [posixpath.join(b.namespace, topic) for b in read_fleet(params) for topic in b.settings.inputs]
        inputs = [topic for topic in inputs if topic in publishers]
        _wait(ports, _PATIENCE, lambda: all(any(p.get_subscription_count() for p in publishers[t]) for t in inputs))
        now = 0
        for arrival, record in Timeline(recording, inputs, start, duration).read(publishers):
            while now < arrival:
                advance(followers, now := now + TICK if now else arrival)
            for publisher in publishers[record.topic]:
                publisher.publish(bytes(record.data))
    for later in range(now + TICK, now + 2 * GRACE, TICK):
        advance(followers, later)


def _wait(ports: Sequence[Any], seconds: float, until: Callable[[], bool]) -> None:
    deadline = time.monotonic() + seconds
    while not until():
        if time.monotonic() > deadline:
            raise RuntimeError(f"the nodes did not start, or the player did not finish, within {seconds:g} s")
        for port in ports:
            port.wait(0.02)


def main() -> int:
    """Print both sets of scores, and return 1 if they differ by more than the tolerance."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bag", type=Path, nargs="?", default=_ROOT.parent / "shared/data/mrclam6")
    parser.add_argument("--params", type=Path, default=_ROOT / "config/mrclam.yaml")
    parser.add_argument("--start", type=float, default=0.0, help="seconds into the bag")
    parser.add_argument("--duration", type=float, default=120.0, help="seconds of the bag")
    parser.add_argument("--rate", type=float, default=1.0, help="times real time")
    parser.add_argument("--lockstep", dest="rate", action="store_const", const=None, help="in place of a rate")
    parser.add_argument("--transport", choices=("topic", "udp"), default="topic")
    options = parser.parse_args()
    if not options.bag.exists():
        parser.error(f"there is no bag at {options.bag}; name one that has /truth")
    stretch = (options.bag, options.params, options.start, options.duration)
    offline, online = replayed(*stretch, options.transport), live(*stretch, options.rate, options.transport)
    print(f"{'':8}{'replay':>10}{'live':>10}{'differ':>9}")
    agree = True
    for name in ("frames", "gospa", "held", "rmse", "false"):
        expected, found = getattr(offline, name), getattr(online, name)
        difference = (found - expected) / max(expected, _FEW_FALSE if name == "false" else 1e-9)
        agree &= abs(difference) <= _TOLERANCE
        print(f"{name:8}{expected:10.4g}{found:10.4g}{difference:+9.1%}")
    print(f"Live nodes {'agree' if agree else 'DISAGREE'} with replay, to a tolerance of {_TOLERANCE:.0%}.")
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main())
