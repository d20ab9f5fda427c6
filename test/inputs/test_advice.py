"""What a user is told when a type is unknown, a run gives no track, or a library is too old."""

import os
import subprocess
import sys

import message_kit as kit
import pytest
from message_kit import at, link
from vendor_kit import build, header, write

TAGS, SIGHTINGS = "apriltag_msgs/msg/AprilTagDetectionArray", "farm_msgs/msg/Sightings"
STAMPS = [at(i / 10) for i in range(20)]


def record(type_name, entries, frame="camera"):
    """Write a bag whose first messages are empty, with an optical frame."""
    messages = [(t, "/a/detections", build(type_name, (header(t, frame), entries * (t > at(0.5))))) for t in STAMPS]
    optical = link(0, "map", "camera", rotation=(-0.5, 0.5, -0.5, 0.5))
    write("bag", [(at(0), "/tf_static", kit.tf_message(optical)), *messages])


def suggested(gevo):
    assert gevo("replay", "bag", "--params", "fleet.yaml") == 2
    return dict(line.strip().split(": ") for line in gevo.err.splitlines() if line.startswith("    input."))


def test_a_centre_in_pixels_is_not_suggested_as_a_position(gevo):
    record(TAGS, [{"id": 3, "centre": (320, 240)}])
    assert suggested(gevo)["input.fields.position"] == "PATH_WITHIN_AN_OBJECT"
    assert "centre has no depth and seems to be in pixels" in gevo.err


def test_a_position_of_zeros_is_not_suggested(gevo):
    record(SIGHTINGS, [{}])
    assert suggested(gevo)["input.fields.position"] == "PATH_WITHIN_AN_OBJECT"
    assert "position holds only zeros" in gevo.err


def test_the_suggestion_is_what_works_on_the_data_and_following_it_gives_a_track(gevo):
    record(SIGHTINGS, [{"center": (320, 240), "size": (50, 170), "position": (0, 0, 4), "score": 0.9}])
    paths = suggested(gevo)
    assert paths == {"input.fields.objects": "seen", "input.fields.position": "position", "input.fields.score": "score"}
    summary = gevo.summary("bag", *(f"--set={name}={path}" for name, path in paths.items()))
    assert not [warning for warning in summary["warnings"] if "no track" in warning]


def test_paths_to_pixels_give_a_warning_and_the_run_says_why_it_has_no_track(gevo):
    record(TAGS, [{"id": 3, "centre": (320, 240)}])
    paths = "--set=input.fields.objects=detections", "--set=input.fields.position=centre"
    warnings = "\n".join(gevo.summary("bag", *paths)["warnings"])
    assert "look like pixels; point input.fields.position at metres" in warnings
    assert (
        "no track. detections: 0 detections reached the tracker, and it dropped 14 as 'pixels for metres'" in warnings
    )


@pytest.mark.parametrize(
    ("entries", "words"), [([], "its 20 messages hold no object"), ([((1, 2),)], "14 detections reached the tracker")]
)
def test_a_run_with_no_track_and_no_drop_says_why(gevo, entries, words):
    record("geometry_msgs/msg/PoseArray", entries, "map")
    (warning,) = (text for text in gevo.summary("bag", "--set=tracking.confirm=50")["warnings"] if "the run" in text)
    assert words in warning
    assert "tracking.confirm (50)" in warning


@pytest.mark.parametrize("program", [["nodes.tracker_node"], ["cli", "replay", "bag", "--params", "fleet.yaml"]])
def test_a_transforms3d_that_needs_an_older_numpy_is_named_with_the_fix(tmp_path, program):
    if program[0].startswith("nodes"):
        pytest.importorskip("rclpy", reason="needs ROS 2")
    (tmp_path / "transforms3d.py").write_text("import numpy as np\nnp.a_name_that_numpy_has_removed\n")
    path = os.pathsep.join([str(tmp_path), *sys.path])
    environment = os.environ | {"PYTHONPATH": path, "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    command = [sys.executable, "-m", f"gevo_ros.{program[0]}", *program[1:]]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60, check=False)
    assert (run.returncode, "Traceback" in run.stderr) == (2, False)
    assert "pip install 'transforms3d>=0.4.2' numpy==" in run.stderr
