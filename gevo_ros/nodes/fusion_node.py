"""The `fusion_node` executable: a tracker node with no sensor, for a ground station."""

from gevo_ros.nodes import tracker_node


def main() -> int:
    """Run the node until SIGINT or SIGTERM, and return the exit code."""
    return tracker_node.main(sensors=False)


if __name__ == "__main__":
    raise SystemExit(main())
