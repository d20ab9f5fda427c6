"""Every parameter changes what a robot publishes or sends."""

from functools import cache

import message_kit as kit
import numpy as np
import pytest
from message_kit import Bench, at, detection, detections, link

from gevo_ros.settings import Settings, walk
from gevo_ros.values import Frame

CHANGES = {
    "name": "other",
    "world_frame": "odom",
    "inputs": (),
    "peers": ("honest",),
    "rate": 5.0,
    "fusion": "le",
    "reduction": "dca",
    "pose_topic": "pose",
    "transform_timeout": 0.0,
    "model.dimensions": 3,
    "model.motion": "ca",
    "model.noise": 2.0,
    "model.speed": 1.0,
    "tracking.gate": 0.5,
    "tracking.confirm": 1,
    "tracking.coast": 0.3,
    "tracking.history": 0.02,
    "link.bytes_per_second": 500.0,
    "link.price": 100.0,
    "link.stagger": 0.04,
    "link.objective": "trace",
    "link.rows": 1,
    "link.tau": 0.1,
    "link.announce_period": 0.5,
    "link.tentative": True,
    "link.relay": "always",
    "link.guard": False,
    "link.format": 2,
    "link.transport": "udp",
    "link.address": "127.0.0.1:1,127.0.0.1:2",
    "link.key_file": "fleet.key",
    "link.frame_size": 100,
    "link.align": False,
    "body.frame": "map",
    "body.radius": 2.0,
    "input.noise": 0.1,
    "input.noise_floor": 0.5,
    "input.noise_scale": 2.0,
    "input.persistent": 0.5,
    "input.filtered": True,
    "input.min_score": 0.5,
    "input.start_score": 0.6,
    "input.classes": ("person",),
    "input.use_ids": False,
}
RADIO = {"link.transport": "udp"}
NEEDS = {
    "link.price": {"link.bytes_per_second": 5000.0},
    "link.guard": {"link.align": False},
    "link.address": RADIO,
    "link.key_file": RADIO,
    "link.frame_size": RADIO,
    "body.frame": {"body.frame": "odom", "body.radius": 0.5},
    "body.radius": {"body.frame": "base"},
}
TICKS = range(25)


def sightings(rng, tick, variances=(0.01, 0.001), offset=0.0):
    """A walker that jumps aside, two that stand, a cyclist, and a faint one with no covariance that leaves."""
    walker = (tick / 10 + offset, 0.5 * (tick >= 15))
    entries = [detection(rng.normal(walker, np.sqrt(variances)), variances, name="walker")]
    entries += [detection(rng.normal((x + offset, 20), np.sqrt(variances)), variances) for x in (0, 10)]
    entries += [detection(rng.normal((offset, 40 + 0.6 * tick), np.sqrt(variances)), variances)]
    return entries + [detection((10, 10), (0,), "box", 0.45)] * (tick < 8)


@cache
def heard():
    """By tick, the packets of a peer that sees one more target and of one whose positions are all 5 m off."""
    rng, packets = np.random.default_rng(0), [[] for _ in TICKS]
    for name, offset in (("/honest", 0.0), ("/misplaced", 5.0)):
        peer = Bench({}, name)
        for tick in TICKS:
            more = [detection((-30, -30))] * (name == "/honest")
            peer.detect(
                tick / 10, detections(at(tick / 10), "map", *sightings(rng, tick, (0.001, 0.01), offset), *more)
            )
            packets[tick] += peer.run(tick / 10 + 0.099).packets
            peer.packets.clear()
    return packets


@cache
def behaviour(*pairs):
    values = dict(pairs)
    rng, bench, settings = np.random.default_rng(1), Bench(values), kit.configured(values)
    bench.transform(0, link(0, "odom", "map", (1, 0)), static=True)
    if settings.pose_topic:
        bench.locate(0, kit.pose_with_covariance(at(0), "map", (0, 0)))
    for tick in TICKS:
        now = tick / 10
        if settings.inputs:
            bench.detect(now + 0.01, detections(at(now), "base", *sightings(rng, tick)))
        bench.transform(now + 0.04, link(at(now + 0.03), "map", "base", (now / 100, 0)))
        for packet in heard()[tick]:
            bench.run(now + 0.099).robot.hear(packet, bench.now)
    sent = [p.data if isinstance(p, Frame) else (p.sender, p.y.tobytes(), p.phi_k.tobytes()) for p in bench.packets]
    sent.append(bench.robot.status(bench.now).bytes_sent)
    return sent, [(tracks.states.tobytes(), tracks.covariances.tobytes()) for _, tracks in bench.published]


def test_every_parameter_is_tried_but_those_of_a_node_and_the_field_paths():
    """The paths are tried with the readers, in test/inputs."""
    names = {name for name, _, _ in walk(Settings()) if not name.startswith("input.fields.")}
    assert set(CHANGES) == names - {"autostart"}


def test_nothing_else_changes_the_behaviour():
    assert behaviour(("autostart", False)) == behaviour()


@pytest.mark.parametrize("name", CHANGES)
def test_a_parameter_has_an_effect(name):
    usual = NEEDS.get(name, {}).items()
    assert behaviour(*usual, (name, CHANGES[name])) != behaviour(*usual)


@pytest.mark.parametrize("field", [name.removeprefix("input.") for name in CHANGES if name.startswith("input.")])
def test_a_value_for_the_only_input_acts_as_one_for_all(field):
    value = CHANGES[f"input.{field}"]
    assert behaviour((f"input.detections.{field}", value)) == behaviour((f"input.{field}", value))
