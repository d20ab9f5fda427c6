"""Outgoing messages, through their CDR bytes."""

from dataclasses import fields, replace

import message_kit as kit
import numpy as np
import pytest
from message_kit import at, make, wire
from scipy.spatial.transform import Rotation
from scipy.stats import chi2
from transforms3d.euler import quat2euler

from gevo_ros.bags.cdr import serialize, typestore
from gevo_ros.inputs.names import resolve_topic, stamp_from
from gevo_ros.outputs.markers import Markers
from gevo_ros.outputs.messages import as_detection_array, as_estimate_array, packet_from
from gevo_ros.outputs.track_bytes import serialize_boxes, serialize_tracks
from gevo_ros.values import Detections, Packet, Tracks

MARKER = typestore().types["visualization_msgs/msg/Marker"]


def some_tracks(ids=(7, 9), d=2):
    rng, k = np.random.default_rng(0), len(ids)
    roots = rng.normal(size=(k, 2 * d, 2 * d))
    return Tracks(
        stamp=at(1.25),
        dimensions=d,
        ids=np.array(ids, dtype=np.int64),
        states=np.asfortranarray(rng.normal(size=(k, 2 * d))),
        covariances=roots @ roots.swapaxes(1, 2),
        classes=("Fußgänger", "")[:k],
        sizes=rng.uniform(size=(k, 3)),
        last_seen=np.array([at(1), at(0.5)])[:k],
        own=np.array([True, False])[:k],
        contributors=(("a", "b"), ("b",))[:k],
    )


def track_array(tracks):
    return typestore().deserialize_cdr(serialize_tracks(tracks, "map"), "gevo_ros/msg/TrackArray")


def vector(message):
    return [message.x, message.y, message.z]


def with_defaults(type_name, **given):
    """Fill in the fields of a Marker that were left out, as rclpy does."""
    if type_name != MARKER.__msgtype__:
        return make(type_name, **given)
    return MARKER(**{field.name: None for field in fields(MARKER) if field.name != "__msgtype__"} | given)


@pytest.mark.parametrize("count", [0, 5])
def test_a_packet_survives_the_wire(count):
    numbers = np.arange(count)
    arrays = (
        numbers.astype(np.uint8),
        np.uint32(2**32 - 1) - numbers.astype(np.uint32),
        (numbers / 3).astype(np.float32),
        np.arange(4 * count, dtype=np.float32)[::2],
    )
    packet = Packet(1, 2, 65535, 2**32 - 1, 3, 4, (-32768, 7, 32767), 2, 3, at(0.5), b"a\0\xffb"[:count], *arrays)
    back = packet_from(wire(as_estimate_array(packet, make)))
    for field in fields(Packet):
        found, expected = np.asarray(getattr(back, field.name)), np.asarray(getattr(packet, field.name))
        assert (found.dtype, found.shape) == (expected.dtype, expected.shape)
        np.testing.assert_array_equal(found, expected)


def test_a_track_array_holds_every_field():
    tracks = some_tracks()
    message = track_array(tracks)
    assert (stamp_from(message.header.stamp), message.header.frame_id, message.dimensions) == (at(1.25), "map", 2)
    assert [(t.id, t.class_id, stamp_from(t.last_seen), t.own, t.contributors) for t in message.tracks] == [
        (7, "Fußgänger", at(1), True, ["a", "b"]),
        (9, "", at(0.5), False, ["b"]),
    ]
    np.testing.assert_array_equal([t.state for t in message.tracks], tracks.states)
    np.testing.assert_array_equal([t.covariance.reshape(4, 4) for t in message.tracks], tracks.covariances)
    np.testing.assert_array_equal([t.size for t in message.tracks], tracks.sizes)


@pytest.mark.parametrize("d", [2, 3])
def test_a_detection_array_holds_positions_covariances_classes_and_sizes(d):
    tracks = some_tracks(d=d)
    message = wire(as_detection_array(tracks, "map", make))
    assert [(entry.id, entry.results[0].hypothesis.class_id) for entry in message.detections] == [
        ("7", "Fußgänger"),
        ("9", ""),
    ]
    for i, entry in enumerate(message.detections):
        pose = entry.results[0].pose
        assert vector(pose.pose.position) == vector(entry.bbox.center.position) == [*tracks.states[i, :d], 0][:3]
        assert vector(entry.bbox.size) == tracks.sizes[i].tolist()
        np.testing.assert_array_equal(pose.covariance, kit.covariance(tracks.covariances[i, :d, :d]))


