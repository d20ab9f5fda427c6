"""A short form of `make network-trial`, and the arithmetic that its figures rest on."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from benchmarks import network
from benchmarks.network_hosts import obstacle
from benchmarks.network_record import SCENE, Output, Record, is_whole, longest_pause, seconds_to_picture
from gevo_ros.values import SECOND

START = 1000 * SECOND


def outputs(marks):
    """One output every 0.1 s: # is whole, - is not, and a space is none."""
    return [Output(START + i * SECOND // 10, mark == "#") for i, mark in enumerate(marks) if mark != " "]


def children(pid):
    return Path(f"/proc/{pid}/task/{pid}/children").read_text().split()


def test_five_hosts_keep_to_their_count_and_outlive_loss_a_partition_and_a_restart():
    pytest.importorskip("gevo_ros.msg", reason="needs ROS 2 and the built messages: run `make test`")
    if reason := obstacle():
        pytest.skip(reason)
    before = children(os.getpid())
    with network.trial("topic") as fleet:
        fleet.wait(1.0)
        traffic = fleet.count(6.0)
        healed, restarted = fleet.partition((0, 1), 2.5), fleet.restart(3)
        pause = fleet.finish()
    assert children(os.getpid()) == before
    assert np.abs(traffic.estimates / traffic.own - 1).max() < 0.1
    assert traffic.own.min() > 1000
    assert traffic.discovery.min() > 0
    # The full trial holds these to 5 s and 0.3 s. On a busy machine, a test can only tell a recovery from none.
    assert max(healed, restarted) < np.inf
    assert pause < 1.0


def test_five_hosts_on_udp_put_only_their_budget_on_the_network_and_outlive_loss_a_partition_and_a_restart():
    pytest.importorskip("gevo_ros.msg", reason="needs ROS 2 and the built messages: run `make test`")
    if reason := obstacle():
        pytest.skip(reason)
    with network.trial("udp") as fleet:
        traffic = fleet.count(1.8)  # Within one window of the cap.
        healed, restarted = fleet.partition((0, 1), 2.5), fleet.restart(3)
        pause = fleet.finish()
    assert 0 < traffic.everything.min() <= traffic.everything.max() <= 1.05 * network.BUDGET * 2 / 1.8
    assert max(healed, restarted) < np.inf
    assert pause < 1.0


def test_a_host_that_is_out_of_reach_holds_up_no_other_and_a_network_that_is_down_is_named():
    if reason := obstacle():
        pytest.skip(reason)
    script = """
import collections, json, subprocess
from gevo_ros.transports.udp import Udp
drops = collections.Counter()
udp = Udp("192.0.2.2,127.0.0.1:47600", lambda reason: drops.update([reason]))
listener, heard = Udp("127.0.0.1:47600", print), 0
listener.poll(0.0)
for number in range(500):
    udp.write(bytes(1000), number / 100)
    heard += len(listener.poll(0.0))
subprocess.run("ip link set eth0 down".split(), check=True)
(down := Udp("192.0.2.2:47600", print)).write(b"news", 0.0)
print(json.dumps([heard, drops, down.problem]))
"""
    with network.network(2) as hosts:
        hosts.disturb(apart=[1])
        output = subprocess.check_output([*hosts.prefix(0), sys.executable, "-c", script], text=True, timeout=60)
    heard, drops, problem = json.loads(output.splitlines()[-1])
    assert heard > 450
    assert drops["link buffer full"] > 300
    assert "cannot send to 192.0.2.2 (Network is unreachable); bring that network up" in problem


def test_no_namespace_outlives_a_trial_that_is_killed():
    if reason := obstacle():
        pytest.skip(reason)
    script = """
import subprocess
from benchmarks.network_hosts import network
with network(2) as hosts:
    subprocess.run([*hosts.prefix(0), "sh", "-c", "echo; exec sleep 60"])
"""
    with subprocess.Popen([sys.executable, "-c", script], cwd=Path(__file__).parents[2], stdout=subprocess.PIPE) as run:
        run.stdout.readline()
        members = [Path(f"/proc/{pid}/ns/net") for pid in children(run.pid)]
        namespaces = {member.readlink() for member in members}
        run.kill()
    assert len(namespaces - {Path("/proc/self/ns/net").readlink()}) == 3
    deadline = time.monotonic() + 30
    while any(member.exists() for member in members):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_missing_tool_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "apt install iproute2 nftables" in obstacle()


@pytest.mark.parametrize(
    ("positions", "whole"),
    [
        ([(50, 1), (1, 0)], True),
        ([(1, 0)], False),
        ([(1, 0), (0, 1)], False),
        ([(1, 0), (50, 3)], False),
        ([(1, 0), (50, 1), (50, 0)], False),
        ([], False),
    ],
)
def test_a_whole_picture_has_one_track_on_each_target(positions, whole):
    assert is_whole(np.array(positions), np.array([(0, 0), (50, 0)])) is whole


@pytest.mark.parametrize(
    ("first", "second", "seconds"),
    [
        ("--########", "#-#--#####", 0.2),
        ("-----#####", "#       ##", 0.8),
        ("#-#-#-#-#-", "-#-#-#-#-#", np.inf),
        ("##########", "          ", np.inf),
    ],
)
def test_one_picture_needs_fresh_whole_outputs_everywhere_at_once(first, second, seconds):
    assert seconds_to_picture([outputs(first), outputs(second)], START, START + SECOND) == pytest.approx(seconds)


@pytest.mark.parametrize(("marks", "seconds"), [("##-   #-##", 0.4), ("#####     ", 0.6), ("       ###", 0.7)])
def test_a_pause_counts_at_either_end_too(marks, seconds):
    assert longest_pause(outputs(marks), START, START + SECOND) == pytest.approx(seconds)


def test_a_record_reads_each_line_once_and_only_when_it_is_complete():
    truth = next(SCENE.frames(START)).truth[:, :2]
    lines = [{"at": START, "positions": truth.tolist()}, {"at": START, "sent": 7}, {"at": START + 1, "positions": []}]
    text, record = "[WARN] not JSON\n" + "".join(json.dumps(line) + "\n" for line in lines), Record(START)
    for length in (40, len(text) - 5, len(text), len(text)):
        record.update([text[:length]])
    assert record.outputs[0] == [(START, True), (START + 1, False)]
    assert record.sent[0] == [(START, 7)]
