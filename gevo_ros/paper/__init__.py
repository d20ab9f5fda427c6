"""The four numerical studies of the GEVO paper, run with this library and checked against the published values."""

from pathlib import Path

from tqdm import tqdm

from gevo_ros.paper import communication, convergence, correlation, page, tracking

_TRIALS, _QUICK_TRIALS = 20_000, 2_000
_RUNS, _QUICK_RUNS = 10_000, 1_000


def run(out: Path, quick: bool) -> bool:
    """Write each study's figure and CSV files, and index.html, into `out`. Return whether every check passed.

    `quick` draws a tenth of the random samples.
    """
    out.mkdir(parents=True, exist_ok=True)
    steps = convergence.STEPS + tracking.STEPS
    with tqdm(total=steps, desc="paper", unit="case", disable=None, leave=False) as progress:
        studies = [
            convergence.study(_QUICK_TRIALS if quick else _TRIALS, progress.update),
            communication.study(),
            correlation.study(),
            tracking.study(_QUICK_RUNS if quick else _RUNS, progress.update),
        ]
    index = page.write(out, studies)
    for study in studies:
        print(study.title)
        for check in study.checks:
            print(f"  {check.verdict:6}  {check.claim}: {check.found}")
    print(f"Figures and numbers: {index}")
    return all(check.passed for study in studies for check in study.checks)
