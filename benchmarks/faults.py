"""Covariance intersection on bad links and beside bad peers, in simulation."""

from dataclasses import replace

import numpy as np

from benchmarks.consistency import WARM_UP, Errors, network, run
from gevo_ros.evaluation.simulator import Frame, Scene
from gevo_ros.transports.simulated import Radio

SCENE = Scene(targets=30, seconds=20.0)
BUDGETS = (0.0, 2450.0)
RADIOS = {
    "perfect": Radio(),
    "10% loss": Radio(loss=0.1),
    "30% loss": Radio(loss=0.3),
    "50% loss": Radio(loss=0.5),
    "30% loss in bursts of 10": Radio(loss=0.3, burst=10.0),
    "0.1 s delay": Radio(delay=0.1),
    "0.5 s delay": Radio(delay=0.5),
    "0 to 0.5 s, reordered": Radio(jitter=0.5),
    "50% duplicates": Radio(duplicates=0.5),
    "50% loss and all of these": Radio(loss=0.5, burst=10.0, delay=0.1, jitter=0.4, duplicates=0.5),
}
HEALTHY = slice(0, 2)


def _displaced(frame: Frame) -> Frame:
    *others, last = frame.detections
    return frame._replace(detections=(*others, replace(last, values=last.values + np.array([3.0, 4.0]))))


def _overconfident(frame: Frame) -> Frame:
    *others, last = frame.detections
    return frame._replace(detections=(*others, replace(last, covariances=last.covariances / 100)))


def _extra(errors: Errors, agents: slice = slice(None)) -> float:
    """Return the mean number of tracks beyond one a target."""
    return float((errors.tracks - errors.held)[agents].sum(axis=1).mean() / errors.frames)


def _links() -> None:
    alone = run(SCENE, [replace(settings, reduction="none") for settings in network(SCENE)]).rmse()
    print(f"{'link':26} budget {'ANEES':>12} {'COIN':>12} RMSE, m of alone extra tracks")
    for name, radio in RADIOS.items():
        for budget in BUDGETS:
            errors = run(SCENE, network(SCENE, budget=budget), radio)
            (anees, coin), rmse = errors.indices(), errors.rmse()
            figures = f"{anees:>12} {coin:>12} {rmse:7.3f} {rmse / alone:8.2f} {_extra(errors):12.2f}"
            print(f"{name:26} {budget or 'none':>6} {figures}", flush=True)


def _peers() -> None:
    print(f"{'third robot':26} budget RMSE, m without it extra tracks named by")
    for budget in BUDGETS:
        fleet = network(SCENE, budget=budget)
        unaligned = [replace(settings, link=replace(settings.link, align=False)) for settings in fleet]
        without = run(SCENE, fleet[HEALTHY]).rmse()
        for name, robots, spoil in (
            ("healthy", fleet, None),
            ("5 m off", fleet, _displaced),
            ("5 m off, link.align false", unaligned, _displaced),
            ("100 times overconfident", fleet, _overconfident),
        ):
            errors = run(SCENE, robots, spoil=spoil)
            accused = [[peer.name for peer in status.peers if peer.problem] for status in errors.statuses[HEALTHY]]
            rmse, named = errors.rmse(HEALTHY), accused.count([fleet[-1].name])
            figures = f"{rmse:7.3f} {without:10.3f} {_extra(errors, HEALTHY):12.2f} {named} of 2"
            print(f"{name:26} {budget or 'none':>6} {figures}", flush=True)


def main() -> None:
    """Print the consistency and the error on each link, then the healthy robots' error beside each third one."""
    print(f"3 robots, {SCENE.targets} targets, from {WARM_UP:g} to {SCENE.seconds:g} s; budgets in bytes a second")
    _links()
    print()
    _peers()


if __name__ == "__main__":
    main()
