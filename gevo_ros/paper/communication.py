"""How much a reduced estimate saves, and what its indices add, counted on messages that the codec really makes."""

from fractions import Fraction

import numpy as np
from matplotlib.figure import Figure

from gevo_ros.codec import Counts, encode
from gevo_ros.evaluation.style import COLOURS, LABELS
from gevo_ros.paper.study import Check, Row, Study, panels
from gevo_ros.reduction import dca, pco

# From the paper, by (m, n): its table of the indices' bits in percent of the floats', and its examples of savings.
_EXTRA_BITS = {
    (2, 4): "1.39",
    (2, 6): "0.96",
    (3, 6): "2.08",
    (3, 9): "1.39",
    (5, 9): "3.12",
    (7, 9): "5.36",
    (3, 12): "1.04",
    (6, 12): "2.98",
    (9, 15): "4.17",
}
_SAVINGS = {(1, 9): "81", (3, 9): "50", (1, 15): "88", (3, 15): "67"}
_SIZES = range(2, 17)
_LINES = {1: "-", 2: "--", 3: "-.", 5: ":"}


def study() -> Study:
    """Count the parameters of every m ≤ n ≤ 16."""
    sizes = {(m, n): _measured(m, n) for n in _SIZES for m in range(1, n + 1)}
    share = {(m, n): Fraction(size.parameters, sizes[n, n].parameters) for (m, n), size in sizes.items()}
    formula = {(m, n): Fraction(m, n) * (2 - Fraction(m + 3, n + 3)) for m, n in sizes}
    diagonal = {n: (n + dca(np.eye(n)).size) / sizes[n, n].parameters for n in _SIZES}
    every: list[Row] = [
        {"m": m, "n": n, "floats": size.parameters, "indices": size.indices, "bits": size.bits}
        | {"share_of_full": float(share[m, n]), "published_share": float(formula[m, n]), "dca_share": diagonal[n]}
        for (m, n), size in sizes.items()
    ]
    extra = [
        _row("extra bits, %", key, f"{100 * sizes[key].bits / (32 * sizes[key].parameters) - 100:.2f}", value)
        for key, value in _EXTRA_BITS.items()
    ]
    saved = [_row("saving, %", key, f"{float(100 - 100 * share[key]):.0f}", value) for key, value in _SAVINGS.items()]
    return Study(
        name="communication",
        title="2. Communication",
        summary="The lengths of coded messages, at the paper's 32 bits a float and 4 bits an index.",
        figure=_plot(share, diagonal),
        checks=[
            _exact("Parameter counts match the formula", [share[key] == formula[key] for key in sizes]),
            _exact("Savings match the text", [row["ours"] == row["published"] for row in saved]),
            _exact("Extra bits match the table", [row["ours"] == row["published"] for row in extra]),
        ],
        tables={"communication": every, "extra_bits": extra},
        caption="Savings against a full estimate, and the indices' bits against the floats'.",
        shown=saved + extra,
    )


def _measured(m: int, n: int) -> Counts:
    R = np.eye(n) + 1.0
    return Counts(*(part.size for part in encode(np.zeros(n), R, pco(R, m))))


def _row(quantity: str, key: tuple[int, int], ours: str, published: str) -> Row:
    return {"quantity": quantity, "m": key[0], "n": key[1], "ours": ours, "published": published}


def _exact(claim: str, equal: list[bool]) -> Check:
    return Check(claim, f"{sum(equal)} of {len(equal)} equal", all(equal))


def _plot(share: dict[tuple[int, int], Fraction], diagonal: dict[int, float]) -> Figure:
    figure, ((panel,),) = panels(1, 1, 4.2)
    panel.axhline(100.0, color=COLOURS["full"], label=LABELS["full"])
    for m, line in _LINES.items():
        sizes = [n for n in _SIZES if n >= m]
        percent = [100.0 * float(share[m, n]) for n in sizes]
        panel.plot(sizes, percent, line, color=COLOURS["gevo"], label=f"{LABELS['gevo']}, m = {m}")
    panel.plot(_SIZES, [100.0 * diagonal[n] for n in _SIZES], color=COLOURS["dca"], label=LABELS["dca"])
    panel.set(xlabel="size of the estimate, n", ylabel="floats sent, % of a full estimate", ylim=(0.0, 105.0))
    panel.legend(frameon=False, loc="center left", bbox_to_anchor=(1.0, 0.5))
    return figure
