"""Format 2's rounding never makes an estimate overconfident, whatever its size, scale or place."""

import numpy as np
import pytest
from agent_kit import at

from gevo_ros.wire.carriage import Carriage
from gevo_ros.wire.estimates import NO_BOX, Entries, Message
from gevo_ros.wire.format2_writer import Format2
from gevo_ros.wire.frame_writer import Writer
from gevo_ros.wire.frames import unpack
from gevo_ros.wire.header import HeaderWriter
from gevo_ros.wire.profile import Profile

MODELS = [(2, 2), (3, 2), (2, 3), (3, 3)]
UTM = np.array([388_096.03, 3_948_996.07, 120.0])
UNIFORM = 1 / 48
"""The variance of rounding to half a deviation."""


def problems(d, order, low, high, count=100, seed=0):
    """States at UTM coordinates, with deviations from `low` to `high` along random axes, and random rows."""
    random, n = np.random.default_rng(seed), d * order
    axes = np.array([np.linalg.qr(one)[0] for one in random.normal(size=(count, n, n))])
    deviations = np.exp(random.uniform(np.log(low), np.log(high), (count, 1, n)))
    x = random.normal(0, 20, (count, n))
    x[:, :d] += UTM[:d] + random.uniform(-2000, 2000, (count, d))
    return x, (axes * deviations**2) @ axes.swapaxes(1, 2), random.normal(size=(count, n, n))


def entries(x, R, directions, m, *, announced=False, located=False, **fields):
    count = len(x)
    yes = np.ones(count, dtype=bool)
    plain = Entries(
        number=1 + np.arange(count),
        m=np.full(count, m),
        drift=np.zeros((count, 0)),
        leased=np.zeros(count, dtype=bool),
        claim=np.zeros(count, dtype=int),
        seen=np.full(count, at(0)),
        announcement=yes & announced,
        located=yes & located,
        firsthand=yes,
        confirmed=yes,
        grade=2 * yes,
        complete=~yes,
        label=np.full(count, "", dtype=object),
        x=x,
        R=R,
        correlated=0 * R,
        directions=directions,
        listeners=4 * R,
        boxes=np.tile(NO_BOX, (count, 1)),
        confidence=np.ones(count),
    )
    return plain._replace(**fields)


def sent(said, d, *, decorrelated=True):
    """Return the frames, and what is decoded from them in the order of the entries."""
    profile = Profile("a", "map", d, said.x.shape[1] // d, "dkf", frozenset())
    writer = Writer(profile, HeaderWriter(profile, 0, 10**9), Carriage("udp"), Format2)
    frames = writer.write(said, np.ones(len(said.x)), Message(at(0), at(0), np.inf, decorrelated, 2)).packets
    parts = [unpack(frame).estimates for frame in frames]
    heard = type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))
    assert heard.id.tolist() == (said.number - 1).tolist()
    return frames, heard


@pytest.mark.parametrize(("low", "high"), [(1e-3, 3e-3), (0.05, 1.0), (30.0, 100.0), (1e-3, 100.0)])
@pytest.mark.parametrize(("d", "order"), MODELS)
def test_the_claimed_covariance_covers_the_true_one_and_the_rounding(d, order, low, high):
    x, R, directions = problems(d, order, low, high)
    n, random = d * order, np.random.default_rng(1)
    for m, how in [*((m, {}) for m in range(1, n + 1)), (n, {"announced": True}), (d, {"located": True})]:
        _, heard = sent(entries(x, R, directions, m, **how), d)
        listener = x + 2 * (np.linalg.cholesky(R) @ random.normal(size=(*x.shape, 1)))[..., 0]
        gaps = (heard.A @ listener[..., None])[..., 0] - heard.b
        heard = heard._replace(b=heard.b + heard.period * np.rint(gaps / np.where(heard.period, heard.period, 1)))
        A = heard.A[:, :m]
        errors = heard.b[:, :m] - (A @ x[..., None])[..., 0]
        assert np.abs(errors).max() <= 0.2501
        assert np.mean(errors**2) == pytest.approx(UNIFORM, rel=0.3)
        ratios = np.linalg.eigvalsh(A @ R @ A.swapaxes(1, 2)) + UNIFORM
        assert ratios.max() <= 1
        assert np.median(ratios) > 0.6


@pytest.mark.parametrize(("d", "order"), MODELS)
def test_rounded_rows_keep_nearly_all_of_their_information(d, order):
    x, R, directions = problems(d, order, 0.05, 1.0)
    for m in (1, 2):
        A, Psi = sent(entries(x, R, directions, m), d)[1].A[:, :m], directions[:, :m]
        kept = A @ R @ Psi.swapaxes(1, 2) @ np.linalg.solve(Psi @ R @ Psi.swapaxes(1, 2), Psi @ R @ A.swapaxes(1, 2))
        assert np.linalg.eigvalsh(kept).mean() > 0.8


@pytest.mark.parametrize("share", [0.0, 0.001, 0.05, 0.4, 1.0])
def test_the_correlated_share_is_rounded_up(share):
    x, R, directions = problems(2, 2, 0.05, 1.0)
    heard = sent(entries(x, R, directions, 2, correlated=share * R), 2)[1]
    true = share * np.linalg.eigvalsh(heard.A @ R @ heard.A.swapaxes(1, 2))[:, -1]
    assert (heard.correlated >= true).all()
    assert (np.sqrt(heard.correlated) <= 3 * np.sqrt(share)).all()


def test_a_row_takes_about_four_bytes_and_a_whole_estimate_eighteen():
    """Thirty targets at all bearings and ranges of a sensor whose error grows with range; and all alike."""
    random, count = np.random.default_rng(0), 30
    bearing, distance = random.uniform(0, 2 * np.pi, count), random.uniform(5, 50, count)
    across = np.c_[-np.sin(bearing), np.cos(bearing)]
    P = (0.02 * distance[:, None, None]) ** 2 * (np.eye(2) - 0.99 * across[..., None] * across[:, None])
    R = np.kron([[1.0, 2.0], [2.0, 9.0]], P) + np.diag([0, 0, 0.1, 0.1])
    x = np.c_[UTM[:2] + distance[:, None] * across[:, ::-1] * [1, -1], random.normal(size=(count, 2))]
    rows = np.c_[across, 0.05 * across][:, None]

    def size(*estimates, **how):
        return (len(sent(entries(*estimates, **how), 2)[0][0].data) - 16) / count

    assert size(x, R, rows, 1) < 4.5
    assert size(x, R, rows, 4, announced=True) < 18
    assert size(x, R[:1].repeat(count, 0), rows[:1].repeat(count, 0), 1) < 1.6


def test_an_announcement_carries_class_box_and_confidence():
    x, R, directions = problems(2, 2, 0.05, 1.0, count=4)
    boxes = np.array([[4.6, 1.9, 1.5, 0.8, -3.0], [0.5, 0.4, 1.8, -12.0, 1.0], [16, 2.5, 4, np.nan, np.nan], NO_BOX])
    labels, confidence = np.array(["car", "piéton", "car", ""], dtype=object), np.array([0.999, 0.75, 0.1, np.nan])
    heard = sent(entries(x, R, directions, 4, announced=True, boxes=boxes, label=labels, confidence=confidence), 2)[1]
    assert heard.label.tolist() == labels.tolist()
    np.testing.assert_allclose(heard.boxes[:, :3], boxes[:, :3], rtol=0.011)
    np.testing.assert_allclose(heard.boxes[:, 3:], boxes[:, 3:], atol=0.025)
    np.testing.assert_allclose(heard.confidence, [0.98, 0.75, 0.22, np.nan], atol=0.03)
