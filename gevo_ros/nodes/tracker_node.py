"""The `tracker_node` executable: one robot, with its own detectors."""

from gevo_ros.nodes.signals import stop_on_signal


def main(*, sensors: bool = True) -> int:
    """Run the node until SIGINT or SIGTERM, and return the exit code."""
    with stop_on_signal() as stop:
        # Imported here so that a signal during the slow imports also ends the process cleanly.
        from gevo_ros.nodes.node import run

        return run(stop, sensors=sensors)


if __name__ == "__main__":
    raise SystemExit(main())
