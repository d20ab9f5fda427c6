"""The link's UDP port, against those of DDS: by the RTPS standard, 250 for each domain from 7400 on."""

import re
from pathlib import Path

import pytest

from gevo_ros.transports.udp import port_warnings

ROOT = Path(__file__).resolve().parents[2]


def test_the_manual_suggests_one_port_below_those_of_dds():
    files = [
        ROOT / "README.md",
        ROOT / "gevo_ros/transports/udp.py",
        *ROOT.glob("docs/*.md"),
        *ROOT.glob("config/*.yaml"),
    ]
    text = "".join(file.read_text(encoding="utf-8") for file in files)
    (port,) = set(re.findall(r"\d+\.\d+\.\d+\.\d+:(\d+)", text))
    assert 1024 <= int(port) < 7400


@pytest.mark.parametrize(
    ("domain", "port", "warned"),
    [
        ("", 7400, True),
        ("0", 7447, True),
        ("0", 7390, False),
        ("0", 7650, False),
        ("1", 7650, True),
        ("1", 7447, False),
    ],
)
def test_a_port_of_the_nodes_own_domain_gets_a_warning(monkeypatch, domain, port, warned):
    monkeypatch.setenv("ROS_DOMAIN_ID", domain)
    found = port_warnings(f"127.0.0.2,127.0.0.3:{port}")
    assert [f"port {port} " in warning for warning in found] == [True] * warned
