"""Runs nodes as child processes on a DDS domain of their own, for the demo, tests and benchmarks."""

from __future__ import annotations

import json
import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Final

_FLEET_PORTS: Final = range(61000, 2**16)
"""Above Linux's default `ip_local_port_range`, and above the ports of the domains that `reserve_domain` gives."""


@contextmanager
def private_domain() -> Iterator[int]:
    """Within the block, keep this process and its children on this machine and on an unused ROS_DOMAIN_ID."""
    before = os.environ.copy()
    with reserve_domain() as domain:
        for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
            os.environ.pop(name, None)
        os.environ.update(ROS_DOMAIN_ID=str(domain), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
        if os.environ.get("ROS_DISTRO") == "humble":
            os.environ["ROS_LOCALHOST_ONLY"] = "1"
        try:
            yield domain
        finally:
            for name in os.environ.keys() - before.keys():
                del os.environ[name]
            os.environ.update(before)


@contextmanager
def private_port() -> Iterator[int]:
    """Yield an unused UDP port for a fleet on loopback, and keep it from being given to another.

    It is none of those that Linux hands out by itself. Each DDS participant takes one of these on every address of the
    machine, whatever is claimed on other addresses, and no node could then listen on it.
    """
    for port in random.SystemRandom().sample(_FLEET_PORTS, 100):
        with socket.socket(type=socket.SOCK_DGRAM) as claim:
            try:
                with socket.socket(type=socket.SOCK_DGRAM) as everywhere:
                    everywhere.bind(("", port))
                claim.bind(("127.0.0.254", port))
            except OSError:
                continue
            claim.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # Only now, or it might get a shared one.
            yield port
            return
    raise RuntimeError(f"Too many UDP ports from {_FLEET_PORTS[0]} up are in use on this machine.")


@contextmanager
def reserve_domain() -> Iterator[int]:
    """Yield an unused ROS domain.

    DDS gives domain d the 250 UDP ports from 7400 + 250 d. This holds the last, if the first participant's is free too.
    """
    for domain in random.SystemRandom().sample(range(1, 101), 100):
        with socket.socket(type=socket.SOCK_DGRAM) as claim:
            try:
                claim.bind(("127.0.0.1", 7400 + 250 * domain + 249))
                with socket.socket(type=socket.SOCK_DGRAM) as first:
                    first.bind(("127.0.0.1", 7400 + 250 * domain + 10))
            except OSError:
                continue
            yield domain
            return
    raise RuntimeError("Every ROS domain from 1 to 100 is in use on this machine.")


class Process:
    """A child process, with its output in a file."""

    def __init__(self, command: Sequence[str], log: Path, environment: Mapping[str, str]) -> None:
        self._log = log
        with log.open("w") as output:
            # Not in a checkout, whose gevo_ros/ would hide that of a sourced workspace.
            self.popen = subprocess.Popen(
                command, cwd=log.parent, env=environment, stdin=subprocess.DEVNULL, stdout=output, stderr=output
            )

    @property
    def output(self) -> str:
        """All that it has printed so far."""
        return self._log.read_text(errors="replace")

    @property
    def running(self) -> bool:
        """Whether it has not ended."""
        return self.popen.poll() is None

    def usage(self) -> tuple[float, int]:
        """Return its CPU time so far in seconds, and its resident memory in bytes. Linux only."""
        fields = Path(f"/proc/{self.popen.pid}/stat").read_text().rpartition(")")[2].split()
        ticks, pages = int(fields[11]) + int(fields[12]), int(fields[21])
        return ticks / os.sysconf("SC_CLK_TCK"), pages * os.sysconf("SC_PAGE_SIZE")

    def stop(self, number: int = signal.SIGINT, timeout: float = 10.0) -> int:
        """Send a signal, kill the process if it outlives the timeout, and return its exit code."""
        self.popen.send_signal(number)
        with suppress(subprocess.TimeoutExpired):
            return self.popen.wait(timeout)
        self.popen.kill()
        return self.popen.wait()


class Processes:
    """Starts processes within a `with` block, and stops them at its end."""

    def __init__(self) -> None:
        self.started: list[Process] = []
        self._cleanup = ExitStack()
        self._folder = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="gevo_")))

    def __enter__(self) -> Processes:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.started:
            process.popen.send_signal(signal.SIGTERM)
        self._cleanup.close()

    def start(self, module: str, *arguments: str, prefix: Sequence[str] = ()) -> Process:
        """Run a Python module, behind a command such as `ip netns exec NAME` if `prefix` gives one."""
        environment = os.environ | {"ROS_LOG_DIR": str(self._folder), "PYTHONUNBUFFERED": "1"}
        log = self._folder / f"{len(self.started)}.txt"
        process = Process([*prefix, sys.executable, "-m", module, *arguments], log, environment)
        self.started.append(process)
        self._cleanup.callback(process.stop, signal.SIGTERM)
        return process

    def node(
        self,
        executable: str,
        namespace: str,
        parameters: Mapping[str, object] | None = None,
        *,
        file: Path | None = None,
        name: str = "",
        prefix: Sequence[str] = (),
        domain: int | None = None,
    ) -> Process:
        """Run `tracker_node` or `fusion_node`, with a parameter file and values that override it."""
        if domain is not None:
            prefix = [*prefix, "env", f"ROS_DOMAIN_ID={domain}"]
        arguments = ["--ros-args", "-r", f"__ns:=/{namespace.strip('/')}"]
        if name:
            arguments += ["-r", f"__node:={name}"]
        if file:
            arguments += ["--params-file", str(file.resolve())]
        if parameters:
            # In a second file, since ROS lets a file's block for the node win over values given with -p.
            overrides = self._folder / f"{len(self.started)}.yaml"
            node = "/".join(filter(None, (namespace.strip("/"), name or executable.removesuffix("_node"))))
            overrides.write_text(json.dumps({f"/{node}": {"ros__parameters": dict(parameters)}}))
            arguments += ["--params-file", str(overrides)]
        return self.start(f"gevo_ros.nodes.{executable}", *arguments, prefix=prefix)
