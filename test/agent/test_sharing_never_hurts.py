"""The promise of sharing, on one short random fleet of each scale. `python -m benchmarks.lottery` runs many more."""

import pytest

from benchmarks.lottery import draw, play


@pytest.mark.parametrize("wire", [2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_sharing_helps_and_never_hurts(seed, wire):
    ticket = draw(seed, beats=15)
    figures = play(ticket, wire)
    assert not figures.broken, f"{ticket}: {figures}"
    assert figures.beyond_reach > 0  # It is NaN, which breaks no promise, if nothing was tracked.
