"""Takes a peer's message into the picture, handing each table its part."""

from __future__ import annotations

from collections import Counter

import numpy as np

from gevo_ros.agent.picture import Picture
from gevo_ros.limits import MAX_TRACKS
from gevo_ros.numerics.arrays import Ints
from gevo_ros.numerics.columns import take
from gevo_ros.numerics.linalg import dot
from gevo_ros.receiving.fuser import Fuser, Rows
from gevo_ros.receiving.heard import Heard
from gevo_ros.tracking.tracker import Testimony, Tracker
from gevo_ros.wire.estimates import IDS, Estimates

_RESOLVED = 7.0
"""The fewest deviations of its innovation that a value's period must span."""
_BENEFIT = 1e-6
"""Added to a confidence, so that one sent as exactly the bar for showing a track does not fall below it."""


def fuse_heard(picture: Picture, heard: Heard, rows: Ints, fuser: Fuser, drops: Counter[str]) -> Picture:
    """Fuse the estimates that have a track, in `rows`, and adopt the whole ones that have none."""
    said = heard.estimates
    fused = ((rows >= 0) & (said.m > 0)).nonzero()[0]
    if len(fused):
        _fuse(picture, heard, rows[fused], said if len(fused) == len(rows) else take(said, fused), fuser)
    if rows.min() < 0:
        # A bare position that fits no track may be an outlier, so it counts as one detection.
        said = said._replace(tentative=said.tentative | ((rows < 0) & (said.m < said.x.shape[1])))
        picture, rows = _adopt(picture, heard, rows, fuser.tracker, drops)
        used = (rows >= 0).nonzero()[0]
        said, rows = take(said, used), rows[used]
    _record(picture, heard, rows, said, fuser.tracker)
    return picture


def _fuse(picture: Picture, heard: Heard, rows: Ints, said: Estimates, fuser: Fuser) -> None:
    """Correct the tracks and what the listeners know of them, in one batch."""
    table, told = picture.table, picture.told
    weight = fuser.weight(picture.bindings.heard_at[rows, heard.slot], heard.stamp)
    x, P, most = table.x[rows], table.P[rows], int(said.m.max())
    A, b = np.ascontiguousarray(said.A[:, :most]), said.b[:, :most]
    if (period := said.period[:, :most]).any():
        # A value is of no use if this track is too vague to tell which multiple of its period is meant.
        clear = (period == 0) | (period**2 > _RESOLVED**2 * (1.0 + dot(A @ P, A)))
        A, b = A * clear[..., None], b * clear
    news, theirs = Rows(said.m, A, b, said.correlated, said.announcement), np.arange(len(rows))
    if heard.overheard:  # After a whole estimate the listeners hold what this robot does, and one fusion serves both.
        heard_x, Gamma = told.x[rows], told.Gamma[rows]
        if len(other := ((Gamma != P).any(axis=(1, 2)) | (heard_x != x).any(axis=1)).nonzero()[0]):
            news = take(news, np.concatenate([theirs, other]))
            x, P = np.concatenate([x, heard_x[other]]), np.concatenate([P, Gamma[other]])
            theirs[other] = len(rows) + np.arange(len(other))
    x, P = fuser.fuse(x, P, news, weight, independent=heard.independent)
    table.correct(rows, x[: len(rows)], P[: len(rows)])
    if heard.overheard:
        told.correct(rows, x[theirs], P[theirs])


def _adopt(picture: Picture, heard: Heard, rows: Ints, tracker: Tracker, drops: Counter[str]) -> tuple[Picture, Ints]:
    said, held = heard.estimates, len(picture.table.key)
    new = ((rows < 0) & heard.whole).nonzero()[0]
    room = max(MAX_TRACKS // 2 - held, 0)
    drops += Counter({"unmatched update": int((rows < 0).sum()) - len(new), "too many tracks": len(new) - room})
    if not len(new := new[:room]):
        return picture, rows
    R, d = said.R[new], tracker.motion.dimensions
    R[said.m[new] < R.shape[1], d:, d:] = tracker.motion.speed**2 * np.eye(R.shape[1] - d)
    table = tracker.start(picture.table, heard.first_key + said.id[new], said.x[new], R, heard.stamp)
    rows = rows.copy()
    rows[new] = held + np.arange(len(new))
    return picture.grown(table, known=heard.overheard), rows


def _record(picture: Picture, heard: Heard, rows: Ints, said: Estimates, tracker: Tracker) -> None:
    """Bind the tracks to the peer's, and take over what it says of them beside the estimates."""
    witness = said.firsthand & (picture.bindings.bound[rows, heard.slot] // IDS != heard.session)
    tracker.believe(
        picture.table,
        rows,
        Testimony(
            heard.stamp,
            said.seen,
            said.tentative,
            witness,
            said.label,
            said.firsthand,
            said.boxes,
            said.confidence + _BENEFIT,
            heard.session,
        ),
    )
    picture.bindings.bind(rows, heard.slot, heard.session * IDS + said.id, heard.stamp)
    if heard.overheard:
        confirmed = tracker.confirmed(picture.table)[rows]
        picture.told.note_overheard(rows, heard.stamp, said, confirmed)
