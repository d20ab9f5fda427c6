"""The credit that peers get, on outputs that are written out here."""

import math

import numpy as np
import pytest

from gevo_ros.bags.events import Jump, Step
from gevo_ros.evaluation.sharing import Ledger, audit, verdict
from gevo_ros.values import Output, Tracks


def step(contributors, spacing=10.0):
    """An output of agent a, given the letters of those who stand behind each track id. They stand in a row."""
    k, names = len(contributors), tuple(map(tuple, contributors.values()))
    ids, own = np.array(list(contributors), dtype=int), np.array(["a" in letters for letters in names], dtype=bool)
    states = np.outer(spacing * np.arange(k), [1, 0, 0, 0])
    tracks = Tracks(0, 2, ids, states, np.zeros((k, 4, 4)), ("",) * k, np.zeros((k, 3)), ids, own, names)
    return Step(0, 0, Output(tracks=tracks))


def audited(*events):
    ledger = Ledger("a", 1.0)
    assert list(audit(events, [ledger])) == list(events)
    return ledger


def test_a_track_is_confirmed_by_whoever_else_sees_it_earlier_or_later():
    ledger = audited(
        step({1: "b", 2: "b", 3: "b", 4: "ad"}),
        step({1: "b", 2: "b", 3: "b", 5: "a"}),
        step({1: "ab", 2: "c", 3: "b", 5: "c"}),
        step({3: "b"}),
        step({}),
    )
    added = {peer: list(figures.values()) for peer, figures in ledger.added().items()}
    assert ledger.mean_tracks == 13 / 5
    assert added["b"] == [3, 8 / 5, 2 / 8, 2 / 8, 4 / 8, 0]
    assert added["c"] == [2, 2 / 5, 1 / 2, 1 / 2, 0, 0]
    assert added["d"] == pytest.approx([0, 0, *[math.nan] * 4], nan_ok=True)


def test_a_track_is_doubled_only_near_one_that_the_agent_sees():
    added = audited(step({1: "a", 2: "b", 3: "c", 4: "b"}, spacing=0.7)).added()
    assert (added["b"]["doubled"], added["c"]["doubled"]) == (0.5, 0)


def test_nothing_is_confirmed_across_a_jump_of_the_clock():
    assert audited(step({1: "b"}), Jump(), step({1: "a"})).added()["b"]["unconfirmed"] == 1


def test_verdicts():
    pairs = (0.96, 1), (0.98, 1), (1.02, 1), (1.04, 1), (0, 0), (0.1, 0), (math.nan, math.nan)
    assert [verdict(*pair)[1] for pair in pairs] == ["helped", "same", "same", "hurt", "same", "hurt", None]
