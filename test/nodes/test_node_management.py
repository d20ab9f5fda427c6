"""Parameters, lifecycle, services and signals of live nodes."""

import os
import signal
import sys
import time
from functools import reduce
from xml.etree import ElementTree as ET

import pytest
import yaml
from ros_kit import DETECTIONS, ESTIMATES, PATIENCE, Watched, detections, eventually, make, network, serialize_message

from gevo_ros.inputs.names import stamp_from
from gevo_ros.nodes.processes import Process
from gevo_ros.parameters.blocks import read_fleet
from gevo_ros.resources import resource
from gevo_ros.settings import Settings, walk
from gevo_ros.values import SECOND

BUDGET = "link.bytes_per_second"
BOOL, INTEGER, DOUBLE, STRING, STRINGS = 1, 2, 3, 4, 9
CONFIGURE, CLEANUP, ACTIVATE, DEACTIVATE = 1, 2, 3, 4
CROWD = [(10.0 * i, 0.0) for i in range(20)]


@pytest.fixture(scope="module")
def live():
    with network() as pair:
        yield pair


@pytest.fixture(scope="module")
def node(live):
    """The shipped parameter file under another namespace and name, with values spelt as people do."""
    port, processes = live
    values = {"rate": 20, "fusion": "CI", "inputs": ["camera"], "input.camera.noise": 1}
    processes.node("tracker_node", "fleet/a", values, file=resource("config") / "tracker.yaml", name="renamed")
    node = Watched(port, "fleet/a", "renamed")
    node.camera = port.publisher("/fleet/a/camera", DETECTIONS)
    return node


def set_parameter(node, name, **value):
    parameter = make(
        "rcl_interfaces/msg/Parameter", name=name, value=make("rcl_interfaces/msg/ParameterValue", **value)
    )
    return node.call("set_parameters", "rcl_interfaces/srv/SetParameters", parameters=[parameter]).results[0]


def change(node, transition):
    request = make("lifecycle_msgs/msg/Transition", id=transition)
    return node.call("change_state", "lifecycle_msgs/srv/ChangeState", transition=request).success


def state(node):
    return node.call("get_state", "lifecycle_msgs/srv/GetState").current_state.label


def test_it_activates_itself(node):
    assert state(node) == "active"


def test_values_are_taken_however_they_are_spelt(node):
    assert (node.get("rate").type, node.get("rate").double_value) == (DOUBLE, 20.0)
    assert node.get("fusion").string_value == "ci"
    assert node.get("name").string_value == "fleet/a"
    assert node.get("input.camera.noise").double_value == 1.0
    assert (node.get("peers").type, node.get("peers").string_array_value) == (STRINGS, [])


def dump(node):
    """Return a node's parameters as `ros2 param dump` does: all of them, nested at their dots."""
    names = node.call("list_parameters", "rcl_interfaces/srv/ListParameters").result.names
    values = node.call("get_parameters", "rcl_interfaces/srv/GetParameters", names=names).values
    fields = {BOOL: "bool", INTEGER: "integer", DOUBLE: "double", STRING: "string", STRINGS: "string_array"}
    tree = {}
    for name, value in zip(names, values, strict=True):
        *groups, last = name.split(".")
        branch = reduce(lambda parent, group: parent.setdefault(group, {}), groups, tree)
        branch[last] = getattr(value, f"{fields[value.type]}_value")
    return tree


def test_dumped_parameters_start_a_node_under_the_shipped_dds_profile_and_a_replay(node, live, tmp_path):
    port, processes = live
    parameters = dump(node) | {"name": "copy", "reduction": "none"}
    (file := tmp_path / "dump.yaml").write_text(yaml.dump({"/copy/tracker": {"ros__parameters": parameters}}))
    assert "peers: []" in file.read_text()
    xml = (resource("config") / "fastdds.xml").resolve()  # Named twice through a link, Fast DDS would load it twice.
    profile = [f"{name}_DEFAULT_PROFILES_FILE={xml}" for name in ("FASTDDS", "FASTRTPS")]
    process = processes.node("tracker_node", "copy", file=file, prefix=["env", *profile])
    assert dump(Watched(port, "copy")) == parameters
    assert process.stop() == 0
    assert "XMLPARSER" not in process.output
    assert read_fleet(file)[0].settings.per_input["camera"].noise == 1.0


def test_the_dds_profile_is_in_the_namespace_of_jazzy_s_schema():
    root = ET.parse(resource("config") / "fastdds.xml").getroot()
    assert root.tag == "{http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles}profiles"


def test_every_parameter_is_described_and_only_the_budget_can_change(node):
    parameters = {name: parameter for name, parameter, _ in walk(Settings())}
    described = node.call("describe_parameters", "rcl_interfaces/srv/DescribeParameters", names=list(parameters))
    for descriptor, (name, parameter) in zip(described.descriptors, parameters.items(), strict=True):
        ranges = [*descriptor.floating_point_range, *descriptor.integer_range]
        assert descriptor.description == parameter.description
        assert [(r.from_value, r.to_value) for r in ranges] == ([parameter.limits] if parameter.limits else [])
        assert descriptor.read_only == (name != BUDGET)
    assert not set_parameter(node, "fusion", type=STRING, string_value="kf").successful
    assert node.get("fusion").string_value == "ci"


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ({"type": DOUBLE, "double_value": 5.0}, "at least"),
        ({"type": INTEGER, "integer_value": -1}, "from 0"),
        ({"type": DOUBLE, "double_value": float("nan")}, "nan"),
        ({"type": STRING, "string_value": "lots"}, "use a number"),
        ({"type": BOOL, "bool_value": True}, "use a number"),
        ({}, ""),
    ],
)
def test_a_bad_budget_is_refused(node, value, words):
    result = set_parameter(node, BUDGET, **value)
    assert not result.successful
    assert words in result.reason
    assert (node.get(BUDGET).type, node.get(BUDGET).double_value) == (DOUBLE, 0.0)


