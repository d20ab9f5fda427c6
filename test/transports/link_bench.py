"""Real sockets on loopback and real pseudo-terminals, on a clock that the test moves."""

import os
import select
import socket
import time
from collections import Counter
from contextlib import closing

from gevo_ros.nodes.processes import private_port
from gevo_ros.outputs.diagnostics import OK, Diagnostic
from gevo_ros.settings import LinkSettings
from gevo_ros.transports.link import Link


class Bench:
    """Makes links on one clock, and closes them."""

    def __init__(self, cleanup, folder):
        self.cleanup, self.now, self.drops, self.key = cleanup, 0.0, Counter(), str(folder / "key")
        (folder / "key").write_text("a secret of more than 16 bytes\n")
        self.port = cleanup.enter_context(private_port())
        self.broadcast = f"127.255.255.255:{self.port}"

    def link(self, transport, address, key_file=""):
        settings = LinkSettings(transport=transport, address=address, key_file=key_file)
        link = Link(settings, lambda reason: self.drops.update([reason]), lambda: self.now)
        link.cost = settings.carriage.cost
        assert link.receive() == []
        return self.cleanup.enter_context(closing(link))

    def tap(self, host, port):
        tap = self.cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        tap.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        tap.bind((host, port))
        tap.settimeout(30)
        return tap

    def terminal(self, baud=57600):
        ours, theirs = os.openpty()
        for descriptor in (ours, theirs):
            self.cleanup.callback(os.close, descriptor)
        return ours, f"{os.ttyname(theirs)}:{baud}"


def soon(look):
    deadline = time.monotonic() + 30
    while not (found := look()):
        assert time.monotonic() < deadline
        time.sleep(0.002)
    return found


def read(descriptor, pause=0.05):
    data = b""
    while select.select([descriptor], [], [], pause if data else 30)[0]:
        data += os.read(descriptor, 4096)
    return data


def state(link):
    return link.diagnose(Diagnostic("link", OK, "ok", {}))
