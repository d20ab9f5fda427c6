"""The stages of tuning, in order."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Final, NamedTuple

import numpy as np

from gevo_ros.evaluation.compare import BagSource
from gevo_ros.evaluation.tuning.choices import Choice, Choices, Key, applied
from gevo_ros.evaluation.tuning.estimates import Detector, estimate, measure_detectors
from gevo_ros.evaluation.tuning.excerpts import Stretch, excerpts, reading, stretches, suspects, with_lead, work
from gevo_ros.evaluation.tuning.remedies import distinct, remedies
from gevo_ros.evaluation.tuning.search import SEARCHED, Outcome, Search, best_of, has_centre, players, run
from gevo_ros.evaluation.tuning.survey import Survey, survey
from gevo_ros.evaluation.workers import Apply, workers
from gevo_ros.parameters.blocks import Block

_BUDGET: Final = 165.0
"""A limit on the seconds of one core for the survey, the search and the final, unless the trials' number is given."""
_FINAL: Final = 18.0
"""The same for each replay of the final. Only a recording that would take longer is scored in part."""
_FINALISTS: Final = 4
_CHECK: Final = 12.0
"""The same for looking through the rest of such a recording for one kind of warning."""
_SHORTEST_SEARCH: Final = 30.0
_REPLAYS: Final = 20, 40
"""The fewest trials, to which their length is cut, and the most."""
_REMEDIES: Final = 6
"""The most times that warnings are followed. Each takes a replay."""


class Tuning(NamedTuple):
    """The fleet as tuned, and the evidence."""

    blocks: list[Block]
    choices: Choices
    detectors: list[Detector]
    before: Outcome
    after: Outcome
    stretches: int
    """How many those two are of; 0 is the whole recording."""


def tune(
    source: BagSource,
    blocks: Sequence[Block],
    held: set[str],
    replays: int | None = None,
    jobs: int = 1,
    progress: Callable[[float], object] = lambda _: None,
) -> Tuning:
    """Tune all but the parameters named in `held`. `progress` is called with each further share of the work done."""
    shares = (0.05, 0.05, 0.5, 0.4) if source.replay(blocks).truth and replays != 0 else (0.2, 0.2, 0.0, 0.6)
    found = survey(source, blocks, lambda share: progress(shares[0] * share))
    given, link = blocks, _link(blocks, held)
    blocks = applied(blocks, link)
    with workers(jobs) as apply:
        detectors = measure_detectors(found, source.cutoff, apply, lambda: progress(shares[1] / len(found.feeds)))
        if not detectors:
            raise ValueError(f"no detection could be used: {'; '.join(found.warnings) or 'all messages are empty'}")
        estimates = {key: one for key, one in estimate(detectors, blocks, source.cutoff).items() if key.is_free(held)}
        coast = applied(blocks, estimates)[0].settings.tracking.coast
        contest = _Contest(source, found, blocks, held, coast, apply)
        finalists: list[Choices] = [estimates]
        if found.truth and replays != 0:
            finalists = contest.search(estimates, detectors, replays, lambda share: progress(shares[2] * share))
        parts = stretches(found.marks, work(found.marks, blocks), _FINAL, coast)
        before, choices, after = contest.final(parts, given, finalists)
    progress(shares[3])
    return Tuning(applied(blocks, choices), {**link, **choices}, detectors, before, after, len(parts))


def _link(blocks: Sequence[Block], held: set[str]) -> Choices:
    """Return format 3 for a fleet whose format the user has not chosen."""
    if len(blocks) < 2 or "link.format" in held or any(block.settings.link.format > 1 for block in blocks):
        return {}
    return {Key("link.format"): Choice(3, "It needs the fewest bytes, and carries scores, boxes and rays.")}


