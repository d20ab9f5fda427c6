"""Inputs whose errors are correlated in time stay consistent. Run with `-s` to see each ANEES.

ANEES is the mean of eᵀ P⁻¹ e / n: 1 where the covariance is honest, and above where it claims too much.
"""

import message_kit as kit
import numpy as np
from message_kit import Bench, at, detection, detections, link, yawed

from gevo_ros.values import SECOND

STEP = 0.1
F = np.kron([[1, STEP], [0, 1]], np.eye(2))
Q = np.kron([[STEP**3 / 3, STEP**2 / 2], [STEP**2 / 2, STEP]], np.eye(2))


def wander(rng, count, frames, noise=1.0):
    """True states (frames, count, 4) of targets that start 100 m apart."""
    states = [np.column_stack([100.0 * np.arange(count), np.zeros(count), rng.normal(size=(count, 2))])]
    for _ in range(frames - 1):
        states.append(states[-1] @ F.T + noise * rng.multivariate_normal(np.zeros(4), Q, count))
    return np.array(states)


def kalman_filter(rng, truth, deviation=0.3):
    """Yield the states and the covariance of another, honest tracker."""
    x, P = truth[0] + rng.normal(size=truth[0].shape), np.eye(4)
    for states in truth:
        gain = P[:, :2] @ np.linalg.inv(P[:2, :2] + deviation**2 * np.eye(2))
        x, P = x + (rng.normal(states[:, :2], deviation) - x[:, :2]) @ gain.T, P - gain @ P[:2]
        yield x, P
        x, P = x @ F.T, F @ P @ F.T + Q


def nees(tracks, truth, seconds, n=4):
    """Each target's NEES / n by its nearest track."""
    moved = truth.copy()
    moved[:, :2] += truth[:, 2:] * (tracks.stamp - at(seconds)) / SECOND
    rows = np.linalg.norm(moved[:, None, :2] - tracks.states[:, :2], axis=2).argmin(axis=1)
    errors = (tracks.states[rows] - moved)[:, :n]
    return np.einsum("ki,kij,kj->k", errors, np.linalg.inv(tracks.covariances[rows, :n, :n]), errors) / n


def anees(label, values, truth, frames):
    """Give a robot each frame's messages, one an input, and score what it publishes after the first second."""
    bench, scores = Bench(values), []
    for tick, (states, messages) in enumerate(zip(truth, frames, strict=True)):
        for source, message in enumerate(messages):
            bench.detect(tick * STEP, message, source)
        if tick >= 10:
            scores.append(nees(bench.run((tick + 0.99) * STEP).tracks, states, tick * STEP))
    print(f"{label}: ANEES {np.mean(scores):.2f}")
    return np.mean(scores)


def test_another_trackers_tracks_stay_consistent():
    rng = np.random.default_rng(0)
    truth = wander(rng, 60, 60)
    frames = [
        [kit.track_array(at(tick * STEP), "map", *(kit.track(i, state, P) for i, state in enumerate(x)))]
        for tick, (x, P) in enumerate(kalman_filter(rng, truth))
    ]
    assert 0.7 < anees("TrackArray", {"reduction": "none"}, truth, frames) < 1.1


def test_odometry_stays_consistent_when_marked_as_filtered_and_not_otherwise():
    rng = np.random.default_rng(1)
    truth = wander(rng, 2, 300)
    truth[:, 1, 1] += 1000
    heading = yawed(np.pi / 2)
    frames = [
        [kit.odometry(at(tick * STEP), "map", s[:2], P[:2, :2], (s[3], -s[2]), P[2:, 2:], heading) for s in x]
        for tick, (x, P) in enumerate(kalman_filter(rng, truth))
    ]
    values = {"inputs": ["a", "b"], "reduction": "none"}
    assert 0.5 < anees("Odometry, filtered", {**values, "input.filtered": True}, truth, frames) < 1.15
    assert anees("Odometry, not marked", values, truth, frames) > 2


def test_a_sensor_bias_is_not_averaged_away_when_it_is_allowed_for():
    rng = np.random.default_rng(2)
    truth = wander(rng, 100, 30)
    bias = rng.normal(0, 0.3 * np.sqrt(0.8), (100, 2))
    frames = [
        [kit.pose_array(at(tick * STEP), "map", *rng.normal(states[:, :2] + bias, 0.3 * np.sqrt(0.2)))]
        for tick, states in enumerate(truth)
    ]
    assert anees("bias, persistent 0.8", {"reduction": "none", "input.persistent": 0.8}, truth, frames) < 1
    assert anees("bias, not allowed for", {"reduction": "none"}, truth, frames) > 1.3


def test_a_badly_localized_robot_does_not_mislead_a_listener():
    """The robot is off by 0.5 m and 3 degrees, and sees a target 15 m away to 5 cm. Each run has its own pose error."""
    rng, deviations = np.random.default_rng(3), np.array([0.5, 0.5, 0, 0, 0, np.radians(3)])
    scores = {"pose": [], "": []}
    for _ in range(40):
        truth, error = wander(rng, 1, 12), rng.normal(0, deviations)
        believed = error[:2] - (15, 0)
        points = rng.normal(truth[:, 0, :2] + (15, 0), 0.05)
        for topic, found in scores.items():
            robot, station = Bench({"pose_topic": topic}), Bench({"inputs": []}, "/station")
            robot.transform(0, link(0, "map", "base", believed, yawed(error[5])), static=True)
            if topic:
                robot.locate(0, kit.pose_with_covariance(at(0), "map", believed, deviations**2))
            for tick, point in enumerate(points):
                robot.detect(tick * STEP, detections(at(tick * STEP), "base", detection(point, (0.0025, 0.0025))))
                while robot.run(tick * STEP + 0.001).packets:
                    station.run(tick * STEP + 0.001).robot.hear(robot.packets.pop(0), station.now)
            found.append([nees(bench.run(1.2).tracks, truth[-1], 1.1, n=2)[0] for bench in (robot, station)])
    told, untold = np.mean(scores["pose"], axis=0), np.mean(scores[""], axis=0)
    print(f"position ANEES of the robot and its listener: {told.round(2)} with pose_topic, {untold.round(0)} without")
    assert (told > 0.3).all()
    assert (told < 1.3).all()  # 80 degrees of freedom: 1.27 is the 95% quantile
    assert (untold > 10).all()
