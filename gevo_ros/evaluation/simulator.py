"""Simulated scenes: well-separated targets that follow the motion model, seen by sensors that are sharp on one axis."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.settings import ModelSettings, Settings
from gevo_ros.tracking.motion import Motion
from gevo_ros.values import SECOND, Detections, nanoseconds

START = 1_700_000_000 * SECOND


class Frame(NamedTuple):
    """One moment of a scene."""

    stamp: int
    truth: Floats
    """(targets, n)."""
    detections: tuple[Detections, ...]
    """One for each agent, in the world frame."""


@dataclass(frozen=True)
class Scene:
    """Like a ring of cameras or radars: each agent measures well across its own line of sight, and badly along it."""

    agents: int = 3
    targets: int = 30
    dimensions: int = 2
    motion: str = "cv"
    seconds: float = 40.0
    rate: float = 10.0
    seed: int = 0
    noise: float = 1.0
    """As `model.noise`."""
    spacing: float = 200.0
    """Metres between the targets at the start."""
    along: float = 1.0
    """Standard deviation of a detection along the line of sight, m."""
    across: float = 0.05
    sight: float = 1.0
    """Share of the targets that each agent sees. Neighbouring agents see neighbouring targets."""

    @property
    def warm_up(self) -> float:
        """Seconds before which nothing is scored."""
        return min(10.0, self.seconds / 4)

    def settings(self, agent: int) -> Settings:
        """Return an agent's settings, with the scene's own motion model."""
        return Settings(name=f"robot{agent + 1}", model=ModelSettings(self.dimensions, self.motion, self.noise))

    def frames(self, start: int = START) -> Iterator[Frame]:
        """Yield the scene from time `start` on."""
        random, d, settings = np.random.default_rng(self.seed), self.dimensions, self.settings(0)
        motion, n = Motion(d, settings.order, self.noise, 1.0), settings.size
        Ft, Q = motion.predict(np.eye(n), np.zeros((n, n)), 1 / self.rate)
        kick = np.linalg.cholesky(Q).T
        truth = np.zeros((self.targets, n))
        truth[:, :2] = self.spacing * np.transpose(np.divmod(np.arange(self.targets), int(self.targets**0.5) or 1))
        truth[:, d : 2 * d] = random.normal(size=(self.targets, d))
        sensors = [self._sensor(agent) for agent in range(self.agents)]
        for step in range(round(self.seconds * self.rate)):
            stamp = start + nanoseconds(step / self.rate)
            detections = []
            for seen, root in sensors:
                z = truth[random.permutation(seen), :d] + random.normal(size=(len(seen), d)) @ root.T
                detections.append(Detections(stamp, z, np.tile(root @ root.T, (len(seen), 1, 1))))
            yield Frame(stamp, truth, tuple(detections))
            truth = truth @ Ft + random.normal(size=truth.shape) @ kick

    def _sensor(self, agent: int) -> tuple[Ints, Floats]:
        """Return the targets that an agent sees, and a square root of its detections' covariance."""
        angle = np.pi * agent / self.agents
        sight = np.array([np.cos(angle), np.sin(angle), 0.5 * (-1) ** agent])[: self.dimensions]
        along = np.outer(sight, sight) / (sight @ sight)
        first = self.targets * agent // self.agents
        seen = (first + np.arange(round(self.sight * self.targets))) % max(self.targets, 1)
        return seen, self.along * along + self.across * (np.eye(self.dimensions) - along)
