"""Sensors that measure only a range or angles, for the robots of `agent_kit`."""

import numpy as np
from agent_kit import Bot, World, at
from scipy.spatial.transform import Rotation

from gevo_ros.values import Detections, Mount

RAY, BEARING, RANGE = ("bearing", "elevation"), ("bearing",), ("range",)
DEVIATIONS = {"range": 0.05, "bearing": 0.003, "elevation": 0.003}
SPACE = {"model__dimensions": 3}
LINK = {"link__format": 3, "link__transport": "udp", "fusion": "dkf"}


def measure(points, place, polar, turn=None):
    """What a sensor at a place measures of some points, which lie at a z of 0 if they have none."""
    points = np.reshape(points, (-1, np.shape(points)[-1] if len(points) else 3))
    local = np.pad(points, ((0, 0), (0, 3 - points.shape[1]))) - place
    x, y, z = (local if turn is None else turn.inv().apply(local)).T
    r = np.sqrt(x * x + y * y + z * z)
    return np.transpose(
        [{"range": r, "bearing": np.arctan2(y, x), "elevation": np.arcsin(z / r)}[name] for name in polar]
    )


def station(place, truth, polar=RAY, *, seed=None, turn=None, limits=None, worse=1.0, **fields):
    """Sees `truth` from `place`, either of which may be a function of time: exactly, or with noise from a seed."""
    random, deviations = np.random.default_rng(seed), np.array([DEVIATIONS[name] for name in polar])

    def look(t):
        here = np.array(place(t) if callable(place) else place, dtype=float)
        values = measure(truth(t) if callable(truth) else truth, here, polar, turn)
        values += 0 if seed is None else worse * deviations * random.normal(size=values.shape)
        mount = Mount(here, (Rotation.identity() if turn is None else turn).as_matrix(), limits)
        covariances = np.tile(np.diag(deviations**2), (len(values), 1, 1))
        return Detections(at(t), values, covariances, polar=polar, mount=mount, **fields)

    return look


def centre(looks, seconds, **values):
    """Run one robot that has each sensor as an input."""
    bot = Bot(inputs=tuple(f"input{source}" for source in range(len(looks))), reduction="none", **values)
    world = World(bot)
    for step in range(round(10 * seconds)):
        world.run(step / 10)
        for source, look in enumerate(looks):
            bot.agent.observe(Detections(**vars(look(step / 10)) | {"source": source}), at(step / 10))
    world.run(seconds)
    return bot


def fleet(looks, seconds, **values):
    """Run a robot for each sensor, and after them a station that has none."""
    bots = [Bot(f"r{index}", look, **LINK | values) for index, look in enumerate(looks)]
    bots.append(Bot("station", inputs=(), **LINK | values))
    World(*bots).run(seconds)
    return bots
