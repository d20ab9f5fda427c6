"""Parameters and their files, as people write and save them."""

import codecs
import re
from dataclasses import replace
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest
import yaml

from gevo_ros.parameters.blocks import read_fleet
from gevo_ros.parameters.files import read_sections
from gevo_ros.parameters.names import definitions, settings_from
from gevo_ros.settings import FieldSettings, Settings, SettingsError, walk

ROOT = Path(__file__).parents[2]
SHIPPED = ROOT / "config/tracker.yaml"
PLAIN = """\
# Café, the “small” one
/robot1/tracker:
  ros__parameters:
    rate: 5
    inputs: [camera/detections, /lidar]
    model:
      noise: 1e-3
    input.classes: [Fußgänger, 007]
"""


def settings(**values):
    return settings_from({k.replace("__", "."): v for k, v in values.items()}, namespace="/robot1", node="tracker")


@pytest.fixture
def read(tmp_path):
    def read(content, *overrides):
        path = tmp_path / "fleet.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_fleet(path, overrides)

    return read


def under_all(*lines):
    return "/**:\n  ros__parameters:\n" + "".join(f"    {line}\n" for line in lines)


def test_values_take_their_parameters_types():
    read = settings(rate=10, fusion="CI", model__noise="1e-3", model__dimensions=3.0, link__guard="Off", name=7)
    assert (read.rate, read.fusion, read.model.noise, read.model.dimensions) == (10.0, "ci", 0.001, 3)
    assert (type(read.rate), type(read.model.dimensions), read.link.guard, read.name) == (float, int, False, "7")


@pytest.mark.parametrize(
    ("given", "expected"),
    [("a", ("a",)), ("[a, b]", ("a", "b")), ([0, 1], ("0", "1")), ([""], ()), ([], ()), (None, ()), ("", ())],
)
def test_a_list_may_be_one_name_or_empty(given, expected):
    assert settings(input__classes=given).input.classes == expected


@pytest.mark.parametrize(
    ("name", "value", "fix"),
    [
        ("fussion", "ci", "did you mean fusion?"),
        ("Rate", 5, "did you mean rate?"),
        ("bytes_per_second", 900, "did you mean link.bytes_per_second?"),
        ("input.detections.nose", 1, "did you mean input.detections.noise?"),
        ("input.camera.noise", 1, "not in inputs; use input.detections.noise"),
        ("use_simtime", True, "did you mean use_sim_time?"),
        ("model", "cv", "model.motion"),
        ("wheelbase", 2, "docs/parameters.md"),
        ("fusion", "ekf", "ci, le, kf, dkf"),
        ("rate", "fast", "a number"),
        ("rate", "0,5", "0.5"),
        ("rate", True, "a number"),
        ("rate", [1, 2], "a number"),
        ("rate", -1.0, "from 0.1 to 200"),
        ("rate", float("nan"), "from 0.1 to 200"),
        ("tracking.confirm", 2.5, "a whole number"),
        ("tracking.confirm", float("inf"), "a whole number"),
        ("autostart", "maybe", "true or false"),
        ("input.detections.noise", -2.0, "from 0.0001"),
        ("link.bytes_per_second", 10, "at least"),
        ("world_frame", "", "such as map"),
        ("inputs", "a, b", "no topic name"),
        ("inputs", "tracks", "own output"),
        ("inputs", "tracks/markers", "own output"),
        ("pose_topic", "amcl pose", "no topic name"),
    ],
)
def test_a_refusal_gives_the_name_the_value_and_the_fix(name, value, fix):
    with pytest.raises(SettingsError) as caught:
        settings_from({name: value}, namespace="/", node="tracker")
    assert all(part in str(caught.value) for part in (name, str(value), fix))


def test_a_topic_cannot_be_listed_twice():
    with pytest.raises(SettingsError, match="count twice"):
        settings(inputs=["camera", "/robot1/camera"])


def test_ros_keeps_its_own_parameters():
    own = {"use_sim_time": True, "qos_overrides./tf.subscription.depth": 5, "start_type_description_service": False}
    assert settings_from(own, namespace="/robot1", node="tracker") == settings()


@pytest.mark.parametrize(
    ("name", "namespace", "expected"), [("", "/", "node"), ("", "/site/a/", "site/a"), ("/b", "/a", "b")]
)
def test_the_name_comes_from_the_namespace_or_the_node(name, namespace, expected):
    assert settings_from({"name": name}, namespace=namespace, node="node").name == expected


def test_an_input_inherits_what_it_does_not_set_and_all_is_declared():
    read = settings(inputs=["/front/boxes", "rear"], input__noise=2, input__front_boxes__filtered=True)
    assert read.per_input == {"/front/boxes": replace(read.input, filtered=True)}
    declared = {name: value for name, _, value in definitions(read)}
    assert (declared["input.front_boxes.noise"], declared["input.rear.filtered"]) == (2, False)
    again = settings_from(declared, namespace="/robot1", node="tracker")
    assert list(definitions(again)) == list(definitions(read))


