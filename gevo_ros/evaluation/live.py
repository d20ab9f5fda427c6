"""Records what live nodes publish, and scores it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gevo_ros.evaluation.scores import Scorer, Scores
from gevo_ros.inputs.names import DETECTIONS, ESTIMATES, LINK_TOPIC, TRACKS, stamp_from
from gevo_ros.inputs.readers import Reading
from gevo_ros.nodes.factory import deserialize
from gevo_ros.nodes.port import Port
from gevo_ros.outputs.messages import packet_from
from gevo_ros.values import Packet, Tracks


class Recorder:
    """Subscribes to `/truth`, the link and the tracks of some namespaces. It fills up while the port waits."""

    def __init__(self, port: Port, namespaces: Sequence[str]) -> None:
        self.truth: list[Reading] = []
        self.tracks: dict[str, list[Tracks]] = {namespace: [] for namespace in namespaces}
        self.packets: list[Packet] = []
        port.subscribe("/truth", DETECTIONS, self._add_truth, raw=True)
        port.subscribe(LINK_TOPIC, ESTIMATES, lambda message: self.packets.append(packet_from(message)))
        for namespace in namespaces:
            self._watch(port, namespace)

    def _add_truth(self, data: bytes) -> None:
        if (reading := deserialize(DETECTIONS, data)) is not None:
            self.truth.append(reading)

    def _watch(self, port: Port, namespace: str) -> None:
        history, topic = self.tracks[namespace], f"/{namespace}/tracks".replace("//", "/")
        port.subscribe(topic, TRACKS, lambda message: history.append(tracks_from(message)))


def tracks_from(message: Any) -> Tracks:
    """Read a `gevo_ros/TrackArray`."""
    tracks, k = message.tracks, len(message.tracks)
    n = len(tracks[0].state) if k else 2 * message.dimensions
    return Tracks(
        stamp=stamp_from(message.header.stamp),
        dimensions=message.dimensions,
        ids=np.array([track.id for track in tracks], dtype=np.int64),
        states=np.reshape([track.state for track in tracks], (k, n)),
        covariances=np.reshape([track.covariance for track in tracks], (k, n, n)),
        classes=tuple(track.class_id for track in tracks),
        sizes=np.reshape([track.size for track in tracks], (k, 3)),
        last_seen=np.array([stamp_from(track.last_seen) for track in tracks], dtype=np.int64),
        own=np.array([track.own for track in tracks], dtype=bool),
        contributors=tuple(tuple(track.contributors) for track in tracks),
    )


def score(truth: Sequence[Reading], tracks: Mapping[str, Sequence[Tracks]], name: str | None = None) -> Scores:
    """Return the scores of the node of that name, or of all together."""
    histories = list(tracks.values()) if name is None else [tracks[name]]
    scorer = Scorer(len(histories))
    for reading in truth:
        scorer.add_truth(reading.stamp, reading.values, reading.ids)
    for agent, history in enumerate(histories):
        for entry in history:
            scorer.add_tracks(agent, entry)
    scorer.flush()
    return scorer.scores()
