"""Runs five tracker nodes on five hosts, made of network namespaces, on the udp or topic link. It needs root.

First it counts their packets on a clean network. Then it drops 30% of all frames, and in each round cuts the fleet in
two for 10 s, and kills and restarts a node. The exit code is 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import permutations
from typing import Final, NamedTuple

import numpy as np

from benchmarks.network_hosts import Network, network, obstacle
from benchmarks.network_record import SCENE, Record, longest_pause, name_of, one_picture, seconds_to_picture
from gevo_ros.nodes.embedded import prepare
from gevo_ros.nodes.processes import Process, Processes, private_domain
from gevo_ros.numerics.arrays import Floats
from gevo_ros.parameters.blocks import read_fleet
from gevo_ros.resources import resource
from gevo_ros.values import SECOND

HOSTS: Final = range(SCENE.agents)
PARAMETERS: Final = resource("config") / "demo.yaml"
LOSS: Final = 0.3
BUDGET: Final = read_fleet(PARAMETERS)[0].settings.link.bytes_per_second
_PORT: Final = 47600
_RECOVERY: Final = {"udp": 3.0, "topic": 5.0}
"""Seconds within which there must be one picture again. DDS has to discover its peers first."""
_PATIENCE: Final = 40.0
_MAX_ROUNDS: Final = 20


class Traffic(NamedTuple):
    """Bytes a second of IP packets, shape (senders, listeners of each), and by each node's own count, (senders, 1)."""

    estimates: Floats
    discovery: Floats
    own: Floats
    everything: Floats
    """Shape (senders,): all that each host put on the network."""


class Round(NamedTuple):
    """Seconds until every node had the whole picture again."""

    healed: float
    """From the end of the partition."""
    restarted: float
    """From the restarted node's first output."""


class Trial:
    """The running fleet. Get one from `trial`. Its methods raise `RuntimeError` if a process has died."""

    def __init__(self, hosts: Network, processes: Processes, transport: str, *, profile: bool) -> None:
        self.hosts = hosts
        self._transport, self._profile = transport, profile
        self._processes = processes
        self._start = time.time_ns()
        self._record = Record(self._start)
        self._outages: list[list[int]] = [[] for _ in HOSTS]
        """For each host, the times of each kill and of the first output after it."""
        self._nodes = [self._node(host) for host in HOSTS]
        self._watchers = [
            processes.start("benchmarks.network_robot", str(host), str(self._start), prefix=self._prefix(host))
            for host in HOSTS
        ]
        if self._until_picture(self._start) == np.inf:
            raise RuntimeError("the nodes did not find each other:\n" + "".join(node.output for node in self._nodes))
        self._start = time.time_ns()

    def count(self, seconds: float) -> Traffic:
        """Return the traffic of the next so many seconds."""
        outer, sent = time.time_ns(), self.hosts.sent()
        before, start = self.hosts.counts(), time.time_ns()
        self.wait(seconds)
        after, end = self.hosts.counts(), time.time_ns()
        everything = np.subtract(self.hosts.sent(), sent) * SECOND / (time.time_ns() - outer)
        self.wait(_PATIENCE, lambda: all(sent and sent[-1][0] > end for sent in self._record.sent))
        estimates, discovery = (
            np.reshape([after[kind, i, j].bytes - before[kind, i, j].bytes for i, j in permutations(HOSTS, 2)], (5, 4))
            for kind in ("topics", "discovery")
        )
        own = np.diff([np.interp((start, end), *np.transpose(sent)) for sent in self._record.sent])
        scale = SECOND / (end - start)
        return Traffic(scale * estimates, scale * discovery, scale * own, everything)

    def hold(self, seconds: float) -> float:
        """Return for what share of the next so many seconds there is one picture."""
        start = time.time_ns()
        self.wait(seconds)
        return float(np.mean(one_picture(self._record.outputs, start, time.time_ns())))

    def partition(self, apart: Sequence[int], seconds: float) -> float:
        """Cut some hosts off for so long, and return the seconds from healing to one picture."""
        self.hosts.disturb(LOSS, apart)
        self.wait(seconds - 0.5)
        if self.hold(0.5):
            raise RuntimeError("the picture outlived the partition, so some traffic does not cross the switch")
        healed = time.time_ns()
        self.hosts.disturb(LOSS)
        return self._until_picture(healed)

    def restart(self, host: int) -> float:
        """Kill a node and start another, and return the seconds from its first output to one picture."""
        killed, outputs = time.time_ns(), self._record.outputs[host]
        self._nodes[host].stop(signal.SIGKILL)
        self._nodes[host] = self._node(host)
        self.wait(0.2)
        last_words = len(outputs)
        if not self.wait(_PATIENCE, lambda: len(outputs) > last_words):
            raise RuntimeError(f"{name_of(host)} did not come back:\n{self._nodes[host].output}")
        self._outages[host] += [killed, outputs[last_words].at]
        return self._until_picture(outputs[last_words].at)

    def finish(self) -> float:
        """Stop the nodes, and return the longest pause in the output of any while it ran."""
        end = time.time_ns()
        self.wait(0.1)
        for node in self._nodes:
            node.popen.terminate()
        for node in self._nodes:
            if code := node.popen.wait(_PATIENCE):
                raise RuntimeError(f"a node ended with code {code}:\n{node.output}")
        for process in self._processes.started:
            if "Traceback" in process.output:
                raise RuntimeError(f"a process had an error:\n{process.output[-4000:]}")
        return max(
            longest_pause(outputs, since, until)
            for outputs, outages in zip(self._record.outputs, self._outages, strict=True)
            for since, until in zip([self._start, *outages[1::2]], [*outages[::2], end], strict=True)
        )

    def wait(self, seconds: float, until: Callable[[], bool] = lambda: False) -> bool:
        """Follow the watchers for so long, or until the condition holds, and return whether it does."""
        deadline = time.monotonic() + seconds
        while not until() and (left := deadline - time.monotonic()) > 0:
            time.sleep(min(left, 0.2))
            for process in (*self._nodes, *self._watchers):
                if not process.running:
                    raise RuntimeError(
                        f"a process died with code {process.popen.returncode}:\n{process.output[-4000:]}"
                    )
            self._record.update(watcher.output for watcher in self._watchers)
        return until()

    def _until_picture(self, since: int) -> float:
        self.wait(_PATIENCE, lambda: any(one_picture(self._record.outputs, since, time.time_ns())))
        return seconds_to_picture(self._record.outputs, since, time.time_ns())

    def _node(self, host: int) -> Process:
        """Start a node whose diagnostics stay on its host, so that only estimates cross the switch."""
        arguments = [
            "-r",
            f"__ns:=/{name_of(host)}",
            "-r",
            "/diagnostics:=diagnostics",
            "--params-file",
            str(PARAMETERS),
        ]
        prefix = self._prefix(host)
        if self._transport == "udp":
            others = ",".join(f"{self.hosts.addresses[other]}:{_PORT}" for other in HOSTS if other != host)
            arguments += ["-p", "link.transport:=udp", "-p", f"link.address:={others}"]
        else:
            prefix += ["env", *self.hosts.dds_environment(host, profile=self._profile)]
        return self._processes.start("gevo_ros.nodes.tracker_node", "--ros-args", *arguments, prefix=prefix)

    def _prefix(self, host: int) -> list[str]:
        """On udp, each host has a ROS domain of its own."""
        return self.hosts.prefix(host) + (["env", f"ROS_DOMAIN_ID={host + 1}"] if self._transport == "udp" else [])


