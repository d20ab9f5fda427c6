"""Agents and links of today and of a release, behind one interface of plain data.

A release runs this file too, as a program that serves calls, so it uses nothing newer than release 5bd7a65.
"""

import pickle
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np

import gevo_ros
from gevo_ros.agent import Agent
from gevo_ros.settings import LinkSettings, ModelSettings, Settings
from gevo_ros.transports.link import Link
from gevo_ros.values import SECOND, Detections, Frame, Packet

T0, PERIOD = 1_700_000_000 * SECOND, SECOND // 10
CARTS = np.array([[0.0, 0.0, 0.8, 0.3], [30.0, 2.0, -0.5, 0.6], [60.0, -3.0, 0.2, -1.0], [90.0, 1.0, -0.9, -0.4]])
CLASSES = ("cart", "cart", "tug", "tug")
SENSORS = {"a": ([0, 1, 2], (0.05, 1.0)), "b": ([1, 2, 3], (1.0, 0.05))}
"""The carts that each robot sees, and its standard deviations in x and y. Each is sharp where the other is not."""
NOISE = 0.3


def truth(stamp):
    """Return the carts' positions. They keep their velocities."""
    return CARTS[:, :2] + (stamp - T0) / SECOND * CARTS[:, 2:]


def detected(name, tick):
    """Return the fields of what a robot detects in one period."""
    (carts, deviations), stamp = SENSORS[name], T0 + tick * PERIOD
    errors = np.random.default_rng([ord(name), tick]).normal(0, deviations, (len(carts), 2))
    return {
        "stamp": stamp,
        "values": truth(stamp)[carts] + errors,
        "covariances": np.tile(np.diag(np.square(deviations)), (len(carts), 1, 1)),
        "classes": tuple(CLASSES[cart] for cart in carts),
    }


class Member:
    """An agent that takes and gives packets as dictionaries of their fields."""

    def __init__(self, name, rule, **link):
        inputs = ("detections",) if name in SENSORS else ()
        model, link = ModelSettings(noise=NOISE), LinkSettings(**link)
        self._agent = Agent(Settings(name=name, inputs=inputs, fusion=rule, model=model, link=link), session=7)

    def observe(self, fields):
        self._agent.observe(Detections(**fields), fields["stamp"])

    def hear(self, packets, now):
        for fields in packets:
            self._agent.hear(Frame(**fields) if "data" in fields else Packet(**fields), now)

    def step(self, now):
        return [asdict(packet) for packet in self._agent.step(now).packets] if now >= self._agent.due else []

    def tracks(self, now):
        return asdict(self._agent.tracks(now))

    def health(self, now):
        """Return its drops, its problems, and each peer's problem."""
        status = self._agent.status(now)
        return status.drops, status.problems, {peer.name: peer.problem for peer in status.peers}


class Radio:
    """A link whose clock moves a hundredth of a second in each call of `receive`."""

    def __init__(self, **link):
        self._now, self._drops = 0.0, []
        self._link = Link(LinkSettings(**link), self._drops.append, lambda: self._now)
        self._link.receive()

    def send(self, data):
        self._link.send(Frame(data))

    def receive(self, passive=False):
        self._now += 0.01
        frames = self._link.receive(passive=passive)
        if not passive:
            self._link.greet(0.0, lambda _: True)
        return [frame.data for frame in frames]

    def drops(self):
        return self._drops

    def close(self):
        self._link.close()


class Remote:
    """An object in the release's process."""

    def __init__(self, ask, kind, *arguments, **options):
        self._ask, self._number = ask, ask(None, kind.__name__, *arguments, **options)

    def __getattr__(self, method):
        return partial(self._ask, self._number, method)


@contextmanager
def running(code, environment):
    """Yield a function that takes `Member` or `Radio` and its arguments, and makes one from the code in a folder."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, __file__], env=environment, **pipes) as process:

        def ask(number, method, /, *arguments, **options):
            pickle.dump((number, method, arguments, options), process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)

        assert Path(pickle.load(process.stdout)).is_relative_to(code), "it imported another copy of gevo_ros"
        yield partial(Remote, ask)


def _serve():
    objects, answer = [], gevo_ros.__file__
    while True:
        pickle.dump(answer, sys.stdout.buffer)
        sys.stdout.flush()
        if not sys.stdin.buffer.peek(1):
            return
        number, method, arguments, options = pickle.load(sys.stdin.buffer)
        if number is None:
            objects.append({"Member": Member, "Radio": Radio}[method](*arguments, **options))
            answer = len(objects) - 1
        else:
            answer = getattr(objects[number], method)(*arguments, **options)


if __name__ == "__main__":
    _serve()
