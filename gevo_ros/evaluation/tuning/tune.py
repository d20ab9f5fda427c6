"""The stages of tuning, in order."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Final, NamedTuple

from gevo_ros.evaluation.compare import BagSource
from gevo_ros.evaluation.tuning.choices import Choice, Choices, Key, applied
from gevo_ros.evaluation.tuning.estimates import Detector, estimate, measure_detectors
from gevo_ros.evaluation.tuning.remedies import remedies
from gevo_ros.evaluation.tuning.search import Outcome, Search, Stretch, best_of, run, stretches
from gevo_ros.evaluation.tuning.survey import survey
from gevo_ros.evaluation.workers import workers
from gevo_ros.parameters.blocks import Block

_TRIAL: Final = 7.0
"""Roughly the seconds of one core that each replay of the search may take."""
_SEARCH: Final = 200.0
"""The same for all of them together, unless their number is given."""
_MOST_REPLAYS: Final = 60
_VERDICT: Final = 36.0
"""The same for each replay before and after. Only a recording that would take longer is scored in part."""
_REMEDIES: Final = 6
"""The most times that warnings are followed. Each takes a replay."""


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
    replays: int | None = None,
    jobs: int = 1,
    progress: Callable[[float], object] = lambda _: None,
) -> Tuning:
    """Tune all but the parameters named in `held`. `progress` is called with each further share of the work done."""
    shares = (0.05, 0.05, 0.75, 0.15) if source.replay(blocks).truth and replays != 0 else (0.2, 0.2, 0.0, 0.6)
    found = survey(source, blocks, lambda share: progress(shares[0] * share))
    detectors = measure_detectors(found, source.cutoff, lambda: progress(shares[1] / len(found.feeds)))
    if not detectors:
        raise ValueError(f"no detection could be used: {'; '.join(found.warnings) or 'all messages are empty'}")
    given, link = blocks, _link(blocks, held)
    blocks = applied(blocks, link)
    estimates = estimate(detectors, blocks, source.cutoff)
    candidates: list[Choices] = [{}, {key: choice for key, choice in estimates.items() if key.is_free(held)}]
    if replays is None:
        replays = min(int(_SEARCH / min(found.work[-1][1], _TRIAL)), _MOST_REPLAYS)
    parts, trials = stretches(found.work, _VERDICT), stretches(found.work, _TRIAL)
    with workers(jobs) as apply:
        if found.truth and replays:
            search = Search(source, trials, blocks, apply, lambda: progress(shares[2] / replays))
            searched = search.improve(candidates[1], detectors, held, replays)
            if searched not in candidates:  # On stretches it may have fitted chance, and lose to the estimates.
                candidates = [*candidates, searched] if trials else [{}, searched]
        fleets = [applied(blocks, choices) for choices in candidates]
        outcomes = list(apply(run, [source] * len(fleets), [parts] * len(fleets), fleets))
    choices, after = _best_without_warnings(source, parts, blocks, held, candidates, outcomes)
    before = run(source, parts, given) if link else outcomes[0]
    progress(shares[3])
    return Tuning(applied(blocks, choices), {**link, **choices}, detectors, before, after, not parts)


def _link(blocks: Sequence[Block], held: set[str]) -> Choices:
    """Return format 3 for a fleet whose format the user has not chosen."""
    if len(blocks) < 2 or "link.format" in held or any(block.settings.link.format > 1 for block in blocks):
        return {}
    return {Key("link.format"): Choice(3, "It needs the fewest bytes, and carries scores, boxes and rays.")}


def _best_without_warnings(
    source: BagSource,
    parts: Sequence[Stretch],
    blocks: Sequence[Block],
    held: set[str],
    candidates: Sequence[Choices],
    outcomes: Sequence[Outcome],
) -> tuple[Choices, Outcome]:
    """Return the best candidate, once it is cured of what its replay warns of. A cure may make another the best."""
    candidates, outcomes, gospa = list(candidates), list(outcomes), min(one.scores.gospa for one in outcomes[:2])
    for left in reversed(range(_REMEDIES + 1)):
        best = best_of([one.scores for one in outcomes], gospa) if outcomes[0].scores.frames else 1
        fleet, outcome = applied(blocks, candidates[best]), outcomes[best]
        if parts and not (left and remedies(outcome.warnings, fleet, held)):  # A gap may lie between the stretches.
            outcome = outcome._replace(warnings=run(source, [], fleet).warnings)
        if not (left and (changes := remedies(outcome.warnings, fleet, held))):
            break
        candidates[best] = {**candidates[best], **changes}
        outcomes[best] = run(source, parts, applied(blocks, candidates[best]))
    return candidates[best], outcome
