"""Error at equal bytes: GEVO against whole estimates sent less often, on simulated scenes like `yard`."""

from __future__ import annotations

import os
from dataclasses import replace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from gevo_ros.evaluation.simulator import Scene
from gevo_ros.evaluation.trial import simulate
from gevo_ros.settings import LinkSettings
from gevo_ros.wire.costs import TRANSPORT, track_cost

SHARES = (16, 8, 4, 2, 1)
SCENE = Scene(seconds=24.0)
SCENES = {
    "n = 4, 30 targets": SCENE,
    "n = 6 (2-D, ca), 30 targets": replace(SCENE, motion="ca"),
    "n = 6 (3-D, cv), 30 targets": replace(SCENE, dimensions=3),
    "n = 9, 30 targets": replace(SCENE, dimensions=3, motion="ca"),
    "n = 4, 2 targets": replace(SCENE, targets=2, seconds=60.0),
    "n = 4, 1 target": replace(SCENE, targets=1, seconds=60.0),
}


def full_exchange(scene: Scene) -> float:
    """Return the bytes a second of sending every whole estimate after every frame, in one packet."""
    n = scene.settings(0).size
    return scene.rate * (scene.targets * track_cost(n, n) + TRANSPORT)


def rmse(scene: Scene, reduction: str, budget: float) -> float:
    """Return the fleet's position RMSE."""
    link = LinkSettings(bytes_per_second=budget)
    fleet = [replace(scene.settings(agent), reduction=reduction, link=link) for agent in range(scene.agents)]
    return simulate(scene, fleet).scores.rmse


def main() -> None:
    """Print GEVO's RMSE and that of `full`, for each scene and share of full exchange."""
    print("| Scene | Full exchange, B/s |", " | ".join(f"1/{share}" for share in SHARES), "|")
    for name, scene in SCENES.items():
        cells = []
        for budget in (full_exchange(scene) / share for share in SHARES):
            if budget < 200:
                cells.append("too small")
            else:
                ours, theirs = rmse(scene, "gevo", budget), rmse(scene, "full", budget)
                cells.append(f"{ours:.3f} / {theirs:.3f} = {ours / theirs:.2f}")
        print(f"| {name} | {full_exchange(scene):,.0f} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