@dataclass(frozen=True)
class _Contest:
    """Many cheap trials choose a few finalists, and longer replays of the real fleet choose among those."""

    source: BagSource
    found: Survey
    blocks: Sequence[Block]
    held: set[str]
    coast: float
    apply: Apply

    def search(
        self,
        estimates: Choices,
        detectors: Sequence[Detector],
        replays: int | None,
        progress: Callable[[float], object],
    ) -> list[Choices]:
        """Return the finalists."""
        marks, blocks, central = self.found.marks, self.blocks, has_centre(self.source, self.blocks)
        final = _FINALISTS * min(work(marks, blocks)[-1], _FINAL)
        budget = max(_BUDGET - final - 2 * reading(marks), _SHORTEST_SEARCH)  # The survey leaves a second core idle.
        done = work(marks, players(blocks, central=central))
        parts = stretches(marks, done, budget / _REPLAYS[0], self.coast)
        count = replays or int(np.clip(budget / done[-1], *_REPLAYS))
        search = Search(self._sources(parts), blocks, self.apply, lambda: progress(1 / count), central=central)
        searched = search.improve(estimates, detectors, self.held, count)
        finalists = [estimates] if (parts or central) and searched != estimates else []  # It may have fitted chance.
        finalists.append(searched)
        key, settings = Key("link.tentative"), applied(blocks, searched)[0].settings
        if central and settings.tracking.confirm > 1 and key.is_free(self.held):  # A centre has no link to try it on.
            finalists.append({**searched, key: Choice(not settings.link.tentative, SEARCHED)})
        return finalists

    def final(
        self, parts: Sequence[Stretch], given: Sequence[Block], finalists: Sequence[Choices]
    ) -> tuple[Outcome, Choices, Outcome]:
        """Return how the `given` fleet does, and the best choices with theirs, once cured of what replay warns of."""
        sources, candidates = self._sources(parts), [{}, *finalists]
        fleets = [given, *(applied(self.blocks, choices) for choices in finalists)]
        outcomes = list(self.apply(run, [sources] * len(fleets), fleets))
        before, gospa = outcomes[0], min(one.scores.gospa for one in outcomes[:2])
        running = list(range(len(candidates)))

        def leader() -> int:
            return running[best_of([outcomes[place].scores for place in running], gospa)] if before.scores.frames else 1

        for left in reversed(range(_REMEDIES + 1)):
            best = leader()
            fleet, warnings = applied(self.blocks, candidates[best]), outcomes[best].warnings
            if parts:  # A stretch's own word on gaps may come only of its fresh start.
                warnings = [*(one for one in warnings if "they come only every" not in one), *self._elsewhere(fleet)]
            changes = remedies(warnings, fleet, self.held) if left else {}
            stale = outcomes[best] is before and list(given) != list(self.blocks)  # It is of another format.
            if not (changes or (stale and left)):
                break
            candidates[best] = {**candidates[best], **changes}
            outcomes[best] = run(sources, applied(self.blocks, candidates[best]))
            if changes:  # Its like would need that cure too, but the first finalist may now be the better.
                running = sorted({best, 1})
        return before, candidates[best], outcomes[best]._replace(warnings=distinct(warnings))

    def _sources(self, parts: Sequence[Stretch]) -> list[BagSource]:
        return excerpts(self.source, self.blocks, parts) or [self.source]

    def _elsewhere(self, fleet: Sequence[Block]) -> list[str]:
        """Return the survey's warnings, and the sure advice from a replay of where it met delays and gaps."""

        def advice(parts: Sequence[Stretch]) -> list[list[str]]:
            sources = [[source] for source in excerpts(self.source, fleet, parts)]
            outcomes = self.apply(run, sources, [fleet] * len(sources))
            return [[warning for warning in one.warnings if remedies([warning], fleet, ())] for one in outcomes]

        marks = self.found.marks
        parts = suspects(marks, self.found.strains, fleet, _CHECK)
        parts = [part for part, warnings in zip(parts, advice(parts), strict=True) if warnings]
        # A tracker that has only just started has less patience with a sensor, so confirm with what came before.
        parts = [with_lead(marks, work(marks, fleet), part, _CHECK / len(parts)) for part in parts]
        return [*self.found.warnings, *(warning for warnings in advice(parts) for warning in warnings)]
