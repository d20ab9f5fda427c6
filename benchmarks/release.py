"""Today's code against release 5bd7a65, in one run: the CPU time of a replay, and a live node's CPU and memory.

The two take turns, and each figure is the least of its rounds, since other work on the machine only ever adds to it.
The exit code is 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Final, NamedTuple, TypeVar

from benchmarks import archive, live_node

T = TypeVar("T")
COMMIT: Final = "5bd7a65"
BAG: Final = archive.ROOT.parent / "shared/data/plaza_exact"
_FLEET: Final = {
    "/**": {"ros__parameters": {"link.format": 2, "link.bytes_per_second": 1000.0}},
    **{f"/robot{number}/tracker": {"ros__parameters": {"inputs": ["detections"]}} for number in range(1, 5)},
}
_REPLAY_SHARE: Final = 0.75
_MOST_MEGABYTES: Final = 150.0


class Replayed(NamedTuple):
    """One run of `gevo replay`."""

    seconds: float
    """Of CPU time, start-up included."""
    held: float
    rmse: float


def replay(code: Path, bag: Path) -> Replayed:
    """Replay a bag of four robots in format 2 on 1,000 B/s, with the gevo_ros in the folder `code`."""
    with tempfile.TemporaryDirectory(prefix="gevo_") as folder:
        Path(folder, "fleet.yaml").write_text(json.dumps(_FLEET))
        command = [sys.executable, "-m", "gevo_ros.cli", "replay", str(bag.resolve()), "--params=fleet.yaml", "--json"]
        before = _children_seconds()
        output = subprocess.check_output(
            command, cwd=folder, env=archive.environment(code) | {"OPENBLAS_NUM_THREADS": "1"}
        )
    summary = json.loads(output)
    return Replayed(_children_seconds() - before, summary["held"], summary["rmse"])


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _in_turn(measure: Callable[[Path], T], release: Path, rounds: int) -> tuple[list[T], list[T]]:
    """Return the release's results, and today's."""
    results = [measure(code) for _ in range(rounds) for code in (release, archive.ROOT)]
    return results[0::2], results[1::2]


def _compare(name: str, then: float, now: float, most: float) -> bool:
    """Print a row, and return whether the ratio is within its target."""
    met = now <= most * then
    print(f"{name:36}{then:9.1f}{now:9.1f}{now / then:8.2f}{most:8.2f}{'' if met else '  MISSED'}", flush=True)
    return met


def _replays(release: Path, rounds: int) -> bool:
    then, now = map(min, _in_turn(lambda code: replay(code, BAG), release, rounds))
    met = _compare(f"replay of {BAG.name}, CPU s", then.seconds, now.seconds, _REPLAY_SHARE)
    print(f"  held {then.held:.3f} and {now.held:.3f}; RMSE {then.rmse:.3f} and {now.rmse:.3f} m")
    return met


def _nodes(release: Path, rounds: int, seconds: float, *, compact: bool) -> bool:
    runs = _in_turn(lambda code: live_node.measure(seconds=seconds, compact=compact, code=code), release, rounds)
    name = "node, format 2 and dkf" if compact else "node, defaults"
    busy = [100 * min(load.busy for load in loads) for loads in runs]
    memory = [min(load.memory for load in loads) / 1e6 for loads in runs]
    met = _compare(f"{name}, % of a core", busy[0], busy[1], 1.0)
    met &= _compare(f"{name}, MB", memory[0], memory[1], min(1.0, _MOST_MEGABYTES / memory[0]))
    then, now = (loads[-1] for loads in runs)
    print(f"  {then.fused:.0f} and {now.fused:.0f} of 100 tracks fused; error {then.error:.3f} and {now.error:.3f} m")
    return met


def main(arguments: Sequence[str] = ()) -> int:
    """Print the figures beside their targets, and return the exit code."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("replay", "node"), help="measure one of the two")
    parser.add_argument("--rounds", type=int, default=3, choices=range(1, 21), metavar="N")
    parser.add_argument("--seconds", type=int, default=18, choices=range(3, 601), metavar="S", help="of each live run")
    options = parser.parse_args(arguments)
    if reason := archive.absence(COMMIT):
        parser.error(reason)
    if options.only != "node" and not BAG.exists():
        parser.error(f"the recording {BAG} is absent; use --only node")
    print(f"{f'load average {os.getloadavg()[0]:.1f}':36}{COMMIT:>9}{'today':>9}{'ratio':>8}{'target':>8}", flush=True)
    met = True
    with tempfile.TemporaryDirectory(prefix="gevo_") as folder:
        release = archive.unpack(COMMIT, Path(folder))
        for code in (release, archive.ROOT):  # Or only one of them would pay for compiling.
            subprocess.run([sys.executable, "-m", "compileall", "-q", code / "gevo_ros"], check=True)
        if options.only != "node":
            met &= _replays(release, options.rounds)
        if options.only != "replay":
            for compact in (False, True):
                met &= _nodes(release, options.rounds, options.seconds, compact=compact)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
