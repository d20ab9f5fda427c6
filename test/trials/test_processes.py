"""What keeps trials that run at once apart, and what measures their processes. None of it needs ROS."""

import socket
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from gevo_ros.nodes import processes
from gevo_ros.nodes.processes import Processes, private_port, reserve_domain


def test_a_fleet_s_port_is_its_own_and_none_that_linux_may_hand_to_dds():
    low, high = map(int, Path("/proc/sys/net/ipv4/ip_local_port_range").read_text().split())
    if high >= 61000:
        pytest.skip("this machine hands out more ports than Linux does by default")
    with ExitStack() as cleanup:
        ports = [cleanup.enter_context(private_port()) for _ in range(300)]
    assert len(set(ports)) == 300
    assert not [port for port in ports if low <= port <= high]


def test_a_port_that_is_held_on_any_one_address_is_passed_over(monkeypatch):
    with socket.socket(type=socket.SOCK_DGRAM) as holder:
        holder.bind(("127.0.0.1", 0))
        monkeypatch.setattr(processes, "_FLEET_PORTS", [holder.getsockname()[1]] * 100)
        with pytest.raises(RuntimeError, match="in use"), private_port():
            pass


def test_no_domain_is_given_out_twice():
    with ExitStack() as cleanup:
        assert len({cleanup.enter_context(reserve_domain()) for _ in range(30)}) == 30


def test_usage_is_what_the_process_finds_of_itself(tmp_path, monkeypatch):
    (tmp_path / "burner.py").write_text(
        "import time\n"
        "ballast = b'x' * 80_000_000\n"
        "while time.process_time() < 0.5: pass\n"
        "resident = next(line for line in open('/proc/self/status') if line.startswith('VmRSS')).split()[1]\n"
        "print(time.process_time(), resident, 'done')\n"
        "time.sleep(60)\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with Processes() as started:
        burner, deadline = started.start("burner"), time.monotonic() + 30
        while "done" not in burner.output:
            assert time.monotonic() < deadline, burner.output
            time.sleep(0.05)
        seconds, kibibytes = map(float, burner.output.split()[:2])
        assert burner.usage() == (pytest.approx(seconds, abs=0.05), pytest.approx(1024 * kibibytes, rel=0.02))
