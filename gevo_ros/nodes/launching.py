"""Works out, for the launch files, which nodes and parameters they mean. It imports no ROS."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Final, NamedTuple

from gevo_ros.inputs.names import resolve_topic
from gevo_ros.parameters.blocks import read_fleet
from gevo_ros.parameters.files import read_sections
from gevo_ros.settings import SettingsError

OVERRIDES: Final = {
    "use_sim_time": ("use_sim_time", "Take the time from /clock: true or false."),
    "transport": ("link.transport", "What carries the link: topic, udp or serial."),
    "address": ("link.address", "HOST:PORT for udp, or DEVICE:BAUD for serial."),
    "key_file": ("link.key_file", "A file with the fleet's shared secret."),
}
"""By argument of robot.launch.py: the parameter that it sets, and its meaning."""
_TRUTH: Final = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)


class NodeSpec(NamedTuple):
    """The arguments of a `launch_ros` node that depend on the file."""

    executable: str
    namespace: str
    name: str


def fleet_nodes(file: Path) -> list[NodeSpec]:
    """Return the nodes that `gevo replay` would run with this file, or raise `SettingsError`."""
    return [
        NodeSpec("tracker_node" if block.settings.inputs else "fusion_node", block.namespace, block.node)
        for block in read_fleet(file)
    ]


def player_qos(nodes: Iterable[NodeSpec]) -> dict[str, dict[str, str | int]]:
    """Return the QoS overrides by which `ros2 bag play` latches the static transforms that these nodes read.

    A converted or simulated bag seldom says that they were latched. They would then go out once, at its start, and a
    node that the player had not discovered by then could never place a detection.
    """
    topics = {resolve_topic("tf_static", space, "") for space in ("/", *(node.namespace for node in nodes))}
    return {topic: {"durability": "transient_local", "history": "keep_last", "depth": 100} for topic in sorted(topics)}


def robot_overrides(arguments: Mapping[str, str]) -> dict[str, str | bool]:
    """Return the parameters that arguments set. An empty one leaves its own to the file, or to a parent launch file."""
    given = {parameter: arguments[name] for name, (parameter, _) in OVERRIDES.items() if arguments[name]}
    if not (text := given.get("use_sim_time")):
        return {**given}
    if text.lower() not in _TRUTH:
        raise SettingsError(f"use_sim_time is {text!r}; use true or false")
    return {**given, "use_sim_time": _TRUTH[text.lower()]}


def robot_node(file: Path, namespace: str) -> NodeSpec:
    """Return the node of one namespace, under the name that the file gives it.

    Raises:
        SettingsError: No block of the file applies to it, in which case ROS would silently use the defaults.
    """
    namespace, nodes, sections = "/" + namespace.strip("/"), fleet_nodes(file), read_sections(file)
    own = [node for node in nodes if node.namespace == namespace]
    others = [node._replace(namespace=namespace) for node in nodes if node.executable == "tracker_node"]
    for node in [*own, *others, NodeSpec("tracker_node", namespace, "tracker")]:
        if not sections or any(section.matches(f"{namespace.rstrip('/')}/{node.name}") for section in sections):
            return node
    found = ", ".join(section.pattern for section in sections)
    raise SettingsError(f"{file} has no block for the namespace {namespace}, only {found}; add one, or use /**")
