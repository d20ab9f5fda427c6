"""Three live nodes on `udp` and on `serial`: what they send against both caps, and their error against replay's.

All is counted from outside the nodes. The exit code is 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Final, NamedTuple

import numpy as np

from benchmarks.live_radios import FLEET, SCENE, replayed, tapped, udp
from gevo_ros.demo.air import Air
from gevo_ros.evaluation.scores import Scores
from gevo_ros.nodes.embedded import prepare
from gevo_ros.values import SECOND
from gevo_ros.wire.costs import WINDOW

TRIALS: Final = (("udp", 1000.0, 0.0), ("udp", 200.0, 2.0), ("serial", 200.0, 2.0))
"""The transport, the bytes a second and the frames a second."""
_WINDOW: Final = WINDOW - SECOND // 10
"""The caps' window, less the time that a frame may take to be counted."""

Writes = Callable[[], list[tuple[object, int, float]]]
"""Returns who has written since the last call, and how many bytes and frames."""


class Capped(NamedTuple):
    """How a fleet did."""

    most_bytes: float
    most_frames: float
    """That any node sent in any window."""
    live: Scores
    replay: Scores


def capped(transport: str, budget: float, frames: float, seconds: float, *, lockstep: bool = False) -> Capped:
    """Let a fleet settle for a third of so many seconds, and then score it. Both stretches count for the caps."""
    from benchmarks.live_fleet import live_fleet

    sent: defaultdict[object, list[tuple[int, int, float]]] = defaultdict(list)
    with _radios(transport) as (radios, writes):
        links = [link | {"link.bytes_per_second": budget, "link.frames_per_second": frames} for link in radios]
        with live_fleet(SCENE, links, lockstep=lockstep) as fleet:

            def count() -> None:
                for sender, size, frames_in_it in writes():
                    sent[sender].append((fleet.now, size, frames_in_it))

            writes()  # Those of the start, whose times are unknown.
            fleet.on_tick = count
            fleet.wait(seconds / 3)
            live, steps = fleet.measure(seconds)
    most_bytes, most_frames = np.max([most_in_a_window(log) for log in sent.values()], axis=0)
    return Capped(most_bytes, most_frames, live, replayed(SCENE, links[0], steps))


def most_in_a_window(log: Sequence[tuple[int, int, float]]) -> tuple[float, float]:
    """Return the most bytes, and the most frames, given the time of each write and how many of both it had."""
    times, amounts = np.array([time - log[0][0] for time, *_ in log]), np.array([rest for _, *rest in log])
    within = (times >= times[:, None]) & (times < times[:, None] + _WINDOW)
    most_bytes, most_frames = (within @ amounts).max(axis=0)
    return most_bytes, most_frames


@contextmanager
def _radios(transport: str) -> Iterator[tuple[list[dict[str, object]], Writes]]:
    """Yield each node's parameters, and what tells of their writes."""
    if transport == "udp":
        with udp(keyed=False) as (port, link), tapped(port) as datagrams:
            yield [link] * SCENE.agents, lambda: [(source, size, 1.0) for source, size in datagrams()]
        return
    with Air(SCENE.agents) as air:
        counted = np.zeros((SCENE.agents, 2))

        def writes() -> list[tuple[object, int, float]]:
            totals = np.array([air.written, air.delimiters]).T
            news, counted[:] = totals - counted, totals
            return [(radio, int(size), ends / 2) for radio, (size, ends) in enumerate(news.tolist()) if size]

        link = FLEET | {"link.transport": "serial"}
        yield [link | {"link.address": air.address(radio)} for radio in range(SCENE.agents)], writes


def main() -> int:
    """Run the trials, and return the exit code."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=30, choices=range(3, 601), metavar="S", help="of each")
    seconds, window, met = parser.parse_args().seconds, WINDOW / SECOND, True
    prepare()
    for transport, budget, frames in TRIALS:
        most_bytes, most_frames, live, replay = capped(transport, budget, frames, seconds)
        within = most_bytes <= window * budget and most_frames <= (window * frames or most_frames)
        met &= (right := within and live.rmse <= 1.1 * replay.rmse)
        print(
            f"{transport} on {budget:g} B/s and {frames or 'any'} frames a second: at most {most_bytes:.0f} bytes and "
            f"{most_frames:g} frames in {window:g} s; held {live.held:.3f}; "
            f"RMSE {live.rmse:.3f} m, against {replay.rmse:.3f} m in replay{'' if right else '  MISSED'}",
            flush=True,
        )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
