"""The `tracker_node` executable: one robot, with its own detectors."""

import sys

from gevo_ros.inputs.libraries import remedy
from gevo_ros.nodes.signals import stop_on_signal


def main(*, sensors: bool = True) -> int:
    """Run the node until SIGINT or SIGTERM, and return the exit code."""
    with stop_on_signal() as stop:
        # Imported here so that a signal during the slow imports also ends the process cleanly.
        try:
            from gevo_ros.nodes.node import run
        except (ImportError, AttributeError, ValueError) as error:
            if not (advice := remedy(error)):
                raise
            print(f"cannot start: {advice}", file=sys.stderr)
            return 2
        return run(stop, sensors=sensors)


if __name__ == "__main__":
    raise SystemExit(main())
