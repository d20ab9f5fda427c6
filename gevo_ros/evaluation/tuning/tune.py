"""The stages of tuning, in order."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Final, NamedTuple

from gevo_ros.evaluation.compare import BagSource
from gevo_ros.evaluation.tuning.choices import Choices, applied
from gevo_ros.evaluation.tuning.estimates import Detector, estimate, measure_detectors
from gevo_ros.evaluation.tuning.search import Outcome, Search, merit, run, stretches
from gevo_ros.evaluation.tuning.survey import survey
from gevo_ros.evaluation.workers import workers
from gevo_ros.parameters.blocks import Block

_TRIAL: Final = 5.0
"""Roughly the seconds of one core that each replay of the search may take."""
_VERDICT: Final = 30.0
"""The same for the replays before and after. Only a recording that would take longer is scored in part."""


class Tuning(NamedTuple):
    """The fleet as tuned, and the evidence."""

    blocks: list[Block]
    choices: Choices
    detectors: list[Detector]
    before: Outcome
    after: Outcome
    whole: bool
    """Whether those two are of the whole recording."""


def tune(
    source: BagSource,
    blocks: Sequence[Block],
    held: set[str],
    replays: int,
    jobs: int = 1,
    progress: Callable[[float], object] = lambda _: None,
) -> Tuning:
    """Tune all but the parameters named in `held`. `progress` is called with each further share of the work done."""
    shares = (0.05, 0.05, 0.75, 0.15) if source.replay(blocks).truth and replays else (0.2, 0.2, 0.0, 0.6)
    found = survey(source, blocks, lambda share: progress(shares[0] * share))
    detectors = measure_detectors(found, source.cutoff, lambda: progress(shares[1] / len(found.feeds)))
    if not detectors:
        raise ValueError(f"no detection could be used: {'; '.join(found.warnings) or 'all messages are empty'}")
    estimates = estimate(detectors, blocks, source.cutoff)
    choices: Choices = {key: choice for key, choice in estimates.items() if not {key.name, key.full_name} & held}
    parts = stretches(found.work, _VERDICT)
    with workers(jobs) as apply:
        if found.truth and replays:
            search = Search(source, stretches(found.work, _TRIAL), blocks, apply, lambda: progress(shares[2] / replays))
            choices = search.improve(choices, detectors, held, replays)
        before, after = apply(run, [source] * 2, [parts] * 2, [blocks, applied(blocks, choices)])
    if merit(after.scores, before.scores.gospa) < merit(before.scores, before.scores.gospa):
        choices, after = {}, before
    progress(shares[3])
    return Tuning(applied(blocks, choices), choices, detectors, before, after, not parts)
