"""How many iterations GEVO-CI takes on random problems."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from gevo_ros.numerics.arrays import Floats
from gevo_ros.numerics.linalg import transpose
from gevo_ros.paper.study import Row, Study, at_most, panels
from gevo_ros.reduction import gevo_ci

# The paper's table: for each (n, ε), the typical value, mean and standard deviation at m = 1 to 4.
_PUBLISHED = {
    (6, 1e-3): [(3, 3.995, 1.311), (3, 3.421, 0.645), (3, 2.836, 0.549), (2, 2.260, 0.449)],
    (6, 1e-4): [(4, 4.795, 2.099), (4, 4.035, 0.961), (3, 3.298, 0.691), (3, 2.687, 0.554)],
    (9, 1e-3): [(4, 4.156, 1.241), (4, 3.744, 0.663), (3, 3.376, 0.513), (3, 3.062, 0.313)],
    (9, 1e-4): [(4, 5.108, 2.059), (4, 4.487, 0.914), (4, 4.056, 0.634), (4, 3.582, 0.568)],
}
_LONGEST_BAR = 9

STEPS = sum(map(len, _PUBLISHED.values()))


def study(trials: int, advance: Callable[[], object]) -> Study:
    """Run every cell of the paper's table with this many trials, calling `advance` after each."""
    rng = np.random.default_rng(0)
    figure, axes = panels(2, 2, 6.5)
    rows: list[Row] = []
    histogram: list[Row] = []
    for panel, ((n, epsilon), cells) in zip(axes[0] + axes[1], _PUBLISHED.items(), strict=True):
        R1, R2 = _problems(rng, trials, n)
        for m, (typical, mean, deviation) in enumerate(cells, start=1):
            iterations = gevo_ci(R1, R2, m, epsilon=epsilon).iterations
            frequency = np.bincount(iterations, minlength=_LONGEST_BAR + 1) / trials
            cell: Row = {"n": n, "epsilon": f"{epsilon:g}", "m": m}
            rows.append(
                cell
                | {"mean": float(iterations.mean()), "published_mean": mean}
                | {"std": float(iterations.std()), "published_std": deviation}
                | {"typical": int(frequency.argmax()), "published_typical": typical}
            )
            histogram += [cell | {"iterations": k, "share": float(share)} for k, share in enumerate(frequency) if share]
            _bars(panel, m, frequency, f"m = {m}: mean {iterations.mean():.2f}, published {mean:.2f}")
            advance()
        panel.set(title=f"n = {n}, ε = {epsilon:.2%}", xlabel="iterations", ylabel="share of trials", ylim=(0.0, 1.0))
        panel.legend(frameon=False, fontsize="small")
    worst = float(np.max([abs(float(row["mean"]) - float(row["published_mean"])) for row in rows]))
    return Study(
        name="convergence",
        title="1. Convergence of GEVO-CI",
        summary=f"R₁ and R₂ are drawn from a Wishart distribution: {trials:,} trials a cell, and the paper 1,000,000.",
        figure=figure,
        checks=[at_most("Mean iterations match the table", "largest difference", worst, 0.1)],
        tables={"convergence": rows, "convergence_histogram": histogram},
        caption="Iterations until the loss falls by less than ε.",
        shown=rows,
    )


def _problems(rng: np.random.Generator, trials: int, n: int) -> tuple[Floats, Floats]:
    """Draw R₁ and R₂ from W(I, n), and R₁ again wherever R₂ ⪰ R₁, which leaves nothing to gain."""

    def wishart(count: int) -> Floats:
        root = rng.standard_normal((count, n, n))
        return root @ transpose(root)

    R1, R2 = wishart(trials), wishart(trials)
    while (useless := np.linalg.eigvalsh(R2 - R1)[:, 0] >= 0.0).any():
        R1[useless] = wishart(int(useless.sum()))
    return R1, R2


def _bars(panel: Axes, m: int, frequency: Floats, label: str) -> None:
    counts = np.arange(2, _LONGEST_BAR + 1)
    heights = np.append(frequency[2:_LONGEST_BAR], frequency[_LONGEST_BAR:].sum())
    panel.bar(counts + 0.2 * (m - 2.5), heights, width=0.2, color=str(0.25 * (m - 1)), label=label)
    panel.set_xticks(counts, [*map(str, counts[:-1]), f"{_LONGEST_BAR}+"])
