"""Replay finds the numbers in a parameter file that ROS 2's own parser does."""

from ros_kit import private_domain

from gevo_ros.parameters.files import read_sections

SPELLINGS = """
007 010 08 0 -0 +5 -017 0x1F 0X1f 0x 0b11 0o17 1_000 1.50 1. .5 -.5e-3 1e3 1E+3 1e 1e999 9223372036854775807
9223372036854775808 .inf -.Inf inf Infinity 1:30 1,5 2024-01-02 null ~ robot’s '007' "1.5" [007,010] [1.5,2e3] [~,a]
"""


def test_each_spelling_has_the_type_and_value_that_rclpy_gives_it(tmp_path):
    import rclpy

    file, spellings = tmp_path / "numbers.yaml", [*SPELLINGS.split(), "!!str 007", ">-\n      010"]
    lines = "".join(f"    p{i}: {text}\n" for i, text in enumerate(spellings))
    file.write_text(f"/**:\n  ros__parameters:\n{lines}", encoding="utf-8")
    with private_domain():
        context = rclpy.Context()
        rclpy.init(args=["--ros-args", "--params-file", str(file)], context=context)
        try:
            node = rclpy.create_node("numbers", context=context, automatically_declare_parameters_from_overrides=True)
            theirs = [node.get_parameter(f"p{i}").value for i in range(len(spellings))]
            node.destroy_node()
        finally:
            context.shutdown()
    (section,) = read_sections(file)
    assert list(map(repr, section.values.values())) == list(map(repr, theirs))