def test_the_budget_changes_while_running(node):
    packets = node.port.collect("/gevo/estimates", ESTIMATES)

    def look():
        node.camera.publish(detections(CROWD))

    def sent(since):
        """The stamps and the costs of the packets since a time."""
        stamped = ((stamp_from(packet.stamp), packet) for packet in packets)
        return [(stamp, len(serialize_message(packet)) + 160) for stamp, packet in stamped if stamp > since]

    def busiest(since):
        """The most bytes a second over any 2 s."""
        costs = sent(since)
        windows = (sum(cost for stamp, cost in costs if 0 <= stamp - start < 2 * SECOND) for start, _ in costs)
        return max(windows, default=0) / 2

    eventually(node.port, lambda: busiest(0) > 1500, look, period=0.1)
    assert set_parameter(node, BUDGET, type=INTEGER, integer_value=500).successful
    changed = time.time_ns()
    eventually(node.port, lambda: sent(changed + 4 * SECOND), look, period=0.1)
    assert 0 < busiest(changed) <= 500
    eventually(node.port, lambda: node.value("link", "budget (bytes per second)") == "500")
    assert set_parameter(node, BUDGET, type=DOUBLE, double_value=0.0).successful


def test_lifecycle_and_reset(live):
    port, processes = live
    process = processes.node("tracker_node", "managed", {"autostart": False, "tracking.coast": 60, "peers": ["nobody"]})
    node, camera = Watched(port, "managed"), port.publisher("/managed/detections", DETECTIONS)

    def track(x):
        return eventually(port, lambda: node.track_at(x, -90), lambda: camera.publish(detections([(x, -90)])))

    def silent():
        port.wait(0.2)
        node.outputs.clear()
        return not port.wait(0.4, lambda: node.outputs)

    assert state(node) == "unconfigured"
    assert not node.call("reset", "std_srvs/srv/Trigger").success
    assert change(node, CONFIGURE)
    eventually(port, lambda: node.says("node", "not active"))
    assert silent()
    assert change(node, ACTIVATE)
    first = track(0)
    assert change(node, DEACTIVATE)
    assert silent()
    assert change(node, ACTIVATE)
    assert eventually(port, lambda: node.outputs)[-1].tracks[0].id == first.id

    assert node.call("reset", "std_srvs/srv/Trigger").success
    eventually(port, lambda: not node.outputs[-1].tracks)
    track(100)
    assert all(change(node, step) for step in (DEACTIVATE, CLEANUP, CONFIGURE, ACTIVATE))
    track(200)
    assert len(node.outputs[-1].tracks) == 1
    assert process.stop() == 0


def test_bad_parameters_are_refused_with_name_value_and_fix(live, tmp_path):
    _, processes = live
    (tmp_path / "tabs.yaml").write_text("/**:\n\tros__parameters:\n\t\trate: 5\n")
    cases = [
        (processes.node("tracker_node", "bad", {"link.bytes_per_sec": 900}), ("link.bytes_per_sec", "900", BUDGET)),
        (processes.node("fusion_node", "bad", {"fusion": "best"}), ("fusion", "'best'", "ci, le")),
        (processes.node("tracker_node", "bad", file=tmp_path / "tabs.yaml"), ("tabs.yaml", "line 2", "spaces")),
    ]
    for process, words in cases:
        assert process.popen.wait(PATIENCE) == 2
        assert all(word in process.output for word in words), process.output


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_repeated_signals_under_load_end_it_cleanly(live, number):
    port, processes = live
    namespace, crowd = f"signal{number.value}", [(10.0 * i, 900.0) for i in range(200)]
    process = processes.node("tracker_node", namespace, {"reduction": "none"})
    node, camera = Watched(port, namespace), port.publisher(f"/{namespace}/detections", DETECTIONS)
    eventually(port, lambda: node.track_at(0, 900), lambda: camera.publish(detections(crowd)), period=0.01)
    eventually(port, lambda: not process.running, lambda: process.popen.send_signal(number), period=0.01)
    assert process.popen.returncode == 0
    assert "Traceback" not in process.output


def test_it_leaves_dds_before_its_process_ends(live, tmp_path):
    """If it is still there at the end, Fast DDS aborts or hangs now and then."""
    port, _ = live
    lingering = "import time; from gevo_ros.nodes.tracker_node import main; main(); time.sleep(600)"
    command = [sys.executable, "-c", lingering, "--ros-args", "-r", "__node:=lingering", "-p", "reduction:=none"]
    process = Process(command, tmp_path / "output.txt", os.environ | {"ROS_LOG_DIR": str(tmp_path)})
    try:
        eventually(port, lambda: "lingering" in port.node.get_node_names())
        process.popen.send_signal(signal.SIGINT)
        eventually(port, lambda: "lingering" not in port.node.get_node_names())
        assert process.running, process.output
    finally:
        process.stop(signal.SIGKILL)
