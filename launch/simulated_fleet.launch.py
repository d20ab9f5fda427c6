"""A simulated scene, a tracker for each of its robots, and a ground station in the namespace /station."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from gevo_ros.nodes.launching import NodeSpec, robot_node
from gevo_ros.resources import resource
from launch import LaunchContext, LaunchDescription


def generate_launch_description() -> LaunchDescription:
    """Declare the arguments."""
    defaults = str(resource("config") / "demo.yaml")
    return LaunchDescription(
        [
            DeclareLaunchArgument("robots", default_value="3", description="How many; they are /robot1 and so on."),
            DeclareLaunchArgument("targets", default_value="12", description="How many targets the scene has."),
            DeclareLaunchArgument("params_file", default_value=defaults, description="A ROS 2 parameter file."),
            OpaqueFunction(function=_nodes),
        ]
    )


def _nodes(context: LaunchContext) -> list[Node]:
    file = Path(context.launch_configurations["params_file"]).expanduser().absolute()
    scene = {name: int(context.launch_configurations[name]) for name in ("robots", "targets")}
    fleet = [robot_node(file, f"robot{i + 1}") for i in range(scene["robots"])]
    fleet.append(NodeSpec("fusion_node", "/station", "fusion"))
    return [
        *(Node(package="gevo_ros", **node._asdict(), parameters=[file], output="screen") for node in fleet),
        Node(package="gevo_ros", executable="scene_node", name="scene", parameters=[scene], output="screen"),
    ]