def test_field_paths_are_set_for_all_inputs_or_for_one():
    read = settings(inputs=["a", "b"], input__fields__position="pose.position", input__b__fields__objects="people")
    assert read.input.fields == FieldSettings(position="pose.position")
    assert read.per_input["b"].fields == FieldSettings(objects="people", position="pose.position")
    declared = {name: value for name, _, value in definitions(read)}
    assert (declared["input.a.fields.objects"], declared["input.b.fields.objects"]) == ("", "people")


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        codecs.BOM_UTF8 + PLAIN.encode(),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        *(PLAIN.replace("\n", "\r\n").encode(code) for code in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        codecs.BOM_UTF16_BE + PLAIN.encode("utf-16-be"),
        f"---\n{PLAIN}...\n---\n",
        PLAIN.rstrip(),
        PLAIN.replace("model:\n      noise", "model.noise"),
        PLAIN.replace("input.classes", "input:\n      classes"),
        PLAIN.replace("/robot1/tracker:", "robot1:\n tracker:"),
        PLAIN.replace("/robot1/tracker:", "/robot1/**:"),
        PLAIN.replace("rate: 5", "rate: '5.0'  # Hz"),
        PLAIN + "    rate: 5\n    model: {motion: cv}\n",
        PLAIN + "amcl:\n  ros__parameters: {alpha1: 0.2, max_beams: 60, rate: 3}\n",
    ],
    ids=lambda _: "",
)
def test_every_spelling_of_a_file_reads_the_same(read, content):
    (block,) = read(content)
    inputs, classes = ("camera/detections", "/lidar"), ("Fußgänger", "007")
    assert (block.namespace, block.node) == ("/robot1", "tracker")
    assert block.settings == settings(rate=5.0, inputs=inputs, model__noise=0.001, input__classes=classes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("    rate", "\trate"), "line 4 has a tab"),
        (PLAIN.replace("rate: ", "rate:\xa0"), "line 4 has a no-break space"),
        (PLAIN.replace("007", "“car”"), "line 8 has a left double quotation mark"),
        (f"```yaml\n{PLAIN}```\n", "line 1 is a Markdown code fence"),
        (PLAIN.encode("cp1252"), "line 1 is not UTF-8 text; save the file as UTF-8"),
        (PLAIN + "    rate: 6\n", "line 9: rate is 6 here and 5 on line 4; remove one"),
        (PLAIN + "    model.noise: 2\n", "model.noise is 2 here and 0.001 on line 7"),
        (PLAIN.replace("ros__", "ros_"), "is not under a node's ros__parameters"),
        (PLAIN.replace("rate: 5", "rate:"), "line 4: rate has no value"),
        (PLAIN.replace("/lidar]", "/lidar"), "check the indentation"),
        (PLAIN.replace("rate: 5", "rate: 500"), "rate is 500.0; use a value from 0.1 to 200 (for /robot1/tracker of"),
        (PLAIN.replace("robot1", "robot-1"), "is no node name"),
        (PLAIN.replace("robot1", "*"), "names no robot"),
        (PLAIN.replace("/robot1/tracker", "/r/my_tracker") + "    fussion: ci\n", "did you mean fusion?"),
        (under_all("rate:5"), "a space after the colon"),
        (under_all("rate: &a 5", "link.tau: *a"), "line 4: ROS 2 takes no aliases"),
        (under_all("peers: [[a]]"), "a flat list"),
        (under_all("peers: " + "[" * 50), "nested too deeply"),
        ("rate: 5\n", "a file starts with a node's name or /**"),
        ("# nothing\n", "holds no parameters"),
        ("amcl:\n  ros__parameters: {alpha1: 0.2}\n", "no block for a tracker, only /amcl"),
        (PLAIN + "/robot1/fusion:\n  ros__parameters: {}\n", "both have the name 'robot1'"),
        (b"MCAP\x01\x02\x03", "not YAML text"),
    ],
    ids=lambda _: "",
)
def test_a_file_that_cannot_be_used_says_why(read, content, message):
    with pytest.raises(SettingsError, match=re.escape(message)):
        read(content)


@pytest.mark.parametrize(
    ("written", "name"),  # As rclpy gives them.
    [
        *{"007": "7", "010": "8", "0x1F": "31", "08": "8.0", "1.50": "1.5", "1e3": "1000.0", "+5": "5"}.items(),
        *{"'007'": "007", "!!str 007": "007", "1_000": "1_000", "0o17": "0o17", "1e999": "1e999"}.items(),
        *{"null": "null", "~": "~", "robot’s": "robot’s"}.items(),
    ],
)
def test_numbers_are_found_by_the_rules_of_ros(read, written, name):
    (block,) = read(under_all(f"name: {written}", "tracking.confirm: 010", "input.classes: [007, 010]"))
    assert (block.settings.name, block.settings.tracking.confirm, block.settings.input.classes) == (name, 8, ("7", "8"))
    assert read_fleet(None, [f"name={written}"])[0].settings.name == name


