"""One robot's tracker: ros2 launch gevo_ros robot.launch.py namespace:=robot1 params_file:=my.yaml."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from gevo_ros.nodes.launching import robot_node
from gevo_ros.resources import resource
from launch import LaunchContext, LaunchDescription

_OVERRIDES = {
    "use_sim_time": ("use_sim_time", bool, "Take the time from /clock: true or false."),
    "transport": ("link.transport", str, "What carries the link: topic, udp or serial."),
    "address": ("link.address", str, "HOST:PORT for udp, or DEVICE:BAUD for serial."),
    "key_file": ("link.key_file", str, "A file with the fleet's shared secret."),
}
"""By argument: the parameter that it sets, its type and its meaning. One that is not given sets nothing."""


def generate_launch_description() -> LaunchDescription:
    """Declare the arguments."""
    defaults = str(resource("config") / "tracker.yaml")
    return LaunchDescription(
        [
            DeclareLaunchArgument("namespace", default_value="", description="The robot's, and so its name."),
            DeclareLaunchArgument("params_file", default_value=defaults, description="A ROS 2 parameter file."),
            *(
                DeclareLaunchArgument(name, default_value="", description=f"{meaning} Overrides {parameter}.")
                for name, (parameter, _, meaning) in _OVERRIDES.items()
            ),
            OpaqueFunction(function=_node),
        ]
    )


def _node(context: LaunchContext) -> list[Node]:
    file = Path(context.launch_configurations["params_file"]).expanduser().absolute()
    namespace = context.launch_configurations["namespace"]
    # A relative namespace goes under any that an including launch file has pushed.
    full = str(Path("/", context.launch_configurations.get("ros_namespace", ""), namespace))
    overrides = {
        parameter: ParameterValue(LaunchConfiguration(name), value_type=kind)
        for name, (parameter, kind, _) in _OVERRIDES.items()
        if context.launch_configurations[name]
    }
    parameters = [file, overrides] if overrides else [file]
    return [Node(package="gevo_ros", **robot_node(file, full)._asdict(), parameters=parameters, output="screen")]
