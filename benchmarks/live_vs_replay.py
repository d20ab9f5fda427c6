"""Scores a stretch of a bag through live nodes, one process each, and through replay. They should agree within 10%."""

import argparse
import sys
from pathlib import Path

from gevo_ros.bags.reader import Recording
from gevo_ros.bags.replay import Replay
from gevo_ros.evaluation.scores import Scores
from gevo_ros.evaluation.trial import measure
from gevo_ros.nodes.embedded import prepare
from gevo_ros.nodes.launching import fleet_nodes
from gevo_ros.nodes.processes import Processes, private_domain
from gevo_ros.parameters.blocks import read_fleet
from gevo_ros.transports.simulated import Radio

_ROOT = Path(__file__).parents[1]
_TOLERANCE = 0.1
_FEW_FALSE = 0.05
"""False tracks a frame. Below this they are a handful of events, so the tolerance is a share of this instead."""


def replayed(bag: Path, params: Path, start: float, duration: float) -> Scores:
    """Return the scores of `gevo replay`."""
    blocks = read_fleet(params)
    with Recording([bag]) as recording:
        return measure(Replay(recording, blocks, Radio(), start, duration).run(), len(blocks)).scores


def live(bag: Path, params: Path, start: float, duration: float, rate: float) -> Scores:
    """Return the scores of what the nodes publish while `gevo play` feeds them."""
    prepare()
    from gevo_ros.evaluation.live import Recorder, score
    from gevo_ros.nodes.port import Port

    specs = fleet_nodes(params)
    with private_domain(), Processes() as processes, Port("recorder") as port:
        for spec in specs:
            processes.node(spec.executable, spec.namespace, {"use_sim_time": True}, file=params, name=spec.name)
        recorder = Recorder(port, [spec.namespace.strip("/") for spec in specs])
        port.wait(60.0, lambda: port.node.count_subscribers("/clock") == len(specs))
        stretch = ("--start", str(start), "--duration", str(duration), "--rate", str(rate))
        player = processes.start("gevo_ros.cli", "play", str(bag.resolve()), *stretch)
        if not port.wait(2 * duration / rate + 60.0, lambda: not player.running):
            raise RuntimeError("the player did not finish")
        for process in processes.started:
            if process.stop():
                raise RuntimeError(f"a process failed:\n{process.output}")
    return score(recorder.truth, recorder.tracks)


def main() -> int:
    """Print both sets of scores, and return 1 if they differ by more than the tolerance."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bag", type=Path, nargs="?", default=_ROOT.parent / "shared/data/mrclam6")
    parser.add_argument("--params", type=Path, default=_ROOT / "config/mrclam.yaml")
    parser.add_argument("--start", type=float, default=0.0, help="seconds into the bag")
    parser.add_argument("--duration", type=float, default=120.0, help="seconds of the bag")
    parser.add_argument("--rate", type=float, default=1.0, help="times real time")
    options = parser.parse_args()
    if not options.bag.exists():
        parser.error(f"there is no bag at {options.bag}; name one that has /truth")
    stretch = (options.bag, options.params, options.start, options.duration)
    offline, online = replayed(*stretch), live(*stretch, options.rate)
    print(f"{'':8}{'replay':>10}{'live':>10}{'differ':>9}")
    agree = True
    for name in ("frames", "gospa", "held", "rmse", "false"):
        expected, found = getattr(offline, name), getattr(online, name)
        difference = (found - expected) / max(expected, _FEW_FALSE if name == "false" else 1e-9)
        agree &= abs(difference) <= _TOLERANCE
        print(f"{name:8}{expected:10.4g}{found:10.4g}{difference:+9.1%}")
    print(f"Live nodes {'agree' if agree else 'DISAGREE'} with replay, to a tolerance of {_TOLERANCE:.0%}.")
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main())
