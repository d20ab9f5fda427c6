"""Reads a node's settings from the parameters it was given, and declares each with its description and range."""

from typing import Any, Final

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.parameter import Parameter as RosParameter

from gevo_ros.parameters.names import definitions, settings_from
from gevo_ros.settings import Parameter, Settings

BUDGET: Final = "link.bytes_per_second"
"""The one parameter that can change while the node runs."""
_TYPES: Final = {
    bool: RosParameter.Type.BOOL,
    int: RosParameter.Type.INTEGER,
    float: RosParameter.Type.DOUBLE,
    str: RosParameter.Type.STRING,
    tuple: RosParameter.Type.STRING_ARRAY,
}


def allow_empty(parameter: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return a declaration that rclpy takes. It reads `[]` as no value, and refuses to give that a fixed type."""
    return (parameter[0], None, ParameterDescriptor(dynamic_typing=True)) if parameter[1:2] == (None,) else parameter


def declare_settings(node: Any, *, sensors: bool) -> Settings:
    """Return the settings of a node that was made to declare its overrides, and declare them properly.

    Raises:
        SettingsError: A name is misspelt or a value is bad.
    """
    given = {name: parameter.value for name, parameter in node.get_parameters_by_prefix("").items()}
    # ROS reads an empty list as no value.
    values = {name: () if value is None else value for name, value in given.items()}
    if not sensors:
        values |= {"inputs": (), "pose_topic": ""}
    settings = settings_from(values, namespace=node.get_namespace(), node=node.get_name())
    for name, parameter, value in definitions(settings):
        if name in given:
            node.undeclare_parameter(name)
        kind = _TYPES[type(parameter.default)]
        # Set apart from the declaration, which would take an empty list for one of bytes.
        node.declare_parameter(name, kind, ignore_override=True)
        node.set_parameters([RosParameter(name, kind, list(value) if isinstance(value, tuple) else value)])
        node.set_descriptor(name, _describe(name, parameter))
    return settings


def _describe(name: str, parameter: Parameter) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        name=name,
        type=_TYPES[type(parameter.default)].value,
        description=parameter.description,
        additional_constraints=f"One of {', '.join(parameter.choices)}." if parameter.choices else "",
        read_only=name != BUDGET,
        dynamic_typing=name == BUDGET,  # So that 2000 is as good as 2000.0.
    )
    if parameter.limits:
        low, high = parameter.limits
        if isinstance(parameter.default, float):
            descriptor.floating_point_range = [FloatingPointRange(from_value=float(low), to_value=float(high))]
        else:
            descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high), step=1)]
    return descriptor
