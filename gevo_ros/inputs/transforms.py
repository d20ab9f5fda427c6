"""A small transform tree that interpolates in time, never blocks and needs no ROS."""

from __future__ import annotations

from array import array
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Final, NamedTuple

from gevo_ros.inputs.rigid import IDENTITY, Rigid, compose, interpolate, invert, rigid_from
from gevo_ros.limits import CLOCK_JUMP
from gevo_ros.values import SECOND

MAX_FRAMES: Final = 1024
MAX_SAMPLES: Final = 2048
"""Per frame: two seconds of a transform published at 1 kHz."""
SPAN: Final = 10 * SECOND
"""How far ahead a transform may be dated, and the longest that it stands in for the next. Two spans are kept."""
PERIODS: Final = 2.5
"""A transform stands in for the next for this many of its own periods, so one lost message does no harm."""

Placement = tuple[int, str, str, Sequence[float]]
"""One entry of a `tf2_msgs/TFMessage`: its stamp, parent frame, child frame, and the unchecked numbers of a `Rigid`."""


class MissingTransformError(LookupError):
    """A transform is not known at the time asked for. The message says why."""


class Transform(NamedTuple):
    """A motion from one frame into another."""

    motion: Rigid
    drifted: Rigid | None = None
    """If a transform of another time stood in for a missing one: the motion had it kept changing as it did then."""


class _Link:
    """One frame's parent and its pose in that parent over time, in stamp order."""

    def __init__(self, parent: str, since: int, fixed: Rigid | None) -> None:
        self.parent = parent
        """The newest."""
        self.fixed = fixed
        self.since = since
        """A transform that is dated ahead, as AMCL's is, holds from when it came."""
        self.stamps = array("q")
        self.poses = array("d")
        self.parents: list[str] = []
        self.heard = since
        self.disputed = False
        """Since it was last heard, a transform was refused that would close a loop through it."""

    def insert(self, stamp: int, parent: str, pose: Rigid, now: int) -> None:
        stamps = self.stamps
        if not stamps or stamp > stamps[-1]:
            stamps.append(stamp)
            self.poses.extend(pose)
            self.parents.append(parent)
        else:
            at = bisect_left(stamps, stamp)
            repeated = stamps[at] == stamp
            self.poses[7 * at : 7 * (at + repeated)] = array("d", pose)
            self.parents[at : at + repeated] = [parent]
            if not repeated:
                stamps.insert(at, stamp)
        self.parent, self.heard, self.disputed = self.parents[-1], now, False
        # Old samples go 32 at a time, and the last one before the span stays to interpolate from.
        if len(stamps) > MAX_SAMPLES or (len(stamps) > 34 and stamps[32] < stamps[-1] - 2 * SPAN):
            del stamps[:32], self.poses[: 7 * 32], self.parents[:32]
            self.since = stamps[0]

    @property
    def period(self) -> int:
        return self.stamps[-1] - self.stamps[-2] if len(self.stamps) > 1 else 0

    def parent_at(self, stamp: int) -> str:
        """Return the parent at a time. As in tf2, it holds until the first transform under the next."""
        return self.parents[max(bisect_right(self.stamps, stamp) - 1, 0)] if self.parents else self.parent

    def gives_way(self, child: str, now: int, *, static: bool) -> bool:
        """Return whether a transform that closes a loop, by hanging `child` under this link's frame, corrects it.

        A static one corrects its own reverse at once. Otherwise this link must have fallen silent while the other goes
        on, so that neither one stray message nor a second publisher can undo a tree that works.
        """
        if self.parent == child and static:
            return True
        repeated, self.disputed = self.disputed or static, True
        return repeated and now - self.heard >= PERIODS * self.period and (self.parent == child or self.fixed is None)

    def at(self, child: str, stamp: int, deadline: int) -> tuple[Rigid, Rigid | None]:
        """Return the pose at a time, and where it may have drifted to if that of another time stands in."""
        if self.fixed is not None:
            return self.fixed, None
        stamps = self.stamps
        after = bisect_left(stamps, stamp)
        if after == len(stamps):
            period = self.period
            if stamp - stamps[-1] > min(PERIODS * period, SPAN) or stamps[-1] + period < deadline:
                raise MissingTransformError(
                    f"the newest from {self.parent} to {child} is {(stamp - stamps[-1]) / SECOND:.3g} s too old; "
                    "publish it steadily, or on /tf_static if it is fixed"
                )
            return self._stand_in(after - 1, after - 2, stamp)
        if stamps[after] == stamp or (after == 0 and stamp >= self.since):
            return self._pose(after), None
        if after == 0:
            if len(stamps) == 1 or stamps[0] - stamp > min(PERIODS * (stamps[1] - stamps[0]), SPAN):
                early = (stamps[0] - stamp) / SECOND
                raise MissingTransformError(f"the oldest from {self.parent} to {child} is {early:.3g} s too new")
            return self._stand_in(0, 1, stamp)
        if stamps[after] - stamps[after - 1] > 2 * SPAN:
            raise MissingTransformError(f"none from {self.parent} to {child} came near that time")
        if self.parents[after - 1] != self.parents[after]:
            return self._pose(after - 1), None
        return self._along(after - 1, after, stamp), None

    def _stand_in(self, nearest: int, neighbour: int, stamp: int) -> tuple[Rigid, Rigid | None]:
        pose = self._pose(nearest)
        if pose == self._pose(neighbour) or self.parents[nearest] != self.parents[neighbour]:
            return pose, None
        return pose, self._along(neighbour, nearest, stamp)

    def _along(self, start: int, end: int, stamp: int) -> Rigid:
        share = (stamp - self.stamps[start]) / (self.stamps[end] - self.stamps[start])
        return interpolate(self._pose(start), self._pose(end), share)

    def _pose(self, index: int) -> Rigid:
        return self.poses[7 * index : 7 * index + 7]


