"""Walkers in a square, seen by robots whose frames are off and whose detectors err as real ones do."""

from dataclasses import replace

import numpy as np
from agent_kit import seen


def walkers(count=12, seed=0, side=30.0, origin=(0.0, 0.0), speed=1.0):
    """Return the positions as a function of time. Each walks a wide circle of its own."""
    random = np.random.default_rng(seed)
    start = random.uniform(-side / 2, side / 2, (count, 2)) @ (1, 1j) + complex(*origin)
    velocity = speed * random.uniform(0.6, 1.4, count) * np.exp(2j * np.pi * random.random(count))
    rate = random.choice([-1, 1], count) * random.uniform(0.05, 0.2, count)

    def truth(t):
        points = start + velocity * (np.exp(1j * rate * t) - 1) / (1j * rate)
        return np.c_[points.real, points.imag]

    return truth


def misplaced(points, x=0.0, y=0.0, degrees=0.0, about=(0.0, 0.0)):
    """Return points as a robot sees them whose pose is turned about a place, and shifted."""
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    moved = np.array(points, dtype=float)
    moved[:, :2] = (moved[:, :2] - about) @ [[cosine, sine], [-sine, cosine]] + about + (x, y)
    return moved


def detector(truth, seed, pose=(), *, sigma=0.1, claimed=None, persistence=0.0, sees=slice(None), **fields):
    """Return a sensor. `pose` holds the arguments of `misplaced`, and it and `sees` may be functions of time."""
    random = np.random.default_rng([seed, 1])
    error = sigma * random.normal(size=truth(0).shape)

    def look(t):
        error[:] = persistence * error + sigma * np.sqrt(1 - persistence**2) * random.normal(size=error.shape)
        points = misplaced(truth(t) + error, *(pose(t) if callable(pose) else pose))
        points = points[sees(t) if callable(sees) else sees]
        return replace(seen(t, points, (claimed or sigma) ** 2, truth(0).shape[1]), **fields)

    return look
