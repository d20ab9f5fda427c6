"""The udp and serial links: their costs, their faults and their recovery."""

import errno
import os
import select
import socket
import time
from contextlib import closing

import pytest
from link_bench import read, soon, state

from gevo_ros.demo.air import Air
from gevo_ros.outputs.diagnostics import ERROR, OK, WARN
from gevo_ros.settings import LinkSettings, SettingsError
from gevo_ros.transports.framing import Splitter, delimit
from gevo_ros.transports.link import Link, listen
from gevo_ros.transports.udp import hosts_from
from gevo_ros.values import Frame


@pytest.mark.parametrize(
    ("address", "hosts"),
    [
        ("127.255.255.255:7000", [("127.255.255.255", 7000)]),
        ("127.0.0.2:7000, 127.0.0.3:7001,", [("127.0.0.2", 7000), ("127.0.0.3", 7001)]),
        ("127.0.0.2,localhost:7000", [("127.0.0.2", 7000), ("127.0.0.1", 7000)]),
    ],
)
def test_addresses(address, hosts):
    assert hosts_from(address) == hosts


@pytest.mark.parametrize(
    "address", ["", ",", "127.0.0.1", ":7000", "127.0.0.1:0", "127.0.0.1:70000", "127.0.0.1:x", "/dev/ttyUSB0:115200"]
)
def test_a_bad_udp_address_is_refused_with_the_form(address):
    with pytest.raises(SettingsError, match=r"link\.address is .*write HOST:PORT"):
        hosts_from(address)


@pytest.mark.parametrize(
    ("address", "words"),
    [("127.0.0.256:7000", "no known host"), ("0.0.0.0:7000", "neither a host"), ("127.0.0.2,127.0.0.2:7", "twice")],
)
def test_a_bad_host_is_refused(address, words):
    with pytest.raises(SettingsError, match=words):
        hosts_from(address)


@pytest.mark.parametrize("address", ["", "radio", "radio:fast", "radio:0", ":57600"])
def test_a_bad_serial_address_is_refused_with_the_form(address):
    with pytest.raises(SettingsError, match=r"link\.address is .*write DEVICE:BAUD"):
        Link(LinkSettings(transport="serial", address=address), print)


def test_a_broadcast_reaches_all_on_the_port_but_its_sender(bench):
    first, *others = (bench.link("udp", bench.broadcast) for _ in range(3))
    first.send(Frame(b"news"))
    assert [soon(other.receive) for other in others] == [[Frame(b"news")]] * 2
    assert first.receive() == []
    assert not bench.drops


@pytest.mark.parametrize("keyed", [False, True])
def test_every_copy_of_a_datagram_is_in_its_cost(bench, keyed):
    hosts = ["127.0.0.2", "127.0.0.3", "127.0.0.4"]
    taps = [bench.tap(host, bench.port) for host in hosts]
    link = bench.link("udp", f"{','.join(hosts)}:{bench.port}", bench.key * keyed)
    link.send(Frame(bytes(50)))
    assert sum(len(tap.recv(9999)) + 28 for tap in taps) == link.cost(50)
    assert ("link.key_file is not set" in link.warning) is not keyed


@pytest.mark.parametrize("keyed", [False, True])
def test_what_is_written_to_a_serial_port_is_its_cost(bench, keyed):
    ours, address = bench.terminal()
    link = bench.link("serial", address, bench.key * keyed)
    link.send(Frame(bytes(range(200))))
    assert len(read(ours)) == link.cost(200)


def test_a_port_that_is_taken_is_named_and_opened_when_it_is_free(bench):
    with socket.socket(type=socket.SOCK_DGRAM) as holder:
        holder.bind(("127.0.0.1", 0))
        link = bench.link("udp", f"127.255.255.255:{holder.getsockname()[1]}")
        assert state(link).level == ERROR
        assert "give link.address a port that no other program holds" in state(link).message
    bench.now += 1
    link.receive()
    assert (state(link).level, state(link).values["state"]) == (OK, "up")


def test_a_flood_of_datagrams_is_read_in_turns(bench):
    sender, listener = bench.link("udp", bench.broadcast), bench.link("udp", bench.broadcast)
    for number in range(150):
        sender.send(Frame(bytes([number])))
    assert len(soon(listener.receive)) <= 100
    assert soon(listener.receive)


def test_greetings_are_paid_for_and_take_at_most_a_quarter_of_the_budget(bench):
    """At 50 B/s, while a recording of a dead sender is played without end."""
    tap, dead = bench.tap("127.255.255.255", bench.port), bench.link("udp", bench.broadcast, bench.key)
    dead.send(Frame(b"old"))
    recorded, paid = tap.recv(9999), []
    station = bench.link("udp", bench.broadcast, bench.key)
    tap.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    aired = 0
    for step in range(700):
        bench.now = step / 10
        tap.sendto(recorded, ("127.255.255.255", bench.port))
        assert station.receive() == []
        station.greet(50.0, lambda cost: bench.now >= 10 and not paid.append(cost))
        while select.select([tap], [], [], 0)[0]:
            aired += len(data) + 28 if (data := tap.recv(9999)) != recorded else 0
        assert not aired or bench.now >= 10
    assert 0 < aired == sum(paid) <= 60 * 50 / 4 + paid[0]
    assert state(station).level == WARN
    assert "does not answer" in state(station).message


