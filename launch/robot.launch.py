"""One robot's tracker: ros2 launch gevo_ros robot.launch.py namespace:=robot1 params_file:=my.yaml."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from gevo_ros.nodes.launching import OVERRIDES, robot_node, robot_overrides
from gevo_ros.resources import resource
from launch import LaunchContext, LaunchDescription


def generate_launch_description() -> LaunchDescription:
    """Declare the arguments."""
    defaults = str(resource("config") / "tracker.yaml")
    return LaunchDescription(
        [
            DeclareLaunchArgument("namespace", default_value="", description="The robot's, and so its name."),
            DeclareLaunchArgument("params_file", default_value=defaults, description="A ROS 2 parameter file."),
            *(
                DeclareLaunchArgument(name, default_value="", description=f"{meaning} Overrides {parameter}.")
                for name, (parameter, meaning) in OVERRIDES.items()
            ),
            OpaqueFunction(function=_node),
        ]
    )


def _node(context: LaunchContext) -> list[Node]:
    file = Path(context.launch_configurations["params_file"]).expanduser().absolute()
    namespace = context.launch_configurations["namespace"]
    # A relative namespace goes under any that an including launch file has pushed.
    full = str(Path("/", context.launch_configurations.get("ros_namespace", ""), namespace))
    given = robot_overrides(context.launch_configurations)
    overrides = {name: ParameterValue(value, value_type=type(value)) for name, value in given.items()}
    parameters = [file, overrides] if overrides else [file]
    return [Node(package="gevo_ros", **robot_node(file, full)._asdict(), parameters=parameters, output="screen")]
