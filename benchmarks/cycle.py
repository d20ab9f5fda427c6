"""The CPU time of one agent's whole cycle: against Stone Soup's local tracking, and as targets and peers grow."""

from __future__ import annotations

import datetime as dt
import os
import random
import time
from dataclasses import replace
from statistics import median
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from gevo_ros.agent import Agent
from gevo_ros.evaluation.simulator import Scene
from gevo_ros.settings import LinkSettings
from gevo_ros.transports.simulated import Fleet, Radio
from gevo_ros.values import SECOND, Detections, Frame, Packet, nanoseconds
from gevo_ros.wire import format1, frames
from gevo_ros.wire.header import unpack_header

SECONDS, WARM_UP, ROUNDS = 3.0, 10, 7

Inputs = list[tuple[int, Detections | Packet | Frame]]


class Case(NamedTuple):
    """What the agents send, and what their detectors give."""

    link: LinkSettings = LinkSettings()
    fusion: str = "ci"
    boxes: bool = False
    """Detections also have a box, a class and a score."""

    def agent(self, scene: Scene, index: int) -> Agent:
        """Return one of a scene's agents."""
        return Agent(replace(scene.settings(index), link=self.link, fusion=self.fusion))


CASES = {
    "defaults": Case(),
    "m = 1": Case(LinkSettings(rows=1)),
    "m = 2": Case(LinkSettings(rows=2)),
    "format 2, dkf, boxes and scores": Case(LinkSettings(format=2), "dkf", boxes=True),
}


def as_cars(detections: Detections, noise: np.random.Generator) -> Detections:
    """Return the detections as a lidar detector would give them."""
    count = len(detections.values)
    return replace(
        detections,
        classes=count * ("car",),
        scores=noise.uniform(0.6, 0.95, count),
        sizes=noise.normal([4.5, 1.9, 1.6], 0.05, (count, 3)),
        headings=noise.normal(0.3, 0.03, count),
        heights=np.full(count, 0.8),
    )


def record(scene: Scene, case: Case, delay: float) -> Inputs:
    """Return all that reaches the first agent, in order of arrival. Its peers run alone, each on its own sensor."""
    frames, chance = list(scene.frames()), random.Random(0)
    if case.boxes:
        noise = np.random.default_rng(0)
        frames = [
            frame._replace(detections=tuple(as_cars(seen, noise) for seen in frame.detections)) for frame in frames
        ]
    inputs: Inputs = [(frame.stamp, frame.detections[0]) for frame in frames]
    for index in range(1, scene.agents):
        peer = case.agent(scene, index)
        fleet = Fleet([peer], Radio(), frames[0].stamp)
        for frame in frames:
            peer.observe(frame.detections[index], frame.stamp)
            for now, _, output in fleet.advance(frame.stamp + nanoseconds(1 / scene.rate)):
                arrival = now + nanoseconds(0.002 + delay * chance.random())
                inputs += [(arrival, packet) for packet in output.packets]
    return sorted(inputs, key=lambda item: item[0])


def ours(scene: Scene, case: Case, inputs: Inputs) -> float:
    """Return the seconds that a frame takes: tracking, reducing, encoding, decoding and fusing."""
    agent = case.agent(scene, 0)
    fleet, starts, held = Fleet([agent], Radio(), inputs[0][0]), [], 0
    for remembering in (format1.unpack, frames.unpack, unpack_header):
        remembering.cache_clear()
    for now, item in inputs:
        for _, _, output in fleet.advance(now):
            held = held if output.tracks is None else len(output.tracks.ids)
        if isinstance(item, Packet | Frame):
            agent.hear(item, now)
        else:
            starts.append(time.process_time())
            agent.observe(item, now)
    if abs(held - scene.targets) > 0.05 * scene.targets:
        raise RuntimeError(f"the agent holds {held} tracks of {scene.targets} targets")
    return (starts[-1] - starts[WARM_UP]) / (len(starts) - 1 - WARM_UP)


def stone_soup(scene: Scene) -> float:
    """Return the seconds that Stone Soup takes to associate and update a frame, with its tracks given to it."""
    from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
    from stonesoup.dataassociator.tree import DetectionKDTreeMixIn
    from stonesoup.hypothesiser.distance import DistanceHypothesiser
    from stonesoup.measures import Mahalanobis
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.types.detection import Detection
    from stonesoup.types.state import GaussianState
    from stonesoup.types.track import Track
    from stonesoup.updater.kalman import KalmanUpdater

    first, *frames = list(scene.frames())[:WARM_UP]
    sensor = LinearGaussian(ndim_state=4, mapping=(0, 2), noise_covar=first.detections[0].covariances[0])
    predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([ConstantVelocity(scene.noise**2)] * 2))
    updater = KalmanUpdater(sensor)
    hypothesiser = DistanceHypothesiser(predictor, updater, Mahalanobis(), missed_distance=4.3)
    associator = type("Associator", (DetectionKDTreeMixIn, GNNWith2DAssignment), {})(
        hypothesiser=hypothesiser, predictor=predictor, updater=updater, number_of_neighbours=3, max_distance=10.0
    )

    def when(stamp: int) -> dt.datetime:
        return dt.datetime.fromtimestamp(stamp / SECOND)

    tracks = {Track([GaussianState(x[[0, 2, 1, 3]], np.eye(4), when(first.stamp))]) for x in first.truth}
    start = time.process_time()
    for frame in frames:
        now = when(frame.stamp)
        seen = {Detection(z, timestamp=now, measurement_model=sensor) for z in frame.detections[0].values}
        for track, hypothesis in associator.associate(tracks, seen, now).items():
            track.append(updater.update(hypothesis) if hypothesis else hypothesis.prediction)
    return (time.process_time() - start) / len(frames)


def growth(title: str, small: Scene, large: Scene, delay: float) -> None:
    """Print how much more the larger scene costs."""
    runs = [(scene, Case(), record(scene, Case(), delay)) for scene in (small, large)]
    times = [[ours(*run) for run in runs] for _ in range(ROUNDS)]
    less, more = (1e3 * median(column) for column in zip(*times, strict=True))
    print(f"{title}: {median(b / a for a, b in times):.1f} times, {more:.1f} / {less:.1f} ms (target: at most 12)")


def main() -> None:
    """Print the medians of rounds that each time both sides."""
    scene = Scene(targets=100, seconds=SECONDS)
    runs = {name: (scene, case, record(scene, case, 0.0)) for name, case in CASES.items()}
    rounds = [(stone_soup(scene), {name: ours(*run) for name, run in runs.items()}) for _ in range(ROUNDS)]
    print(f"Stone Soup's local tracking of 100 targets: {1e3 * median(soup for soup, _ in rounds):.0f} ms a frame")
    for name in runs:
        cycle, ratio = median(own[name] for _, own in rounds), median(soup / own[name] for soup, own in rounds)
        print(f"  a whole cycle with two peers, {name}: {1e3 * cycle:.1f} ms, {ratio:.1f} times faster")
    growth("1,000 targets against 100", scene, replace(scene, targets=1000), 0.0)
    growth("20 peers against 2, delayed by up to 0.3 s", scene, replace(scene, agents=21), 0.3)


if __name__ == "__main__":
    main()
