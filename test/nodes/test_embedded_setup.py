"""The set-up that stands in for a ROS 2 installation."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from ros_kit import DETECTIONS, TF, eventually, network

from gevo_ros.nodes import embedded
from gevo_ros.resources import resource

ROOT = Path(__file__).parents[2]
HASHES = {
    TF: "RIHS01_e369d0f05a23ae52508854b66f6aa0437f3449d652e8cbf22d5abe85d020f087",
    DETECTIONS: "RIHS01_793f5eab9595ac1c0da07873cc859db42eae51f0ee76056db8562515d830e018",
    "vision_msgs/msg/Detection2DArray": "RIHS01_214274120007f4a683866481336b70310268cfa107aebe9d594a6acf75bda968",
}
"""Of the upstream packages' types."""


def built_here(package):
    return "gevo_ros_interfaces" in __import__(f"{package}.msg").msg.__file__


def test_the_field_only_types_have_the_hashes_of_the_real_ones():
    pytest.importorskip("rclpy.type_hash", reason="this ROS 2 has no type hashes")
    with network() as (port, _):
        for number, (type_name, expected) in enumerate(HASHES.items()):
            port.publisher(topic := f"/topic{number}", type_name)
            (info,) = eventually(port, lambda topic=topic: port.node.get_publishers_info_by_topic(topic))
            assert str(info.topic_type_hash) == expected


@pytest.mark.skipif(not built_here("gevo_ros"), reason="the messages come from a colcon workspace")
def test_messages_import_from_any_folder_with_nothing_sourced():
    script = "import gevo_ros.msg as m, rclpy.serialization as s; print(len(s.serialize_message(m.TrackArray())))"
    kept = {} if "AMENT_PREFIX_PATH" not in os.environ else os.environ
    for folder in (ROOT, ROOT.parent, "/"):
        assert int(subprocess.check_output([sys.executable, "-c", script], cwd=folder, env=kept)) > 0


@pytest.mark.skipif(not built_here("gevo_ros"), reason="the messages come from a colcon workspace")
def test_a_changed_message_needs_a_build_which_needs_a_compiler(tmp_path, monkeypatch):
    for file in resource("msg").glob("*.msg"):
        (tmp_path / file.name).write_bytes(file.read_bytes())
    monkeypatch.setattr(embedded, "resource", lambda folder: tmp_path if folder == "msg" else resource(folder))
    monkeypatch.setenv("CXX", "no-such-compiler")
    embedded.prepare()
    (tmp_path / "Track.msg").write_text("uint32 id\n")
    with pytest.raises(RuntimeError, match=r"needs a C\+\+ compiler.*apt install build-essential"):
        embedded.prepare()


@pytest.mark.parametrize(
    ("machine", "compiler", "advice"),
    [("Darwin arm64", "c++", "only for Linux on x86-64"), ("Linux x86_64", "no-such-compiler", "build-essential")],
)
def test_make_says_what_to_do_on_a_machine_that_cannot_build(tmp_path, machine, compiler, advice):
    for name in ("pyproject.toml", "setup.py"):
        (tmp_path / name).touch()
    (uname := tmp_path / "uname").write_text(f"#!/bin/sh\necho {machine}\n")
    uname.chmod(0o755)
    environment = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}", "CXX": compiler}
    command = ["make", "-f", str(ROOT / "Makefile"), "demo"]
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
    assert run.returncode != 0
    assert advice in run.stdout
    assert not (tmp_path / ".venv").exists()