def test_two_keyed_radios_find_each_other_and_a_third_with_another_key_is_named(bench, tmp_path):
    (tmp_path / "other").write_text("short")
    keys = [bench.key, bench.key, str(tmp_path / "other")]
    robot, station, stranger = links = [bench.link("udp", bench.broadcast, key) for key in keys]
    heard = set()
    for step in range(40):
        bench.now = step / 10
        robot.send(Frame(b"robot"))
        stranger.send(Frame(b"stranger"))
        heard |= set(station.receive())
        robot.receive()
        for link in links:
            link.greet(0.0, lambda cost: True)
    assert heard == {Frame(b"robot")}
    assert "same link.key_file" in state(station).message
    assert int(state(station).values["dropped: wrong key"]) >= 39
    assert "short enough to guess" in stranger.warning
    assert "secret" not in str(state(station))


def test_a_slow_line_drops_the_oldest_frames_and_keeps_the_newest(bench):
    ours, address = bench.terminal(baud=1200)
    link = bench.link("serial", address)
    for number in range(100):  # 450 B/s for 10 s, on a line that carries 120.
        bench.now = number / 10
        link.send(Frame(bytes([number]) * 40))
    numbers = [frame[0] for frame in Splitter().feed(read(ours))]
    assert 25 <= len(numbers) <= 28
    assert numbers == sorted(numbers)
    assert numbers[-1] > 90
    assert 100 - 6 <= len(numbers) + bench.drops["link buffer full"] <= 100
    assert "lower link.bytes_per_second" in state(link).message


def test_a_device_that_takes_nothing_blocks_nobody_and_no_frame_is_torn(bench):
    ours, address = bench.terminal(baud=921600)
    link, splitter = bench.link("serial", address), Splitter()
    for number in range(2000):
        bench.now = number / 100
        link.send(Frame(number.to_bytes(2, "big") * 100))
    assert bench.drops["link buffer full"] > 1000
    frames = []
    while (1999).to_bytes(2, "big") * 100 not in frames:
        frames += splitter.feed(read(ours))
        bench.now += 0.1
        link.receive()
    assert None not in frames


@pytest.mark.parametrize("ending", ["it ends", "it breaks off", "it never ends"])
def test_a_frame_waits_for_a_peer_s_but_not_for_long(bench, ending):
    ours, address = bench.terminal()
    link, theirs = bench.link("serial", address), delimit(b"a peer's frame")

    def arrive(data, at):
        bench.now = at
        os.write(ours, data)
        select.select([link], [], [], 30)
        link.receive()

    arrive(theirs[:5], 0.0)
    link.send(Frame(b"news"))
    assert not select.select([ours], [], [], 0.02)[0]
    if ending == "it ends":
        arrive(theirs[5:], 0.01)
    elif ending == "it breaks off":
        bench.now = 0.1
        link.receive()
    else:
        arrive(b"noise", 0.25)
    assert read(ours) == delimit(b"news")


def test_noise_alone_points_at_the_baud_rate(bench):
    ours, address = bench.terminal()
    link = bench.link("serial", address)
    for bench.now in (0.0, 3.0):
        os.write(ours, b"\x12\x34noise\0")
        soon(lambda: link.receive() or bench.drops["damaged frame"] > bench.now / 3)
    assert "baud rate" in state(link).message
    os.write(ours, delimit(b"news"))
    assert soon(link.receive) == [Frame(b"news")]
    assert state(link).level == OK


def test_an_unplugged_radio_is_named_and_opened_again(bench):
    air = bench.cleanup.enter_context(Air(2, damage=0.0))
    robot, station = (bench.link("serial", air.address(radio)) for radio in range(2))
    air.unplug(0)
    assert "has gone" in soon(lambda: robot.receive() or robot.problem)
    robot.send(Frame(b"lost"))
    bench.now += 1
    robot.receive()
    assert "does not exist; plug the radio in" in state(robot).message
    air.plug(0)
    bench.now += 1
    robot.receive()
    robot.send(Frame(b"news"))
    assert soon(station.receive) == [Frame(b"news")]
    assert (state(robot).level, bench.drops) == (OK, {"link down": 1})


def test_a_device_that_cannot_be_used_is_named_with_the_fix(bench, monkeypatch):
    _, address = bench.terminal()
    bench.link("serial", address)
    assert "another program has" in bench.link("serial", address).problem
    assert "cannot be opened as a serial port" in bench.link("serial", f"{bench.key}:57600").problem

    def refuse(*_):  # Root, who may be running this, is never refused.
        raise PermissionError(errno.EACCES, "Permission denied")

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", refuse)
        assert "usermod -aG dialout" in bench.link("serial", address).problem


def test_radios_that_send_at_once_destroy_each_other_s_frames(bench):
    air = bench.cleanup.enter_context(Air(3, rate=400.0, damage=0.0))
    station = bench.link("serial", air.address(2))
    for radio, frames in enumerate([(b"1" * 200, b"3" * 200, b"alone"), (b"2" * 200,)]):
        device = os.open(air.address(radio).rpartition(":")[0], os.O_WRONLY | os.O_NOCTTY)
        os.write(device, b"".join(map(delimit, frames)))
        os.close(device)
    heard = []
    soon(lambda: heard.extend(station.receive()) or Frame(b"alone") in heard)
    assert not {Frame(b"1" * 200), Frame(b"2" * 200)} & set(heard)
    assert air.collided > 0


def test_a_passive_listener_checks_the_key_and_sends_nothing(bench):
    ours, address = bench.terminal()
    other, other_address = bench.terminal()
    bench.link("serial", other_address, bench.key).send(Frame(b"news"))
    stream, deadline = delimit(b"a frame with no seal") + read(other), time.monotonic() + 30
    settings = LinkSettings(transport="serial", address=address, key_file=bench.key)
    heard = listen(settings, lambda: not os.write(ours, stream) or time.monotonic() > deadline)
    with closing(heard):
        assert {next(heard) for _ in range(4)} == {Frame(b"news"), "dropped: wrong key"}
