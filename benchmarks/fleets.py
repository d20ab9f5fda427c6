"""How error, CPU time and bytes for each robot change with the size of the fleet."""

from __future__ import annotations

import os
import time
from dataclasses import replace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from gevo_ros.evaluation.simulator import Scene
from gevo_ros.evaluation.trial import simulate
from gevo_ros.settings import LinkSettings

BUDGET = 2450.0


def main() -> None:
    """Print a row for each fleet. Every robot sees all 30 targets and hears all the others."""
    print("| Robots | RMSE, m | Held | ANEES | Sent, B/s | Heard, B/s | CPU, % of a core |")
    for agents in (3, 10, 50):
        scene = Scene(agents=agents, seconds=8.0)
        fleet = [replace(scene.settings(i), link=LinkSettings(bytes_per_second=BUDGET)) for i in range(agents)]
        start = time.process_time()
        result = simulate(scene, fleet)
        share = (time.process_time() - start) / (agents * scene.seconds)
        scores, sent = result.scores, sum(result.bytes_per_second) / agents
        print(
            f"| {agents} | {scores.rmse:.3f} | {scores.held:.3f} | {scores.anees:.2f} | {sent:,.0f} |",
            f"{sent * (agents - 1):,.0f} | {100 * share:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
