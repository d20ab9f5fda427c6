"""The robot's own body, which its sensors and its teammates take for a target."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from gevo_ros.inputs.names import frame_from
from gevo_ros.inputs.transforms import MissingTransformError, TransformBuffer
from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.settings import Settings
from gevo_ros.values import NEVER, SECOND

_PATIENCE = 2 * SECOND


class Body:
    """A circle on the ground around `body.frame`. While its transform is missing, it stays where it last was."""

    def __init__(self, settings: Settings, transforms: TransformBuffer) -> None:
        self._frame, self._world = frame_from(settings.body.frame), frame_from(settings.world_frame)
        self._radius, self._transforms = settings.body.radius, transforms
        self._centre: Floats | None = None
        self._found_at = NEVER

    def outside(self, positions: Floats, stamp: int) -> Ints | None:
        """Return the rows of the positions that lie outside the body; None if all do."""
        if not self._radius:
            return None
        self._found_at = stamp if self._found_at == NEVER else min(self._found_at, stamp)
        with suppress(MissingTransformError):
            self._centre = np.array(self._transforms.lookup(self._world, self._frame, stamp).motion[:2])
            self._found_at = stamp
        if self._centre is None:
            return None
        clear = np.square(positions[:, :2] - self._centre).sum(axis=1) > self._radius**2
        return None if clear.all() else clear.nonzero()[0]

    def problems(self, now: int) -> tuple[str, ...]:
        """Say so if the body cannot be placed."""
        if self._found_at == NEVER or now - self._found_at < _PATIENCE:
            return ()
        return (f"there is no transform from body.frame {self._frame} to {self._world}, so the body is not left out",)
