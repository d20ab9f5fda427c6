"""The decentralized tracking example: the ring's results for every reduction and rule, and the paper's findings."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gevo_ros.evaluation.metrics import anees, anees_interval, coin, rmtr
from gevo_ros.evaluation.style import COLOURS, LABELS
from gevo_ros.numerics.arrays import Floats
from gevo_ros.numerics.linalg import weighted_trace
from gevo_ros.paper import ring
from gevo_ros.paper.study import Check, Row, Study, above, at_most, panels, published

_RULES = ("kf", "ci", "le")
_CASES = [*((reduction, rule) for reduction in ("full", "gevo", "pco") for rule in _RULES), ("dca", "ci")]
_SETTLED = 3  # the first step, from 0, at which every agent has fused once
_TOLERANCE = 5e-3
_PLOTTED = 2  # the paper shows its third agent
_FUSED = np.array([[ring.receiver(step) == agent for step in range(ring.STEPS)] for agent in range(ring.AGENTS)])

STEPS = len(_CASES)

Results = dict[tuple[str, str], dict[str, Floats]]  # by reduction and rule, then by measure, (agents, steps)


def study(runs: int, advance: Callable[[], object]) -> Study:
    """Simulate every case on the same runs, calling `advance` after each."""
    drawn, numbers = ring.draw(runs), published("tracking")
    outcomes: dict[tuple[str, str], ring.Outcome] = {}
    results: Results = {}
    for reduction, rule in _CASES:
        P, actual = outcomes[reduction, rule] = ring.simulate(reduction, rule, drawn)
        results[reduction, rule] = {
            "root_trace": np.sqrt(weighted_trace(P, None)),
            "published_root_trace": _published(numbers, reduction, rule),
            "rmtr": rmtr(P, outcomes["full", rule].P),
            "published_rmtr": _published(numbers, reduction, rule) / _published(numbers, "full", rule),
            "coin": coin(P, actual),
            "anees": anees(P, actual),
        }
        advance()
    rows: list[Row] = [
        {
            "reduction": LABELS[reduction],
            "fusion": LABELS[rule],
            "agent": agent + 1,
            "step": step + 1,
            **{name: float(values[agent, step]) for name, values in measures.items()},
        }
        for (reduction, rule), measures in results.items()
        for agent in range(ring.AGENTS)
        for step in range(ring.STEPS)
    ]
    last = int(np.flatnonzero(_FUSED[_PLOTTED])[-1]) + 1
    return Study(
        name="tracking",
        title="4. Three agents tracking one target",
        summary=(
            f"Agents in a ring send m = 2 of 4 dimensions through the float32 codec, in {runs:,} runs. RMTR compares "
            "the claimed error with that of sending full estimates. Limits on COIN and ANEES are 1 plus sampling error."
        ),
        figure=_plot(results),
        checks=_checks(results, runs),
        tables={"tracking": rows},
        caption=f"Agent {_PLOTTED + 1} after its last fusion.",
        shown=[row for row in rows if (row["agent"], row["step"]) == (_PLOTTED + 1, last)],
    )


def _published(numbers: dict[str, Any], reduction: str, rule: str) -> Floats:
    agents = [numbers[f"agent{agent + 1}"][reduction] for agent in range(ring.AGENTS)]
    return np.array(agents if reduction == "dca" else [curves[rule] for curves in agents])


def _checks(results: Results, runs: int) -> list[Check]:
    """Compare with the published curves, and test the paper's findings at every agent's fusions."""
    settled = _FUSED & (np.arange(ring.STEPS) >= _SETTLED)
    difference = [np.abs(case["root_trace"] - case["published_root_trace"]) for case in results.values()]
    # Exact covariances stay below a limit at all steps 99 times in 100. COIN's is Davidson and Szarek's bound on the
    # norm of a Gaussian matrix.
    risk = 0.01 / ring.STEPS
    anees_limit = anees_interval(ring.SIZE, runs, 1.0 - 2.0 * risk)[1]
    coin_limit = (1.0 + (np.sqrt(ring.SIZE) + np.sqrt(-2.0 * np.log(risk))) / np.sqrt(runs)) ** 2
    kf, ci, le = (results["gevo", rule] for rule in _RULES)

    def lead(baseline: str, rule: str) -> float:
        return float((results[baseline, rule]["rmtr"] / results["gevo", rule]["rmtr"])[settled].min())

    return [
        at_most("√tr P matches at every step", "largest difference", float(np.max(difference)), _TOLERANCE),
        at_most("CI is conservative", "largest COIN", ci["coin"][_FUSED].max(), coin_limit),
        at_most("CI is conservative on average", "largest ANEES", ci["anees"][_FUSED].max(), anees_limit),
        at_most("LE is conservative on average", "largest ANEES", le["anees"][_FUSED].max(), anees_limit),
        above("Naive KF is not conservative", "least COIN", kf["coin"][settled].min(), coin_limit),
        above("Naive KF is not so on average", "least ANEES", kf["anees"][settled].min(), anees_limit),
        at_most("LE loses nothing at m = 2", "largest |RMTR - 1|", np.abs(le["rmtr"][settled] - 1.0).max(), 1e-3),
        *(above(f"GEVO beats PCO with {LABELS[rule]}", "least RMTR ratio", lead("pco", rule), 1.0) for rule in _RULES),
        above("GEVO beats DCA-EIG", "least RMTR ratio", lead("dca", "ci"), 1.0),
    ]


def _plot(results: Results) -> Figure:
    figure, (top, bottom) = panels(2, 3, 7.0)
    fused = _FUSED[_PLOTTED]
    steps = np.flatnonzero(fused) + 1
    for panel, measure in zip(top, ("coin", "anees", "root_trace"), strict=True):
        for rule in _RULES:
            panel.plot(steps, results["gevo", rule][measure][_PLOTTED, fused], color=COLOURS[rule], label=LABELS[rule])
    for panel, name in zip(top, ("COIN", "ANEES", "claimed error, √tr P"), strict=True):
        panel.set(title=f"GEVO: {name}", ylabel=name)
    for panel in top[:2]:
        panel.axhline(1.0, color="0.4", linestyle=":")
        panel.annotate("conservative below", (steps[-1], 1.0), (0, -16), textcoords="offset points", ha="right")
    top[2].legend(*top[0].get_legend_handles_labels(), frameon=False, fontsize="small")
    for (reduction, rule), measures in results.items():
        panel, colour = bottom[_RULES.index(rule)], COLOURS[reduction]
        line = "--" if reduction == "full" else "-"
        order = 3 if reduction == "full" else 2
        panel.plot(steps, measures["rmtr"][_PLOTTED, fused], line, color=colour, label=LABELS[reduction], zorder=order)
        if reduction != "full":
            panel.plot(steps, measures["published_rmtr"][_PLOTTED, fused], "o", color=colour, markersize=4)
        if reduction == "gevo":
            top[2].plot(
                steps, measures["published_root_trace"][_PLOTTED, fused], "o", color=COLOURS[rule], markersize=4
            )
    highest = max(panel.get_ylim()[1] for panel in bottom)
    for panel, rule in zip(bottom, _RULES, strict=True):
        panel.set(title=f"Fusion by {LABELS[rule]}", ylabel="RMTR", ylim=(0.98, highest))
    bottom[1].plot([], [], "o", color="0.3", markersize=4, label="published")
    bottom[1].legend(frameon=False, fontsize="small", ncol=2)
    for panel in top + bottom:
        panel.set(xlabel=f"step at which agent {_PLOTTED + 1} fuses", xticks=steps)
    return figure
