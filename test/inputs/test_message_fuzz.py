"""Damaged messages never make a Robot raise, and all that it publishes stays finite and positive definite.

GEVO_FUZZ sets the number of messages for the converters, and a fiftieth as many go through whole robots.
GEVO_FUZZ_SEED sets the seed.
"""

import os
import random
import struct
import sys
from collections import Counter
from contextlib import suppress

import message_kit as kit
import numpy as np
import vendor_kit
from message_kit import Bench, at, detection, link, result, yawed
from rosbags.serde import SerdeError

from gevo_ros.bags.cdr import deserialize, serialize, typestore
from gevo_ros.bags.storage import Record
from gevo_ros.inputs.conversion import Converter
from gevo_ros.inputs.health import Health
from gevo_ros.inputs.localization import OwnPose
from gevo_ros.inputs.readers import POSE_TYPES, READERS
from gevo_ros.inputs.transforms import MissingTransformError, Transform, TransformBuffer
from gevo_ros.outputs.messages import as_detection_array, as_estimate_array, packet_from
from gevo_ros.outputs.track_bytes import serialize_tracks

COUNT = int(os.environ.get("GEVO_FUZZ", "2000"))
SEED = int(os.environ.get("GEVO_FUZZ_SEED", "0"))
EPISODE = 200
ODD = [0.0, -1.0, 1.0, 1e-320, 1e-12, 9999.0, 1e4, 1e6, 9e8, -9e8, 1e30, sys.float_info.max, -1e308, np.nan, np.inf]
OPTIONS = {
    "model.dimensions": [2, 3],
    "model.motion": ["cv", "ca"],
    "fusion": ["ci", "le", "kf", "dkf"],
    "pose_topic": ["", "pose"],
    "tracking.confirm": [1, 3],
    "input.noise_floor": [0, 0.1],
    "input.noise_scale": [1, 1, 1e-3, 1e3],
    "input.persistent": [0, 0.5, 1],
    "input.filtered": [False, False, True],
    "input.min_score": [0, 0.5],
    "input.classes": [[], ["person"]],
}


def sound_messages():
    """One or more of each type, all stamped alike."""
    t, tilted, angles = at(0), (0.5, -0.5, 0.5, -0.5), (0.01,) * 6
    boxes = [
        detection((1, 2, 3), name="a", size=(1, 1, 2)),
        detection((5, 5), results=[result((5, 5)), result((6, 6))]),
    ]
    return [
        kit.detections(t, "camera", *boxes, detection((9, 1), results=[])),
        kit.detections(t, "map", *boxes),
        kit.pose_array(t, "base", (1, 2), (7, 7)),
        kit.pose_stamped(t, "", (1, 2)),
        kit.point_stamped(t, "camera", (1, 2, 3)),
        kit.pose_with_covariance(t, "map", (1, 2), angles),
        kit.odometry(t, "base", (1, 2), angles, (1, 0), angles, yawed(1)),
        kit.track_array(t, "base", kit.track(1, (1, 2, 0, 0), np.eye(4)), kit.track(2, (5, 5, 1, 0), np.eye(4))),
        kit.track_array(t, "camera", kit.track(1, np.arange(9), np.eye(9), "person"), dimensions=3),
        kit.tf_message(link(t, "map", "base", (1, 0), yawed(0.1)), link(t, "base", "camera", (0, 0, 1), tilted)),
        kit.tf_message(link(t, "map", "base", (1.1, 0), yawed(0.12))),
    ]


