"""Read any message type along the dotted paths of `input.fields`."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from numbers import Real
from typing import Any, Final

import numpy as np

from gevo_ros.inputs.objects import Object, from_upper_triangle, gather, header_of, id_from
from gevo_ros.inputs.readers import Reading, xyzw
from gevo_ros.inputs.rigid import quaternion_of
from gevo_ros.numerics.arrays import Floats
from gevo_ros.settings import FieldSettings
from gevo_ros.values import POLAR

_WRAPPERS: Final = ("pose", "position", "point", "twist", "linear")
"""A path may stop at a pose or a twist, in which the vector is found by these names."""


class PathError(ValueError):
    """A path does not fit a message. The text names the parameter and the fix."""


def read_fields(paths: FieldSettings, message: Any) -> Reading:
    """Return what the paths find in a message, or raise `PathError`."""
    entries = _take(message, "objects", paths.objects, _as_list) if paths.objects else [message]
    wanted = [(name, path, convert) for name, convert in _CONVERSIONS.items() if (path := getattr(paths, name))]
    found = [{name: _take(entry, name, path, convert) for name, path, convert in wanted} for entry in entries or ()]
    if paths.polar:
        found = [_as_polar(paths.polar, values) for values in found]
    objects = [Object(**values) for values in found if values["position"] is not None]
    if any(entry.score is not None and entry.score > 1 for entry in objects):  # They are percentages.
        objects = [entry._replace(score=entry.score and entry.score / 100) for entry in objects]
    header = header_of(message, entries or ())
    skipped = (("no position", len(found) - len(objects), ""),)
    return gather(header, objects, unstamped=header is None, skipped=skipped, polar=paths.polar)


def _as_polar(polar: tuple[str, ...], values: dict[str, Any]) -> dict[str, Any]:
    """Put a range and angles in the place of the position. A velocity is of no use beside them."""
    numbers = [values.pop(name, 0.0) for name in POLAR]
    values |= {"position": None if None in numbers else numbers, "velocity": None}
    if (stated := values.get("covariance")) is not None:
        columns, values["covariance"] = [POLAR.index(name) for name in polar], np.zeros((3, 3))
        values["covariance"][np.ix_(columns, columns)] = stated[: len(polar), : len(polar)]
    return values


def _take(start: Any, name: str, path: str, convert: Callable[[Any], Any]) -> Any:
    """Follow a path, or several separated by commas, and convert what is there. None if a list is too short."""
    try:
        values = [
            -_as_number(_follow(start, steps)) if minus else _follow(start, steps) for minus, steps in _steps(path)
        ]
        return convert(values[0] if len(values) == 1 else values)
    except IndexError:
        return None
    except PathError as error:
        raise PathError(f"input.fields.{name} is {path!r}, but {error}") from None
    except (AttributeError, TypeError, ValueError):
        raise PathError(f"input.fields.{name} is {path!r}, which must lead to {_MEANINGS[name]}") from None


@cache
def _steps(path: str) -> tuple[tuple[bool, tuple[str, ...]], ...]:
    """Return, for each part of a path, whether it is negated and the names along it."""
    parts = [part.strip() for part in path.split(",")]
    return tuple((part.startswith("-"), tuple(re.findall(r"[^.\[\]\s]+", part.removeprefix("-")))) for part in parts)


def _follow(value: Any, steps: Sequence[str]) -> Any:
    for step in steps:
        if _is_list(value):
            if not step.isdecimal():
                raise PathError(f"a list comes before {step}; name it in input.fields.objects, or add an index like .0")
            value = value[int(step)]
        elif step.startswith("_") or not hasattr(value, step):
            raise PathError(f"there is no field {step} there; use one of {', '.join(_names(value)) or 'those above'}")
        else:
            value = getattr(value, step)
    return value


def _names(value: Any) -> list[str]:
    """Return the fields of a message from rclpy or from rosbags."""
    if hasattr(value, "get_fields_and_field_types"):
        return list(value.get_fields_and_field_types())
    return [field.name for field in fields(value) if not field.name.startswith("_")] if is_dataclass(value) else []


def _is_list(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, (str, bytes))


def _as_list(value: Any) -> Any:
    return list(value) if _is_list(value) else [value]


def _as_vector(value: Any) -> tuple[float, ...]:
    for name in _WRAPPERS:
        while not hasattr(value, "x") and hasattr(value, name):
            value = getattr(value, name)
    numbers = value if _is_list(value) else (value.x, value.y, getattr(value, "z", 0.0))
    if len(numbers) not in (2, 3):
        raise ValueError
    return (*map(_as_number, numbers), 0.0)[:3]


def _as_number(value: Any) -> float:
    if not isinstance(value, Real):
        raise TypeError
    return float(value)


def _as_covariance(value: Any) -> Floats:
    numbers = np.array([_as_number(number) for number in _as_list(value)])
    if len(numbers) == 6:
        return from_upper_triangle(numbers.tolist())
    if len(numbers) in (1, 2, 3):
        block = np.diag(np.repeat(numbers, 3) if len(numbers) == 1 else numbers)
    else:
        block = numbers.reshape(2 * (math.isqrt(len(numbers)),))[:3, :3]
    return np.pad(block, (0, 3 - len(block)))


def _as_name(value: Any) -> str:
    value = getattr(value, "data", value) if _names(value) else value
    if isinstance(value, bytes):  # rclpy's form of a byte.
        return str(ord(value))
    if not (isinstance(value, (str, Real)) or hasattr(value, "uuid")):
        raise TypeError
    return id_from(value)


def _as_orientation(value: Any) -> Sequence[float] | None:
    if isinstance(value, Real):
        return quaternion_of(float(value)) if math.isfinite(value) else None
    x, y, z, w = map(_as_number, value if _is_list(value) else xyzw(value))
    return x, y, z, w


_CONVERSIONS: Final[dict[str, Callable[[Any], Any]]] = {
    "position": _as_vector,
    "covariance": _as_covariance,
    "velocity": _as_vector,
    "score": _as_number,
    "label": _as_name,
    "id": _as_name,
    "size": _as_vector,
    "orientation": _as_orientation,
    **dict.fromkeys(POLAR, _as_number),
}
_VECTOR: Final = "something with x, y and z, or to two or three numbers"
_MEANINGS: Final = {
    "objects": "a list",
    "position": _VECTOR,
    "covariance": "a square matrix, the six numbers of an upper triangle, or one to three variances",
    "velocity": _VECTOR,
    "score": "a number",
    "label": "a string or a number",
    "id": "a string, a number or a UUID",
    "size": _VECTOR,
    "orientation": "a quaternion, or a heading in radians",
    **dict.fromkeys(POLAR, "a number"),
}