@contextmanager
def trial(transport: str, *, profile: bool = True) -> Iterator[Trial]:
    """Make the hosts, start the nodes and wait for one picture. Nothing is left after the block."""
    prepare()
    with private_domain(), network(len(HOSTS)) as hosts, Processes() as processes:
        if transport == "topic":
            time.sleep(2.0)  # DDS ignores a link that is not yet running when it starts.
        yield Trial(hosts, processes, transport, profile=profile)


def _span(values: Floats, form: str = ",.0f") -> str:
    return f"{values.min():{form}} to {values.max():{form}}"


def _print_traffic(traffic: Traffic, transport: str) -> dict[str, bool]:
    """Return whether the target is met, under its name."""
    ratio, share = traffic.estimates / traffic.own, traffic.everything / BUDGET
    print(f"Bytes a second from each sender with no faults, on a budget of {BUDGET:,.0f}:")
    print(f"  estimates by its own count     {_span(traffic.own)}")
    print(f"  all that it put on the network {_span(traffic.everything)}, or {_span(share, '.3f')} of the budget")
    if transport == "udp":
        return {"all traffic within 1.05 of the budget": bool(share.max() <= 1.05)}
    print(f"  estimates to each listener     {_span(traffic.estimates)}, or {_span(ratio, '.3f')} of that count")
    print(f"  estimates to all 4 listeners   {_span(traffic.estimates.sum(axis=1))}, as DDS sends each a copy")
    print(f"  discovery to each other host   {_span(traffic.discovery)}", flush=True)
    met = bool(np.abs(ratio - 1).max() <= 0.1 and traffic.estimates.max() <= BUDGET)
    return {"traffic within 10% of the count and inside the budget": met}


def _run(rounds: int, transport: str, *, profile: bool) -> list[str]:
    """Print the figures as they come, and return the targets that were missed."""
    with trial(transport, profile=profile) as fleet:
        fleet.wait(5.0)
        counted = _print_traffic(fleet.count(30.0), transport)
        fleet.hosts.disturb(LOSS)
        print(f"With {LOSS:.0%} loss, all five had exactly the true targets for {fleet.hold(20.0):.1%} of 20 s.")
        print(f"Seconds to one picture:\n  {'after the partition':>20}{'after the restart':>20}", flush=True)
        results = []
        for number in range(rounds):
            healed = fleet.partition((number % 5, (number + 1) % 5), 10.0)
            results.append(Round(healed, fleet.restart((number + 3) % 5)))
            print(f"  {results[-1].healed:20.2f}{results[-1].restarted:20.2f}", flush=True)
        pause = fleet.finish()
    print(
        f"No node crashed. The longest pause in any output was {pause:.3f} s (load average {os.getloadavg()[0]:.1f})."
    )
    limit = _RECOVERY[transport]
    targets = counted | {
        "no pause over 0.3 s": pause <= 0.3,
        f"one picture within {limit:g} s of healing": all(result.healed <= limit for result in results),
        f"one picture within {limit:g} s of a restart": all(result.restarted <= limit for result in results),
    }
    return [target for target, met in targets.items() if not met]


def main() -> int:
    """Run the trial, and return the exit code."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, choices=range(1, _MAX_ROUNDS + 1), metavar="N")
    parser.add_argument("--transport", choices=("udp", "topic"), default="udp")
    parser.add_argument("--plain-dds", action="store_true", help="topics with ROS_STATIC_PEERS, not config/fastdds.xml")
    options = parser.parse_args()
    if reason := obstacle():
        parser.error(f"this {reason}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        missed = _run(
            options.rounds, "topic" if options.plain_dds else options.transport, profile=not options.plain_dds
        )
    except RuntimeError as error:
        missed = [str(error)]
    except KeyboardInterrupt:
        return 130
    print(f"MISSED: {'; '.join(missed)}" if missed else "All targets were met.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
