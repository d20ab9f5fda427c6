"""Robots on a simulated radio, told what to see by a function of time or by a timeline.

Times are seconds from the start. In a timeline each character is a tenth of a second.
"""

from dataclasses import replace

import numpy as np

from gevo_ros.agent import Agent
from gevo_ros.settings import Settings
from gevo_ros.transports.simulated import Fleet, Radio
from gevo_ros.values import SECOND, Detections, Output
from gevo_ros.wire.costs import link_cost
from gevo_ros.wire.format1 import unpack

T0 = 1_700_000_000 * SECOND
SHARP_X, SHARP_Y = np.diag([0.05**2, 1.0]), np.diag([1.0, 0.05**2])


def at(seconds):
    return T0 + round(seconds * SECOND)


def settings(name="a", base=None, **values):
    """Build settings from names such as `link__rows` for `link.rows`."""
    base, groups = base or Settings(), {}
    for key in [key for key in values if "__" in key]:
        group, field = key.split("__")
        groups.setdefault(group, {})[field] = values.pop(key)
    groups = {group: replace(getattr(base, group), **fields) for group, fields in groups.items()}
    return replace(base, name=name, **values, **groups)


def seen(seconds, points, R=0.01, dimensions=2, **fields):
    """Detections with one covariance, or one variance on every axis."""
    values = np.array(points, dtype=float).reshape(-1, np.shape(points)[-1] if len(points) else dimensions)
    R = R * np.eye(values.shape[1]) if np.isscalar(R) else R
    return Detections(at(seconds), values, np.tile(R, (len(values), 1, 1)), **fields)


def grid(count, spacing=50.0):
    return spacing * np.transpose(np.divmod(np.arange(count), 10)).astype(float)


def sensor(truth, R=0.01, *, noise=None, timeline=None, **fields):
    """Sees `truth`, points or a function of time: exactly, or with noise from a seed.

    In the timeline, d is a detection, o an empty message and . silence. Its last character holds for ever.
    """
    random = np.random.default_rng(noise)

    def look(t):
        mark = "d" if timeline is None else timeline[min(round(10 * t), len(timeline) - 1)]
        if mark != "d":
            return seen(t, []) if mark == "o" else None
        detections = seen(t, truth(t) if callable(truth) else truth, R, **fields)
        if noise is not None:
            roots = np.linalg.cholesky(detections.covariances)
            detections.values[:] += (roots @ random.normal(size=(*detections.values.shape, 1)))[..., 0]
        return detections

    return look


class Bot:
    """An agent that keeps what it sent and published. It can be cut off, switched off or given a skewed clock."""

    def __init__(self, name="a", look=None, *, session=0, skew=0.0, base=None, **values):
        self.settings = settings(name, base, **values)
        self.agent, self.look, self.skew = Agent(self.settings, session=session), look, round(skew * SECOND)
        self.on, self.deaf, self.missed = True, False, []
        self.sent, self.published, self.now = [], [], T0
        self.log, self.ledger = [], []
        """When each packet left, with the packet; and when each message did, with its cost."""

    @property
    def due(self):
        return self.agent.due - self.skew if self.on else 2**63

    def step(self, now):
        if not self.on:
            return Output()
        self.now = now + self.skew
        output = self.agent.step(self.now)
        self.sent += output.packets
        self.log += [(now, packet) for packet in output.packets]
        self.ledger += [(now, output.cost)] * bool(output.packets)
        self.published += [output.tracks] * (output.tracks is not None)
        return output

    def hear(self, packet, now):
        if self.deaf:
            self.missed.append(packet)
        elif self.on:
            self.agent.hear(packet, now + self.skew)

    def restart(self, session):
        self.agent, self.on = Agent(self.settings, session=session), True

    @property
    def tracks(self):
        return self.published[-1]

    @property
    def status(self):
        return self.agent.status(self.now)

    @property
    def complaints(self):
        return {peer.name: peer.problem for peer in self.status.peers if peer.problem}

    def since(self, seconds):
        return [tracks for tracks in self.published if tracks.stamp >= at(seconds)]

    def ids(self, since=0.0):
        return {number for tracks in self.since(since) for number in tracks.ids.tolist()}

    def timeline(self):
        """The number of tracks in the last output of each tenth of a second."""
        counts = {(tracks.stamp - T0) * 10 // SECOND: len(tracks.ids) for tracks in self.published}
        return "".join(str(counts.get(tenth, " ")) for tenth in range(max(counts) + 1))

    def rows(self, since=0.0):
        """Each track in each packet sent, with its time."""
        sent = [packet for packet in self.sent if packet.stamp >= at(since)]
        return [((packet.stamp - T0) / SECOND, row) for packet in sent for row in unpack(packet).rows()]


class World:
    """Runs bots, whose sensors look at the given times, by default ten times a second."""

    def __init__(self, *bots, times=None, **radio):
        self.bots, self.fleet = bots, Fleet(bots, Radio(**radio), T0)
        self.times = iter(np.arange(10_000) / 10 if times is None else [*times, np.inf])
        self.next = next(self.times)

    def run(self, until):
        while self.next < until - 1e-9:
            t, self.next = float(self.next), next(self.times)
            list(self.fleet.advance(at(t)))
            for bot in self.bots:
                if bot.on and bot.look and (detections := bot.look(t)) is not None:
                    bot.agent.observe(replace(detections, stamp=detections.stamp + bot.skew), at(t) + bot.skew)
        list(self.fleet.advance(at(until)))
        return self


def errors(tracks, truth):
    """The distance from each true position, at the tracks' stamp, to the nearest track."""
    points = np.array(truth((tracks.stamp - T0) / SECOND) if callable(truth) else truth, dtype=float)
    distances = np.linalg.norm(points[:, None] - tracks.states[:, : points.shape[1]], axis=2)
    return distances.min(axis=1, initial=np.inf)


def rmse(bot, truth, since):
    return np.sqrt(np.mean(np.square([errors(tracks, truth) for tracks in bot.since(since)])))


def busiest(packets):
    """The most bytes in any 2 s, both ends included."""
    stamps, costs = np.array([packet.stamp for packet in packets]), np.array([link_cost(packet) for packet in packets])
    return max(costs[(stamps >= start) & (stamps <= start + 2 * SECOND)].sum() for start in stamps)


def assert_same(first, second, atol=1e-9):
    """Two outputs hold the same estimates, under whatever ids."""
    assert len(first.ids) == len(second.ids)
    a, b = (np.lexsort(tracks.states[:, :2].round(3).T) for tracks in (first, second))
    np.testing.assert_allclose(first.states[a], second.states[b], rtol=0, atol=atol)
    np.testing.assert_allclose(first.covariances[a], second.covariances[b], rtol=0, atol=atol)


def assert_sound(tracks):
    assert np.isfinite(tracks.states).all()
    np.linalg.cholesky(tracks.covariances)
    assert len(set(tracks.ids.tolist())) == len(tracks.ids)