class TransformBuffer:
    """What `/tf` and `/tf_static` have said lately, in bounded memory. Several robots may share one."""

    def __init__(self) -> None:
        self.drops: Counter[str] = Counter()
        """Transforms refused, by reason."""
        self.refusal: tuple[int, str] | None = None
        """When one was last refused, and why."""
        self.version = 0
        """Changes with every message, so that those who wait know when to look again."""
        self._links: dict[str, _Link] = {}
        self._now = 0
        self._swept: int | None = None

    def tick(self, now: int) -> None:
        """Note the time. If the clock has jumped back, forget all but the static transforms."""
        if now < self._now - CLOCK_JUMP:
            self._links = {child: link for child, link in self._links.items() if link.fixed is not None}
            self.refusal = self._swept = None
            self._now = now
        self._now = max(self._now, now)

    def add(self, placements: Iterable[Placement], now: int, *, static: bool) -> None:
        """Take the transforms of one message. A bad one is counted, and the others are kept."""
        self.tick(now)
        self.version += 1
        for stamp, parent, child, numbers in placements:
            if fault := self._insert(parent, child, stamp, rigid_from(numbers), static):
                self.drops[fault[0]] += 1
                self.refusal = now, f"the transform from {parent!r:.80} to {child!r:.80} {fault[1]}"

    def lookup(self, target: str, source: str, stamp: int, deadline: int = 0) -> Transform:
        """Return the motion that takes points in `source` into `target` at a time, or raise `MissingTransformError`.

        Where the newest transform is older than `stamp`, it stands in only if its successor is neither long overdue
        nor expected before `deadline`, the time until which the caller can wait.
        """
        up, down = self._ancestry(source, stamp), self._ancestry(target, stamp)
        if up[-1] != down[-1]:
            unknown = [path[0] for path in (up, down) if len(path) == 1 and not self._is_parent(path[0])]
            raise MissingTransformError(
                f"nothing on /tf or /tf_static names {' or '.join(unknown)}"
                if unknown
                else f"they are in separate trees, under {up[-1]} and {down[-1]}"
            )
        while up and down and up[-1] == down[-1]:
            del up[-1], down[-1]
        rise = self._climb(up, stamp, deadline)
        if not down:
            return rise
        fall = self._climb(down, stamp, deadline)
        motion = compose(invert(fall.motion), rise.motion)
        if rise.drifted is None and fall.drifted is None:
            return Transform(motion)
        return Transform(motion, compose(invert(fall.drifted or fall.motion), rise.drifted or rise.motion))

    def odometry_frame(self, frame: str) -> str:
        """Return the frame above this one that is named as REP 105 names an odometry frame; empty if there is none."""
        return next((name for name in reversed(self._ancestry(frame)[:-1]) if "odom" in name.rpartition("/")[2]), "")

    def _insert(self, parent: str, child: str, stamp: int, pose: Rigid | None, static: bool) -> tuple[str, str] | None:
        """Store one transform, or return the reason to count it under and what is wrong with it."""
        if pose is None or not parent or not child:
            return "bad transform", "needs two frame names, finite numbers and a unit quaternion"
        if not static and stamp <= 0:
            return "bad transform stamp", "has no stamp; stamp it, or publish it on /tf_static if it is fixed"
        if not static and stamp > self._now + SPAN:
            ahead = (stamp - self._now) / SECOND
            return "bad transform stamp", f"is stamped {ahead:.4g} s ahead; check the clocks and use_sim_time"
        link = self._links.get(child)
        if static or link is None or link.parent != parent or link.fixed is not None:
            if child in self._ancestry(parent):
                if child == parent or not self._links[parent].gives_way(child, self._now, static=static):
                    return "transform cycle", "would close a loop; give each frame one parent"
                del self._links[parent]
            if link is None and not self._make_room():
                return "too many frames", f"is past the limit of {MAX_FRAMES} frames"
            if static or link is None or link.fixed is not None:
                link = self._links[child] = _Link(parent, self._now, pose if static else None)
        if not static:
            link.insert(stamp, parent, pose, self._now)
        return None

    def _make_room(self) -> bool:
        """When full, forget frames that are no longer published, such as those that a detector gives each object."""
        if len(self._links) >= MAX_FRAMES and (self._swept is None or self._now - self._swept > SECOND):
            self._swept = self._now
            self._links = {
                child: link
                for child, link in self._links.items()
                if link.fixed is not None or link.stamps[-1] > self._now - SPAN
            }
        return len(self._links) < MAX_FRAMES

    def _ancestry(self, frame: str, stamp: int | None = None) -> list[str]:
        """Return the frames up to the root, as they hang at a time or else now. Only now is sure to have no loop."""
        path = [frame]
        while (link := self._links.get(path[-1])) is not None:
            path.append(link.parent if stamp is None else link.parent_at(stamp))
            if len(path) > len(self._links) + 1:
                raise MissingTransformError(f"the frames above {frame} formed a loop at that time")
        return path

    def _is_parent(self, frame: str) -> bool:
        return any(link.parent == frame for link in self._links.values())

    def _climb(self, path: list[str], stamp: int, deadline: int) -> Transform:
        """Compose the poses of the frames on a path, each the child of the next."""
        motion, drifted = IDENTITY, None
        for child in path:
            pose, drift = self._links[child].at(child, stamp, deadline)
            if drift is not None or drifted is not None:
                drifted = compose(drift or pose, drifted or motion)
            motion = pose if motion is IDENTITY else compose(pose, motion)
        return Transform(motion, drifted)
