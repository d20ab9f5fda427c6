"""Says what is wrong with a sensor's detections, and which parameter would change that."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Final

from gevo_ros.limits import REPORTED
from gevo_ros.tracking.sensors import POLAR_HALF, Sensor
from gevo_ros.tracking.sources import Sources
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import SECOND

LONGEST_PATIENCE: Final = 15 * SECOND
"""How long a sensor that has given tracks may give none before that is reported. It most likely just sees nothing."""
_PATIENCE = 2 * SECOND
"""The same for a sensor that has never given one."""
_UNFIXED = 5 * SECOND
"""The same for rays and ranges, which have to wait for another viewpoint."""
_WRONG_IDS = 3.0
"""Recent looks with ids that contradict the positions."""
_UNDERSTATED = 3.0
"""The factor on a sensor's deviations from which it is named."""


def diagnose(sources: Sources, tracker: Tracker, inputs: Sequence[str], now: int) -> list[str]:
    """Return what is wrong with the sensors that have detected something lately, each under its input's name."""
    found = (
        f"{inputs[sensor.source]}: {problem}"
        for sensor in sources.sensors.values()
        if now - sensor.detected_at < REPORTED + sensor.period
        and not (sensor.polar and sensor.number ^ POLAR_HALF in sources.sensors)  # Only its boxes that are cut off.
        for problem in (*_problems(sensor, tracker), sources.reliability.problem(sensor.source))
        if problem
    )
    return list(dict.fromkeys(found))


def pace(gaps: Iterable[int]) -> int:
    """Return the interval at which a sensor is said to report, from the last ones between its detections.

    That is the shortest: a fast sensor with little in view has long gaps too, but not only those.
    """
    return min(gaps, default=0)


def _problems(sensor: Sensor, tracker: Tracker) -> Iterator[str]:
    if sensor.wrong_ids > _WRONG_IDS:
        yield "the detector's ids do not follow its objects, so they are ignored; set input.use_ids to false"
    if sensor.frozen(tracker.coast):
        yield "the detector seems frozen: it repeats the same detections under new stamps; restart it"
    if (noise := sensor.noise.worst)[0] > _UNDERSTATED:
        where = f" at a range of {noise[1]:.0f} m" * bool(noise[1])
        names = (
            "input.pixel_noise, input.angle_noise" if sensor.mount and "range" not in sensor.polar else "input.noise"
        )
        yield (
            f"its errors{where} are {noise[0]:.0f} times what it claims, and are treated so; "
            f"raise {names} or input.noise_scale"
        )
    patience = LONGEST_PATIENCE if sensor.fruitful else _UNFIXED if sensor.polar else _PATIENCE
    if sensor.fruitless <= tracker.confirm or sensor.detected_at - sensor.fruitless_since < patience:
        return
    if 2 * sensor.weak > sensor.fruitless:
        score = tracker.start_scores[sensor.source]
        cause = f"their scores are too low; if they are real, lower input.start_score from {score:g}"
    elif (period := pace(sensor.gaps)) > tracker.coast:
        cause = f"they come only every {period / SECOND:.1f} s; raise tracking.coast above that"
    elif sensor.polar:
        cause = (
            "rays and ranges need several viewpoints to agree on one place; check the sensors' transforms and noise, "
            "that peers send link.format 3, and that anchors do not all lie in one plane or line; "
            "for one moving sensor, lower model.speed and model.noise"
        )
    elif sensor.fruitless >= 3 * tracker.confirm:
        cause = (
            "they do not line up from one message to the next; if they are real, raise model.speed for faster targets "
            "or input.noise for noisier detections, or give each sensor a topic of its own in inputs"
        )
    else:
        return
    yield f"detections keep coming and give no track, because {cause}"