def damage(rng, data):
    """Overwrite a few doubles, mostly ones in use, or words or bytes, or cut the message short."""
    data = bytearray(data)
    slots = range(4, len(data) - 7, 8)
    used = (4 + 8 * np.frombuffer(bytes(data), np.uint64, len(slots), 4).nonzero()[0][2:]).tolist() or slots
    for _ in range(rng.choice((0, 1, 1, 2, 3, 6))):
        kind, slot = rng.random(), rng.choice(used if rng.random() < 0.7 else slots)
        if kind < 0.5:
            struct.pack_into("<d", data, slot, rng.choice(ODD))
        elif kind < 0.9:
            struct.pack_into("<d", data, slot, rng.choice((1, 1, -1)) * 10 ** rng.uniform(-12, 10))
        elif kind < 0.94:
            struct.pack_into("<I", data, 4 * rng.randrange(1, len(data) // 4), rng.choice((0, 1, 2, 2**31, 2**32 - 1)))
        else:
            data[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(data[: rng.randrange(len(data))] if rng.random() < 0.01 else data)


def deliver(rng, robot, type_name, message, now):
    if type_name == "tf2_msgs/msg/TFMessage":
        robot.transform(message, now, static=rng.random() < 0.3)
    elif type_name == "gevo_ros/msg/DrEstimateArray":
        robot.hear(packet_from(message), now)
    elif type_name in POSE_TYPES and rng.random() < 0.4:
        robot.locate(type_name, message, now)
    else:
        robot.detect(rng.randrange(2), type_name, message, now)


def damaged(rng, message, data, now):
    """Return a damaged record of a message, stamped near `now`."""
    stamp = now - rng.choice((0, 0, 0, 10**7, 3 * 10**7))
    data = data.replace(struct.pack("<iI", at(0) // 10**9, 0), struct.pack("<iI", *divmod(stamp, 10**9)))
    return Record(now, "", message.__msgtype__, damage(rng, data))


def count_objects(record, reading):
    """Count by rosbags' own reading of the bytes, unless that is stricter about strings."""
    try:
        message = typestore().deserialize_cdr(record.data, record.type)
    except SerdeError:
        return len(reading.values)
    return next(
        (len(getattr(message, name)) for name in ("detections", "poses", "tracks") if hasattr(message, name)), 1
    )


def convert_episode(rng, sound, totals):
    """Check that each object of each message comes out usable or is counted."""
    settings = kit.configured({name: rng.choice(choices) for name, choices in OPTIONS.items()})
    health, buffer, pose, delivered = Health("", []), TransformBuffer(), None, 0
    converter = Converter(0, settings.input, settings.model.dimensions, settings.order, health)
    while delivered < EPISODE:
        now = at(delivered / 100)
        record = damaged(rng, *rng.choice(sound), now)
        if (message := deserialize(record)) is None:
            continue
        delivered += 1
        if record.type not in READERS:
            buffer.add(message, now, static=rng.random() < 0.3)
            continue
        if settings.pose_topic and record.type in POSE_TYPES:
            with suppress(ValueError):
                pose = OwnPose.from_message(message)
        if getattr(message, "dimensions", 2) not in (2, 3):
            continue
        dropped, reading = health.drops.total(), READERS[record.type](message)
        try:
            transform = buffer.lookup("map", reading.frame, reading.stamp)
        except MissingTransformError:
            transform = Transform((1.0, 2.0, 3.0, *yawed(1)))
        seen = converter.convert(converter.select(reading), transform, pose)
        assert len(seen.values) + health.drops.total() - dropped == count_objects(record, reading)
        whole = seen.covariances if seen.persistent is None else seen.covariances + seen.persistent
        assert np.isfinite(seen.values).all()
        assert seen.sizes is None or np.isfinite(seen.sizes).all()
        assert np.isfinite(whole).all()
        assert all(row[0] > -1e-12 * row[-1] for row in np.linalg.eigvalsh(whole).tolist())
        totals["detections"] += len(seen.values)
    totals.update(health.drops + buffer.drops, messages=delivered)


def robot_episode(rng, sound, totals):
    """Feed a robot damaged messages, among them its own packets under another sender's name."""
    values = {name: rng.choice(choices) for name, choices in OPTIONS.items()}
    bench, seconds, delivered = Bench({**values, "inputs": ["a", "b"]}), 0.0, 0
    while delivered < EPISODE:
        seconds += rng.choice((0, 0.001, 0.02)) if rng.random() > 0.002 else -1
        now = bench.run(seconds).now
        if bench.packets:
            message = as_estimate_array(bench.packets.pop(), kit.make)
            message.sender += 1
            data = bytes(serialize(message))
        else:
            message, data = rng.choice(sound)
        record = damaged(rng, message, data, now)
        if (message := deserialize(record)) is not None:
            deliver(rng, bench.robot, record.type, message, now)
            delivered += 1
    for _, tracks in bench.run(seconds + 0.5).published:
        assert np.isfinite(tracks.states).all()
        assert np.isfinite(tracks.covariances).all()
        np.linalg.cholesky(tracks.covariances)
        totals["tracks published"] += len(tracks.ids)
    serialize_tracks(bench.tracks, "map")
    serialize(as_detection_array(bench.tracks, "map", kit.make))
    assert all(entry.message for entry in bench.robot.diagnose(bench.now))
    totals.update(bench.robot.drops, messages=delivered)


def fuzz(episode, count):
    sound, totals = [(message, bytes(serialize(message))) for message in sound_messages()], Counter()
    for number in range(-(-count // EPISODE)):
        episode(random.Random(f"{SEED} {number}"), sound, totals)
    print(dict(totals))
    return set(+totals)


def test_the_converters_pass_on_or_count_every_object():
    assert fuzz(convert_episode, COUNT) >= {"detections", "bad detection", "bad covariance", "bad transform"}


def test_no_message_breaks_a_robot():
    assert fuzz(robot_episode, max(COUNT // 50, 4 * EPISODE)) >= {"tracks published", "bad detection", "bad transform"}


def other_episode(rng, totals):
    """Feed a robot damaged messages of the types that are read by field name."""
    paths = {"objects": "animals", "position": "pose", "velocity": "twist", "orientation": "yaw", "score": "confidence"}
    values = {name: rng.choice(choices) for name, choices in OPTIONS.items()} | {"pose_topic": ""}
    bench = Bench(values | {f"input.fields.{name}": path for name, path in paths.items()})
    square = [(x, y, 0) for x, y in ((0, 0), (2, 0), (2, 1), (0, 1), (0, 0))]
    for step in range(EPISODE):
        now, name = bench.run(step / 50).now, rng.choice(list(vendor_kit.SEEN))
        fields = vendor_kit.SEEN[name](5, 2, vendor_kit.header(now, "map"))
        if name.endswith("MarkerArray"):
            fields[0][0] |= {"type": rng.choice((1, 4, 7)), "points": square, "pose": ((5, 2, 1), yawed(1))}
        data = damage(rng, vendor_kit.store().serialize_cdr(vendor_kit.build(name, fields), name))
        with suppress(SerdeError):
            bench.robot.detect(0, name, vendor_kit.store().deserialize_cdr(data, name), now)
    for _, tracks in bench.published:
        assert np.isfinite(tracks.states).all()
        totals["tracks published"] += len(tracks.ids)
    totals.update(bench.robot.drops)


def test_no_message_of_another_stack_breaks_a_robot():
    totals = Counter()
    for number in range(max(COUNT // 50 // EPISODE, 2)):
        other_episode(random.Random(f"{SEED} {number}"), totals)
    assert set(+totals) >= {"tracks published", "bad detection"}
    assert "malformed message" not in totals
