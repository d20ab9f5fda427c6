"""Today's udp and serial links read the bytes that release 5bd7a65 wrote, and write them as it did."""

import hmac
import json
import os
import select
import socket
import time
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from release_kit import Radio

from gevo_ros.nodes.processes import private_port

STORED = json.loads((Path(__file__).parent / "5bd7a65/framing.json").read_text(encoding="utf-8"))
FRAMES = [bytes.fromhex(frame) for frame in STORED["frames"]]
PATIENCE = 30.0


@pytest.fixture
def connect(tmp_path):
    """Give a function that returns today's link, and functions that write to it and read from it."""

    def connect(transport, seal):
        key_file = str(tmp_path / "key") if seal == "keyed" else ""
        if transport == "udp":
            host = "127.255.255.255", cleanup.enter_context(private_port())
            tap = cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            for option in (socket.SO_REUSEADDR, socket.SO_BROADCAST):
                tap.setsockopt(socket.SOL_SOCKET, option, 1)
            tap.bind(host)
            address, write, end = "{}:{}".format(*host), lambda data: tap.sendto(data, host), tap.fileno()
        else:
            end, device = os.openpty()
            for descriptor in (end, device):
                cleanup.callback(os.close, descriptor)
            address, write = f"{os.ttyname(device)}:57600", lambda data: os.write(end, data)

        def read():
            assert select.select([end], [], [], PATIENCE)[0]
            return os.read(end, 4096)

        radio = Radio(transport=transport, address=address, key_file=key_file)
        return cleanup.enter_context(closing(radio)), write, read

    (tmp_path / "key").write_text(STORED["key"] + "\n")
    with ExitStack() as cleanup:
        yield connect


@pytest.mark.parametrize("seal", ["plain", "keyed"])
@pytest.mark.parametrize("transport", ["udp", "serial"])
def test_the_releases_bytes_give_its_frames(connect, transport, seal):
    radio, write, _ = connect(transport, seal)
    for piece in STORED[f"{transport} {seal}"]:
        write(bytes.fromhex(piece))
    heard, deadline = [], time.monotonic() + PATIENCE
    while len(heard) < len(FRAMES) and not radio.drops() and time.monotonic() < deadline:
        heard += radio.receive(passive=True)  # A recording cannot answer a greeting.
    assert (heard, radio.drops()) == (FRAMES, [])


@pytest.mark.parametrize("transport", ["udp", "serial"])
def test_with_no_key_the_same_bytes_are_written(connect, transport):
    radio, _, read = connect(transport, "plain")
    for frame, piece in zip(FRAMES, STORED[f"{transport} plain"], strict=True):
        radio.send(frame)
        assert read().hex() == piece


def test_a_seal_is_still_a_count_of_five_bytes_and_five_bytes_of_hmac(connect):
    radio, _, read = connect("udp", "keyed")
    for frame in FRAMES:
        radio.send(frame)
    for datagrams in ([read() for _ in FRAMES], list(map(bytes.fromhex, STORED["udp keyed"]))):
        assert [data[:-10] for data in datagrams] == FRAMES
        assert all(hmac.digest(STORED["key"].encode(), data[:-5], "sha256")[:5] == data[-5:] for data in datagrams)
        numbers = [int.from_bytes(data[-10:-5], "big") for data in datagrams]
        assert [(number - numbers[0]) % 2**40 for number in numbers] == list(range(len(FRAMES)))
