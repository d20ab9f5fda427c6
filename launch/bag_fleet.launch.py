"""A node for each block of a parameter file, fed by a bag in simulation time. It ends when the bag does."""

from pathlib import Path

import yaml
from ament_index_python import get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument, ExecuteProcess, LogInfo, OpaqueFunction, Shutdown, TimerAction
from launch.logging import launch_config
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage

from gevo_ros.commands.play import rosbag2_clock
from gevo_ros.nodes.launching import fleet_nodes, player_qos
from launch import Action, LaunchContext, LaunchDescription

_NODES_START_IN = 3.0


def generate_launch_description() -> LaunchDescription:
    """Declare the arguments."""
    player = "rosbag2" if "ros2bag" in get_packages_with_prefixes() else "gevo"
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="The recording's folder or file."),
            DeclareLaunchArgument("params_file", description="A ROS 2 parameter file with a block for each robot."),
            DeclareLaunchArgument("rate", default_value="1.0", description="Times real time."),
            DeclareLaunchArgument(
                "player", default_value=player, choices=["rosbag2", "gevo"], description="ros2 bag play or gevo play."
            ),
            OpaqueFunction(function=_processes),
        ]
    )


def _processes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    file, bag = (Path(given[name]).expanduser().absolute() for name in ("params_file", "bag"))
    nodes = fleet_nodes(file)
    command, notes = [ExecutableInPackage("gevo", "gevo_ros"), "play", str(bag)], []
    if given["player"] == "rosbag2":
        if (clock := rosbag2_clock(bag)) is None:
            notes.append(LogInfo(msg="Playing with gevo play, since rosbag2 has no clock that fits this bag's stamps."))
        else:
            (qos := Path(launch_config.log_dir, "player_qos.yaml")).write_text(yaml.safe_dump(player_qos(nodes)))
            command = [
                "ros2",
                "bag",
                "play",
                str(bag),
                *clock,
                "--delay",
                "2",
                "--qos-profile-overrides-path",
                str(qos),
            ]
    player = ExecuteProcess(cmd=[*command, "--rate", given["rate"]], name="player", output="screen", on_exit=Shutdown())
    parameters = [file, {"use_sim_time": True}]
    return [
        *notes,
        *(Node(package="gevo_ros", **n._asdict(), parameters=parameters, output="screen") for n in nodes),
        TimerAction(period=_NODES_START_IN, actions=[player]),
    ]
