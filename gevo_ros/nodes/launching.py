"""Works out, for the launch files, which nodes a parameter file means. It imports no ROS."""

from pathlib import Path
from typing import NamedTuple

from gevo_ros.parameters.blocks import read_fleet
from gevo_ros.parameters.files import read_sections
from gevo_ros.settings import SettingsError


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