def test_detections_go_out_with_their_whole_error():
    seen = Detections(at(0), np.array([[1.0, 2.0]]), np.eye(2)[None], persistent=2 * np.eye(2)[None])
    (entry,) = wire(as_detection_array(seen, "map", make)).detections
    np.testing.assert_array_equal(entry.results[0].pose.covariance, kit.covariance((3, 3)))


def test_no_tracks_give_empty_messages():
    assert track_array(some_tracks(())).tracks == []
    assert wire(as_detection_array(some_tracks(()), "map", make)).detections == []
    assert Markers("map", 10, with_defaults).draw(some_tracks(())).markers == []


@pytest.mark.parametrize("d", [2, 3])
def test_markers_show_the_95_percent_region_the_velocity_and_the_id(d):
    tracks = some_tracks(d=d)
    markers = {(m.ns, m.id): m for m in Markers("map", 10, with_defaults).draw(tracks).markers}
    assert len(markers) == 8
    for i, number in enumerate((7, 9)):
        sphere, arrow, label = (markers[name, number] for name in ("covariance", "velocity", "label"))
        assert (sphere.type, arrow.type, label.type) == (MARKER.SPHERE, MARKER.ARROW, MARKER.TEXT_VIEW_FACING)
        assert (sphere.action, sphere.header.frame_id, sphere.lifetime.sec) == (MARKER.ADD, "map", 1)
        turn = sphere.pose.orientation
        axes = Rotation.from_quat([*vector(turn), turn.w]).as_matrix() * vector(sphere.scale) / 2
        np.testing.assert_allclose(
            (axes @ axes.T)[:d, :d] / chi2.ppf(0.95, d), tracks.covariances[i, :d, :d], rtol=1e-3
        )
        assert min(vector(sphere.scale)) > 0
        assert vector(sphere.pose.position)[:d] == vector(arrow.pose.position)[:d] == tracks.states[i, :d].tolist()
        assert vector(arrow.points[1])[:d] == tracks.states[i, d:].tolist()
    assert (markers["label", 7].text, markers["label", 9].text) == ("7:Fußgänger", "9")
    assert markers["covariance", 7].color != markers["covariance", 9].color


def boxed(d=2):
    fields = {"scores": [0.8, 0.99], "headings": [2.5, -1.0], "heights": [0.7, -0.2]}
    return replace(some_tracks(d=d), **{name: np.array(values) for name, values in fields.items()})


def heading_of(pose):
    return quat2euler([pose.orientation.w, *vector(pose.orientation)])


def test_a_box_has_its_tracks_size_height_heading_and_score_as_a_detection_and_as_a_marker():
    tracks = boxed()
    cubes = [m for m in Markers("map", 10, with_defaults).draw(tracks).markers if m.ns == "box"]
    for i, entry in enumerate(wire(as_detection_array(tracks, "map", make)).detections):
        assert entry.results[0].hypothesis.score == tracks.scores[i]
        assert cubes[i].type == MARKER.CUBE
        for pose, size in ((entry.bbox.center, entry.bbox.size), (cubes[i].pose, cubes[i].scale)):
            assert vector(pose.position) == [*tracks.states[i, :2], tracks.heights[i]]
            assert vector(size) == tracks.sizes[i].tolist()
            np.testing.assert_allclose(heading_of(pose), [0, 0, tracks.headings[i]], atol=1e-12)


@pytest.mark.parametrize("frame", ["map", "world", "a/b/odom"])
@pytest.mark.parametrize("tracks", [boxed(2), boxed(3), some_tracks(())])
def test_boxes_serialize_to_the_same_bytes_as_message_objects(tracks, frame):
    assert serialize_boxes(tracks, frame) == bytes(serialize(as_detection_array(tracks, frame, make)))


def test_the_markers_of_an_ended_track_are_deleted_once():
    markers = Markers("map", 10, with_defaults)
    markers.draw(some_tracks((7, 9)))
    deleted = [(m.ns, m.id) for m in markers.draw(some_tracks((9,))).markers if m.action == MARKER.DELETE]
    assert deleted == [("box", 7), ("covariance", 7), ("label", 7), ("velocity", 7)]
    assert all(m.action == MARKER.ADD for m in markers.draw(some_tracks((9,))).markers)


@pytest.mark.parametrize(
    ("name", "namespace", "expected"),
    [("a/b", "/r", "/r/a/b"), ("a", "/", "/a"), ("a", "", "/a"), ("/a", "/r", "/a"), ("~/a", "/r/s", "/r/s/node/a")],
)
def test_topic_names_resolve_as_in_ros(name, namespace, expected):
    assert resolve_topic(name, namespace, "node") == expected
