"""Any type by `input.fields`, and the advice that leads a user to them."""

import numpy as np
import pytest
from message_kit import at, yawed
from numpy.testing import assert_allclose
from vendor_kit import HERD, Input, header, store

from gevo_ros.bags.definitions import layout
from gevo_ros.inputs.layouts import advise
from gevo_ros.settings import Settings

MAP = header(at(0), "map")
COW = {"id": 3, "label": "cow", "confidence": 0.5, "pose": ((1, 2, 3), yawed(1)), "size": (2, 1, 1.5), "yaw": 0.5}


def herd(*animals, **paths):
    reader = Input(**{"objects": "animals", "position": "pose.position"} | paths)
    return reader, reader.read(HERD, header=MAP, animals=animals)


def test_every_path_reaches_its_column():
    paths = {"velocity": "twist", "score": "confidence", "label": "label", "id": "id", "size": "size"}
    _, reading = herd(COW | {"twist": ((4, 5, 6),)}, orientation="pose.orientation", **paths)
    assert (reading.stamp, reading.frame, reading.values.tolist()) == (at(0), "map", [[1, 2, 3, 4, 5, 6]])
    assert (reading.ids, reading.classes, reading.scores) == (["3"], ["cow"], [0.5])
    assert_allclose([*reading.sizes[0], *reading.orientations[0]], [2, 1, 1.5, *yawed(1)])


def test_what_has_no_path_is_absent():
    _, reading = herd(COW)
    assert (reading.ids, reading.classes, reading.scores, reading.sizes, reading.orientations) == (None,) * 5
    assert herd()[1].values.shape == (0, 3)


@pytest.mark.parametrize(
    ("path", "position"),
    [("pose", [1, 2, 3]), ("size", [2, 1, 1.5]), ("yaw, size.0", [0.5, 2, 0]), ("size[2],yaw,id", [1.5, 0.5, 3])],
)
def test_a_position_may_be_a_pose_an_array_or_separate_numbers(path, position):
    assert herd(COW, position=path)[1].values.tolist() == [position]


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        (np.arange(36), [[0, 1, 2], [6, 7, 8], [12, 13, 14]]),
        (np.arange(9), [[0, 1, 2], [3, 4, 5], [6, 7, 8]]),
        ((1, 2, 3, 4, 5, 6), [[1, 2, 3], [2, 4, 5], [3, 5, 6]]),
        ((1, 2, 2, 5), [[1, 2, 0], [2, 5, 0], [0, 0, 0]]),
        ((1, 2, 3), np.diag([1, 2, 3])),
        ((2,), 2 * np.eye(3)),
        ((), np.zeros((3, 3))),
    ],
)
def test_a_covariance_is_told_by_its_length(numbers, expected):
    assert_allclose(herd(COW | {"covariance": numbers}, covariance="covariance")[1].covariances, [expected])


def test_a_heading_serves_as_an_orientation_and_percentages_as_scores():
    _, reading = herd(
        COW | {"confidence": 80}, COW, COW | {"confidence": np.nan}, score="confidence", orientation="yaw"
    )
    assert_allclose(reading.orientations, [yawed(0.5)] * 3)
    assert reading.scores == [0.8, 0.005, 0]


def test_an_object_whose_list_is_too_short_is_dropped_alone():
    reader, reading = herd(COW, COW | {"marks": (7, 8)}, position="marks.0, marks.1")
    assert (reading.values.tolist(), reader.health.drops) == ([[7, 8, 0]], {"no position": 1})


def test_the_first_objects_header_serves_a_message_with_none():
    reading = Input(objects="fixes", position="dist_x, dist_y").read("farm_msgs/msg/Fixes", 5, fixes=[(MAP, 1, 2)])
    assert (reading.stamp, reading.frame, reading.values.tolist()) == (at(0), "map", [[1, 2, 0]])


@pytest.mark.parametrize(
    ("paths", "words"),
    [
        ({"objects": "cows"}, "objects is 'cows', but there is no field cows there; use one of count, header, animals"),
        ({"objects": "", "position": "animals.pose"}, "a list comes before pose; name it in input.fields.objects"),
        ({"position": "label"}, "position is 'label', which must lead to something with x, y and z"),
        ({"position": "__class__"}, "there is no field __class__"),
        ({"score": "pose"}, "score is 'pose', which must lead to a number"),
        ({"label": "size"}, "which must lead to a string or a number"),
    ],
)
def test_a_path_that_does_not_fit_is_named_with_the_fix(paths, words):
    reader, reading = herd(COW, **paths)
    assert (reading, reader.health.drops) == (None, {"malformed message": 1})
    assert words in reader.warnings[0]


def test_paths_override_a_known_type_only_if_they_fit_it():
    fields = {"header": MAP, "poses": [((1, 2, 3),)]}
    swapped, other = Input(objects="poses", position="position.y, position.x"), Input(objects="cows", position="at")
    assert swapped.read("geometry_msgs/msg/PoseArray", **fields).values.tolist() == [[2, 1, 0]]
    assert other.read("geometry_msgs/msg/PoseArray", **fields).values.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("type_name", "paths"),
    [
        (
            HERD,
            (
                "objects: animals|position: pose.position|covariance: covariance|score: confidence|label: label|id: id|"
                "size: size|orientation: pose.orientation"
            ),
        ),
        ("farm_msgs/msg/Fixes", "objects: fixes|position: dist_x, dist_y"),
        ("geometry_msgs/msg/PolygonStamped", "objects: polygon.points|position: x, y, z"),
        ("geometry_msgs/msg/TransformStamped", "position: transform.translation"),
        ("std_msgs/msg/String", "objects: PATH_TO_THE_LIST|position: PATH_WITHIN_AN_OBJECT"),
    ],
)
def test_the_advice_guesses_the_paths(type_name, paths):
    text, *lines = advise(type_name, lambda name: layout(store(), name), Settings(), "detections").splitlines()
    assert text.startswith(f"{type_name} has the fields ")
    assert lines == [f"    input.fields.{path}" for path in paths.split("|")]
