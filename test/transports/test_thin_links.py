"""Agents on the thinnest links, with every byte counted."""

import os
import select
from functools import partial

import numpy as np
import pytest
from link_bench import read

from gevo_ros.agent import Agent
from gevo_ros.parameters.names import settings_from
from gevo_ros.values import SECOND, Detections


def pay(agent, now, paid, cost):
    paid.append(cost * agent.charge(cost, now))
    return bool(paid[-1])


@pytest.mark.parametrize(
    ("transport", "values"),
    [
        ("udp", {"link.bytes_per_second": 50}),
        ("serial", {"link.bytes_per_second": 50}),
        ("serial", {"link.bytes_per_second": 400, "link.frame_size": 100, "model.dimensions": 3, "model.motion": "ca"}),
    ],
)
def test_all_that_a_keyed_robot_sends_keeps_to_its_budget_and_frame_size(bench, transport, values):
    """Two agents for 20 s, joined by a wire that counts every byte."""
    (first, one), (second, other) = bench.terminal(), bench.terminal()
    tap, agents, links, aired = bench.tap("127.255.255.255", bench.port), [], [], []
    for name, device in (("robot", one), ("station", other)):
        link = {"transport": transport, "address": bench.broadcast if transport == "udp" else device}
        given = values | {f"link.{key}": value for key, value in link.items()} | {"link.key_file": bench.key}
        settings = settings_from(given | {"tracking.coast": 10.0}, namespace=name, node="tracker")
        agents.append(Agent(settings))
        links.append(bench.link(**link, key_file=bench.key))
    budget, d = values["link.bytes_per_second"], settings.model.dimensions
    targets = 50.0 * np.arange(budget // 50)[:, None] * np.ones(d)
    for step in range(400):
        bench.now, now = step / 20, SECOND + step * SECOND // 20
        if step % 2:
            agents[0].observe(Detections(now, targets, np.tile(0.01 * np.eye(d), (len(targets), 1, 1))), now)
        for agent, link in zip(agents, links, strict=True):
            paid, sent = [], []
            for frame in link.receive():
                agent.hear(frame, now)
            link.greet(budget, partial(pay, agent, now, paid))
            output = agent.step(now)
            for frame in output.packets:
                link.send(frame)
            source, sink = (first, second) if link is links[0] else (second, first)
            while sum(sent) < sum(paid) + output.cost:
                if transport == "udp":
                    sent.append(len(tap.recv(9999)) + 28)
                else:
                    data = read(source, 0.0)
                    os.write(sink, data)
                    sent.append(len(data))
                    assert max(map(len, data.split(b"\0"))) + 2 <= values.get("link.frame_size", 255)
            assert sum(sent) == sum(paid) + output.cost
            aired += [sum(sent)] * (link is links[0])
    assert not select.select([tap, first, second], [], [], 0)[0]
    assert 0 < np.convolve(aired, np.ones(40)).max() <= 2 * budget
    assert sorted(agents[1].tracks(now).states[:, 0]) == pytest.approx(targets[:, 0], abs=0.5)
