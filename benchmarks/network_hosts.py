"""Hosts on one switch, made of Linux namespaces, with packet loss, partitions and counters by nftables.

Each namespace has no name, and lasts only as long as a child process, so none outlives this process however it ends.
The switch is in a namespace of its own, which has no route out.
"""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import tempfile
import uuid
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

from gevo_ros.resources import resource

_TOOLS = ("ip", "nft", "unshare", "nsenter", "setpriv", "setsid", "mount")


class Count(NamedTuple):
    """IP packets and their bytes, headers included."""

    packets: int
    bytes: int


def obstacle() -> str:
    """Return why no hosts can be made here; empty if they can."""
    if missing := [tool for tool in _TOOLS if not shutil.which(tool)]:
        return f"needs {', '.join(missing)}; on Debian or Ubuntu: sudo apt install iproute2 nftables util-linux"
    if os.geteuid():
        return "needs root, to make network namespaces"
    script = "ip link add name br0 type bridge && nft add table bridge probe && mount -t tmpfs tmpfs /dev/shm"
    probe = subprocess.run(["unshare", "--net", "--mount", "sh", "-c", script], capture_output=True, check=False)
    return f"needs namespaces, bridges and nftables: {probe.stderr.decode().strip()}" if probe.returncode else ""


class _Namespace:
    def __init__(self, cleanup: ExitStack) -> None:
        command = ["unshare", "--net", "--mount", "sh", "-c", "echo made; exec cat"]
        holder = cleanup.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        if holder.stdout is None or not holder.stdout.readline():  # Before that, entering it would mean staying here.
            raise RuntimeError("unshare could not make a namespace")
        self.pid = holder.pid
        self.prefix = ["nsenter", f"--target={self.pid}", "--net", "--mount", "setpriv", "--pdeathsig", "KILL"]

    def run(self, *command: str, text: str = "") -> str:
        done = subprocess.run([*self.prefix, *command], input=text, capture_output=True, text=True, check=False)
        if done.returncode:
            raise RuntimeError(f"`{' '.join(command)}` failed in a namespace: {done.stderr}")
        return done.stdout


class Network:
    """Hosts 0, 1, ... on a switch. Get one from `network`."""

    def __init__(self, size: int, cleanup: ExitStack) -> None:
        self._folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="gevo_")))
        self.addresses = [f"192.0.2.{host + 1}" for host in range(size)]
        self._switch, *self._hosts = (_Namespace(cleanup) for _ in range(size + 1))
        self._switch.run("ip", "link", "add", "name", "br0", "up", "type", "bridge")
        for number, host in enumerate(self._hosts):
            cable = f"link add name port{number} up master br0 type veth peer name eth0 netns {host.pid}"
            self._switch.run("ip", *cable.split())
            commands = f"link set lo up\naddress add {self.addresses[number]}/24 dev eth0\nlink set eth0 up\n"
            host.run("ip", "-batch", "-", text=commands)
            # With one machine id and one /dev/shm, DDS would go through shared memory and not the switch.
            host.run("mount", "-t", "tmpfs", "tmpfs", "/dev/shm")
            if Path("/etc/machine-id").exists():
                (identity := self._folder / str(number)).write_text(uuid.uuid4().hex + "\n")
                host.run("mount", "--bind", str(identity), "/etc/machine-id")
        self._switch.run("nft", "-f", "-", text=self._rules())

    def prefix(self, host: int) -> list[str]:
        """Return the words that run a command on a host, in its own session and so with its own share of the CPU."""
        return ["setsid", *self._hosts[host].prefix]

    def dds_environment(self, host: int, *, profile: bool) -> list[str]:
        """Return the NAME=VALUE words that point DDS at the other hosts, through config/fastdds.xml or without it."""
        others = [address for other, address in enumerate(self.addresses) if other != host]
        if not profile:
            return [f"ROS_STATIC_PEERS={';'.join(others)}"]
        first = 7410 + 250 * int(os.environ["ROS_DOMAIN_ID"])
        peers = "".join(
            f"<locator><udpv4><address>{address}</address><port>{port}</port></udpv4></locator>"
            for address in others
            for port in (first, first + 2)
        )
        text, file = (resource("config") / "fastdds.xml").read_text(), self._folder / f"{host}.xml"
        file.write_text(text.replace("</builtin>", f"<initialPeersList>{peers}</initialPeersList></builtin>"))
        return [f"{name}_DEFAULT_PROFILES_FILE={file}" for name in ("FASTDDS", "FASTRTPS")]

    def disturb(self, loss: float = 0.0, apart: Collection[int] = ()) -> None:
        """From now on drop this share of all frames, ARP too, and every frame between `apart` and the rest."""
        rules = [f"numgen random mod 1000 < {round(1000 * loss)}"] if loss else []
        if ports := ", ".join(f"port{host}" for host in apart):
            rules += [
                f"iifname {{ {ports} }} oifname != {{ {ports} }}",
                f"iifname != {{ {ports} }} oifname {{ {ports} }}",
            ]
        lines = ["flush chain bridge trial faults", *(f"add rule bridge trial faults {rule} drop" for rule in rules)]
        self._switch.run("nft", "-f", "-", text="\n".join(lines) + "\n")

    def sent(self) -> list[int]:
        """Return the bytes of every kind, ARP too, that each host has put on the network, without Ethernet's own."""
        counters = self._counters()
        return [counters[f"all_{host}"].bytes for host in range(len(self.addresses))]

    def counts(self) -> dict[tuple[str, int, int], Count]:
        """Return what has got through so far, by kind ("topics" or "discovery"), sender and listener."""
        counters = self._counters()
        return {
            (kind, sender, listener): counters[f"{kind}_{sender}_{listener}"]
            for kind in ("topics", "discovery")
            for sender, listener in permutations(range(len(self.addresses)), 2)
        }

    def _counters(self) -> dict[str, Count]:
        entries = json.loads(self._switch.run("nft", "--json", "list", "counters"))["nftables"]
        return {c["name"]: Count(c["packets"], c["bytes"]) for entry in entries if (c := entry.get("counter"))}

    def _rules(self) -> str:
        """DDS sends topics to odd UDP ports. All else between two hosts, ICMP too, is counted as discovery."""
        lines = [
            "add table bridge trial",
            "add chain bridge trial faults { type filter hook forward priority 0; }",
            "add chain bridge trial counts { type filter hook forward priority 1; }",
            "add chain bridge trial entries { type filter hook prerouting priority 0; }",
        ]
        for host in range(len(self.addresses)):
            lines.append(f"add counter bridge trial all_{host}")
            lines.append(f"add rule bridge trial entries iifname port{host} counter name all_{host}")
        for sender, listener in permutations(range(len(self.addresses)), 2):
            pair = f"ip saddr {self.addresses[sender]} ip daddr {self.addresses[listener]}"
            for kind, match in (("topics", "udp dport & 1 == 1"), ("discovery", "")):
                name = f"{kind}_{sender}_{listener}"
                lines.append(f"add counter bridge trial {name}")
                lines.append(f"add rule bridge trial counts {pair} {match} counter name {name} accept")
        return "\n".join(lines) + "\n"


@contextmanager
def network(size: int) -> Iterator[Network]:
    """Make that many hosts. Stop what runs on them before the block ends, and they vanish."""
    with ExitStack() as cleanup:
        yield Network(size, cleanup)
