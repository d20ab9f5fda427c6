"""One UDP datagram a frame, to a broadcast address or to each host of a list."""

from __future__ import annotations

import math
import os
import re
import socket
from collections import deque
from ipaddress import IPv4Address
from typing import Final

from gevo_ros.settings import SettingsError
from gevo_ros.transports.channel import DOWN, RETRY, Drop, Outbox

_PORT: Final = 7390
"""The one to suggest: below those of every DDS domain, and those that Linux hands out by itself."""
_DDS_FIRST, _DDS_EACH = 7400, 250
"""DDS gives each domain so many ports, from the first."""
_FORM: Final = f"HOST:PORT, such as 192.168.1.255:{_PORT} for all on that network, or several separated by commas"
_LONGEST: Final = 2048
"""Bytes read of a datagram, which is more than any frame has."""
_TURN: Final = 100
"""Datagrams read at once, so that a flood cannot hold up tracking."""
_SEND_BUFFER: Final = 2**15
"""Small, so that on a congested network news waits in the outbox, where the oldest is dropped."""
_IN_REACH: Final = 60.0
"""Seconds after hearing a host in which Linux is told not to check it by ARP, which fails when the link is poor."""


def hosts_from(address: str) -> list[tuple[str, int]]:
    """Return the IP address and port of each entry. A host with no port takes that of the last entry.

    Raises:
        SettingsError: The address is malformed, or a name is not known.
    """

    def refuse(fault: str) -> SettingsError:
        return SettingsError(f"link.address is {address!r}, {fault}")

    entries = [entry.strip().partition(":") for entry in address.split(",") if entry.strip()]
    hosts = []
    for name, _, own in entries:
        port = own or entries[-1][2]
        if not (re.fullmatch(r"[\w.-]+", name) and port.isdecimal() and len(port) <= 5 and 0 < int(port) < 2**16):
            raise refuse(f"which udp cannot use; write {_FORM}")
        try:
            host = IPv4Address(name if name.replace(".", "").isdecimal() else socket.gethostbyname(name))
        except (OSError, ValueError):
            raise refuse(f"and {name} is no known host; give its IPv4 address") from None
        if host.is_multicast or host.is_unspecified:
            raise refuse(f"and {name} is neither a host nor a broadcast address; write {_FORM}")
        hosts.append((str(host), int(port)))
    if not hosts:
        raise refuse(f"but udp needs one; write {_FORM}")
    if len(set(hosts)) < len(hosts):
        raise refuse("which names a host twice; remove one")
    return hosts


def port_warnings(address: str) -> list[str]:
    """Return a warning for each port that DDS may use on this ROS domain, where each would get the other's traffic."""
    domain = os.environ.get("ROS_DOMAIN_ID", "").strip() or "0"
    return [
        f"port {port} of link.address is one that DDS uses on ROS domain {domain}; give the fleet port {_PORT}"
        for port in sorted({int(port) for port in re.findall(r":(\d+)", address)})
        if str((port - _DDS_FIRST) // _DDS_EACH) == domain
    ]


class _Destination:
    """Each has its own socket, since datagrams for a host that is out of reach stay in the socket's buffer."""

    def __init__(self, host: tuple[str, int], drop: Drop) -> None:
        self.outbox = Outbox(drop)
        self.problem = ""
        self.heard_at = -math.inf
        self.socket = _socket(socket.SO_BROADCAST)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
        self.host, self._drop = host, drop

    def flush(self, now: float) -> None:
        flags = getattr(socket, "MSG_CONFIRM", 0) if now - self.heard_at < _IN_REACH else 0
        self.outbox.flush(lambda data, _: self._send(data, flags), now)

    def _send(self, data: bytes, flags: int) -> bool:
        try:
            self.socket.sendto(data, flags, self.host)
        except BlockingIOError:
            return False
        except OSError as error:
            fix = "let it through the firewall" if isinstance(error, PermissionError) else "bring that network up"
            self.problem = f"cannot send to {self.host[0]} ({error.strerror}); {fix}, or correct link.address"
            self._drop(DOWN)
        else:
            self.problem = ""
        return True


class Udp:
    """A `Channel` that listens on the port of its first address, which other programs on this machine may share."""

    def __init__(self, address: str, drop: Drop) -> None:
        hosts = hosts_from(address)
        self._destinations = [_Destination(host, drop) for host in hosts]
        self._port = hosts[0][1]
        self._local = all(IPv4Address(host).is_loopback for host, _ in hosts)
        self._listener: socket.socket | None = None
        self._deafness, self._retry_at = "", -math.inf
        self._sent: deque[bytes] = deque(maxlen=256)

    @property
    def problem(self) -> str:
        """Why it cannot listen, or else why it cannot send."""
        return self._deafness or next((each.problem for each in self._destinations if each.problem), "")

    def fileno(self) -> int | None:
        """Return the listening socket's descriptor."""
        return listener.fileno() if (listener := self._listener) else None

    def write(self, data: bytes, now: float) -> None:
        """Send a copy to each address."""
        self._sent.append(data)
        for destination in self._destinations:
            destination.outbox.add(data, now)
        self._flush(now)

    def poll(self, now: float) -> list[bytes]:
        """Return what others have sent. A broadcast also comes back to its sender, and is passed over once."""
        self._flush(now)
        if self._listener is None and now >= self._retry_at:
            self._listen(now)
        if self._listener is None:
            return []
        heard, sources = [], set()
        for _ in range(_TURN):
            try:
                data, (source, _) = self._listener.recvfrom(_LONGEST)
            except OSError:
                break
            if data in self._sent:
                self._sent.remove(data)
            elif source.startswith("127.") or not self._local:  # A fleet on loopback is closed to other machines.
                heard.append(data)
                sources.add(source)
        for destination in self._destinations:
            if destination.host[0] in sources:
                destination.heard_at = now
        return heard

    def close(self) -> None:
        """Close the sockets."""
        for destination in self._destinations:
            destination.socket.close()
        if self._listener is not None:
            self._listener.close()

    def _flush(self, now: float) -> None:
        for destination in self._destinations:
            destination.flush(now)

    def _listen(self, now: float) -> None:
        listener = _socket(socket.SO_REUSEADDR)
        try:
            listener.bind(("", self._port))
        except OSError as error:
            listener.close()
            port = "a port above 1023" if isinstance(error, PermissionError) else "a port that no other program holds"
            self._deafness = f"cannot listen on UDP port {self._port} ({error.strerror}); give link.address {port}"
            self._retry_at = now + RETRY
        else:
            self._listener, self._deafness = listener, ""


def _socket(option: int) -> socket.socket:
    made = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    made.setblocking(False)
    made.setsockopt(socket.SOL_SOCKET, option, 1)
    return made