@pytest.mark.parametrize(
    "lines", ["a: null", "a: ~", "a:", "a: 1\n    a: 2", "a: the robot’s", "a: “b”", "a: [[0, 1], [2, 3]]", "a: [0, b]"]
)
def test_another_packages_block_is_not_judged(read, lines):
    assert read(f"amcl:\n  ros__parameters:\n    {lines}\n{PLAIN}") == read(PLAIN)


@pytest.mark.parametrize(("node", "inputs"), [("tracker", ["/front/boxes", "rear"]), ("fusion", [])])
def test_a_dump_of_a_nodes_parameters_gives_its_settings(read, node, inputs):
    """`ros2 param dump` nests all that a node declares, and writes it with PyYAML."""
    given = settings(inputs=inputs, name="007", model__noise=1e-4, input__classes=["0", "y", "person"])
    tree = {"use_sim_time": False, "qos_overrides": {"/parameter_events": {"publisher": {"depth": 1000}}}}
    for name, _, value in definitions(given):
        *groups, field = name.split(".")
        group = reduce(lambda parent, key: parent.setdefault(key, {}), groups, tree)
        group[field] = list(value) if isinstance(value, tuple) else value
    (block,) = read(yaml.dump({f"/robot1/{node}": {"ros__parameters": tree}}, default_flow_style=False))
    assert list(definitions(block.settings)) == list(definitions(given))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(SettingsError, match=r"absent\.yaml: cannot be read"):
        read_fleet(tmp_path / "absent.yaml")


def test_blocks_apply_in_the_files_order_and_overrides_last(read):
    text = under_all("rate: 1", "fusion: le", "input.detections.noise: 2") + (
        "/a/tracker: {ros__parameters: {rate: 2, world_frame: x}}\n"
        "/site/b/tracker: {ros__parameters: {}}\n"
        "/*/tracker: {ros__parameters: {world_frame: y}}\n"
        "/fusion: {ros__parameters: {rate: 3}}\n"
    )
    fleet = [(b.settings.name, b.settings.rate, b.settings.world_frame, b.settings.inputs) for b in read(text)]
    assert fleet == [("a", 2, "y", ("detections",)), ("site/b", 1, "map", ("detections",)), ("fusion", 3, "map", ())]
    assert {(b.settings.fusion, b.settings.rate) for b in read(text, "fusion=KF", "rate:=4")} == {("kf", 4)}


def test_no_file_is_one_agent_that_overrides_configure():
    (block,) = read_fleet(None, ["inputs=[/odom]", "world_frame=odom", "pose_topic=", "peers=[]"])
    assert (block.namespace, block.node) == ("/", "tracker")
    assert block.settings == Settings(name="tracker", inputs=("/odom",), world_frame="odom")


@pytest.mark.parametrize("override", ["rate", "=5", "inputs=[a", "rate={a: b}"])
def test_a_bad_override_is_refused(override):
    with pytest.raises(SettingsError, match="such as"):
        read_fleet(None, [override])


def test_the_shipped_file_explains_every_parameter_at_its_default():
    (section,) = read_sections(SHIPPED)
    assert sorted(section.values) == sorted(name for name, _, _ in walk(Settings()))
    assert read_fleet(SHIPPED)[0].settings == Settings(name="tracker")
    lines = SHIPPED.read_text().splitlines()
    assert all(lines[i - 1].lstrip().startswith("#") for i, line in enumerate(lines) if re.match(r" +\w+: ", line))


def test_the_shipped_file_has_the_types_that_ros_expects():
    values = yaml.safe_load(SHIPPED.read_text())["/**"]["ros__parameters"]
    for name, parameter, _ in walk(Settings()):
        value = reduce(getitem, name.split("."), values)
        assert type(value) is (list if isinstance(parameter.default, tuple) else type(parameter.default))
        assert value != []


@pytest.mark.parametrize("node", ["/tracker", "/site/robot7/perception"])
def test_the_shipped_file_applies_under_any_name(read, node):
    text = SHIPPED.read_text().replace("rate: 10.0", "rate: 7.0") + f"{node}: {{ros__parameters: {{fusion: le}}}}\n"
    (block,) = read(text)
    assert (block.settings.rate, block.settings.fusion) == (7, "le")


def test_the_manual_lists_every_parameter_with_its_default_and_range():
    rows = re.findall(r"^\| `([\w.]+)` \| `(.*?)` \|(.*?)\|", (ROOT / "docs/parameters.md").read_text(), re.MULTILINE)
    assert [name for name, _, _ in rows] == [name for name, _, _ in walk(Settings())]
    for (name, default, allowed), (_, parameter, _) in zip(rows, walk(Settings()), strict=True):
        assert read_fleet(None, [f"{name}={default}"])[0].settings == Settings(name="tracker")
        assert tuple(re.findall(r"`(\w+)`", allowed)) == parameter.choices
        assert tuple(float(limit) for limit in re.findall(r"-?\d[\d.e-]*", allowed)) == (parameter.limits or ())
