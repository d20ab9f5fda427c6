"""Tell the user of an unsupported type what fields it has, and find `input.fields` that read its messages."""

from __future__ import annotations

import importlib
import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Final

import numpy as np

from gevo_ros.inputs.fields import read_fields
from gevo_ros.inputs.names import frame_from, input_prefix, type_from
from gevo_ros.inputs.phantoms import like_pixels
from gevo_ros.inputs.readers import MALFORMED, Reading
from gevo_ros.settings import FieldSettings, Settings

Layouts = Callable[[str], Mapping[str, str]]
"""Gives the type of each field of a type, with `[]` after that of a list. It is empty for a type that is not known."""

TRIED: Final = "These lines find positions in its messages"
_WHOLE: Final = re.compile(r"\w+/msg/(Header|Time|Duration|Point|Point32|Vector3|Quaternion|UUID|ColorRGBA)")
"""Types whose own fields need no listing."""
_MOST_LISTED, _MOST_FIELDS, _MOST_TRIED, _DEEPEST = 40, 400, 12, 8
_VECTOR: Final = r".*/(Point|Point32|Vector3)|(float|double)\w*\[\]"
_NUMBER: Final = r"(float|double|u?int)\d*"
_GUESSES: Final = {
    "position": (r"(position|pos|center|centre|centroid|location|translation|point)", _VECTOR),
    "covariance": (r"(position_|pose\.|pose_with_covariance\.|^)covariance", r"(float|double)\w*\[\]"),
    "score": (r"(score|confidence|probability|reliability)", _NUMBER),
    "label": (r"(label|class|class_name|class_id|classification|category)", rf"string|{_NUMBER}"),
    "id": (r"(^id|^uuid|(track|tracking|object)_id)", rf"string|{_NUMBER}|.*/UUID"),
    "size": (r"(size|dimensions|extent|scale)", _VECTOR),
    "orientation": (r"(orientation|heading|yaw)", rf".*/Quaternion|{_NUMBER}"),
}
"""For each path, how its field's name usually ends, and its types. A velocity might not be over the ground."""


def installed(type_name: str) -> dict[str, str]:
    """Return the layout of a type whose Python package can be imported."""
    module, _, name = type_name.replace("/", ".").rpartition(".")
    try:
        fields = getattr(importlib.import_module(module), name).get_fields_and_field_types()
    except (ImportError, AttributeError, TypeError, ValueError):
        return {}
    return {
        field: type_from(re.sub(r"^sequence<|[<,>\[].*", "", kind)) + "[]" * bool(re.search(r"^sequence<|\[", kind))
        for field, kind in fields.items()
    }


def advise(type_name: str, layouts: Layouts, settings: Settings, topic: str, messages: Sequence[Any] = ()) -> str:
    """Return a type's fields and the lines that read it on one of the inputs, for a message to the user.

    Lines are tried on the `messages`, and given only if they find positions in metres there. With no message they are
    a guess, and the text says so.
    """
    fields = dict(itertools.islice(_flatten(type_name, layouts, ""), _MOST_FIELDS))
    listed = ", ".join(list(fields)[:_MOST_LISTED]) + ", ..." * (len(fields) > _MOST_LISTED)
    paths, refusals = {"objects": "PATH_TO_THE_LIST", "position": "PATH_WITHIN_AN_OBJECT"}, []
    for guess in itertools.islice(_guesses(fields), _MOST_TRIED):
        if not messages:
            paths, verdict = guess, "No message has come to try these lines on; check them, and add them"
            break
        if not (refusal := _refusal(guess, messages, frame_from(settings.world_frame))):
            paths, verdict = _working(guess, messages), f"{TRIED}; check them, and add them"
            break
        refusals.append(f"{guess['position']} {refusal}. ")
    else:
        verdict = f"{''.join(refusals[:3])}If it holds positions in metres, add their paths"
    prefix = input_prefix(topic, len(settings.inputs))
    lines = "".join(f"\n    {prefix}.fields.{name}: {path}" for name, path in paths.items())
    return f"{type_name} has the fields {listed}. {verdict} under ros__parameters:{lines}"


def _read(paths: Mapping[str, str], messages: Sequence[Any]) -> list[Reading]:
    """Return the readings that have objects; none if the paths do not fit."""
    try:
        readings = [read_fields(FieldSettings(**paths), message) for message in messages]
    except MALFORMED:
        return []
    return [reading for reading in readings if len(reading.values)]


def _refusal(paths: Mapping[str, str], messages: Sequence[Any], world: str) -> str:
    """Say why a guess finds no positions in metres; empty if it does."""
    readings = _read({name: paths[name] for name in ("objects", "position") if name in paths}, messages)
    if not readings:
        return "leads to no position in the messages tried"
    positions = np.concatenate([reading.values for reading in readings])
    positions = positions[np.isfinite(positions).all(axis=1) & positions.any(axis=1)]
    if not len(positions):
        return "holds only zeros or NaN"
    flat = not positions[:, 2].any() and "optical" in readings[0].frame
    if flat or (readings[0].frame != world and like_pixels(positions)):
        return "has no depth and seems to be in pixels; look for a topic with poses, or publish a Detection2DArray"
    return ""


def _working(paths: Mapping[str, str], messages: Sequence[Any]) -> dict[str, str]:
    """Return a guess without the optional paths that fail on the messages, or find what cannot be meant."""
    needed = {name: paths[name] for name in ("objects", "position") if name in paths}

    def works(name: str) -> bool:
        readings = _read(needed | {name: paths[name]}, messages)
        if not readings or name not in ("size", "covariance"):
            return bool(readings)
        if name == "size":
            return not any(reading.sizes is not None and like_pixels(reading.sizes) for reading in readings)
        return any(np.isfinite(reading.covariances).all() for reading in readings)

    return {name: path for name, path in paths.items() if works(name)}


def _flatten(type_name: str, layouts: Layouts, prefix: str) -> Iterator[tuple[str, str]]:
    """Yield the path and type of each field, with `[]` in the path after a list of messages."""
    for name, kind in layouts(type_name).items():
        inner = kind.removesuffix("[]")
        path = prefix + name + "[]" * (inner != kind and "/" in inner)
        if "/" in inner and not _WHOLE.fullmatch(inner) and prefix.count(".") < _DEEPEST:
            yield from _flatten(inner, layouts, f"{path}.")
        else:
            yield path, inner if "/" in inner else kind


def _guesses(fields: Mapping[str, str]) -> Iterator[dict[str, str]]:
    """Yield paths for each position in each list of things, and then in the message as one object."""
    for objects in (*dict.fromkeys(path.partition("[]")[0] for path in fields if "[]" in path), ""):
        start = f"{objects}[]" if objects else ""
        inside = {
            path.removeprefix(start).lstrip(".").replace("[]", ".0"): kind
            for path, kind in sorted(fields.items(), key=lambda field: field[0].count("[]"))
            if path.startswith(start) and (objects or "[]" not in path)
        }
        found = {
            name: [path for path, kind in inside.items() if re.search(f"{end}$", path) and re.fullmatch(kinds, kind)]
            for name, (end, kinds) in _GUESSES.items()
        }
        others = {name: paths[0] for name, paths in found.items() if paths and name != "position"}
        for position in filter(None, (*found["position"], _bare_position(inside))):
            yield ({"objects": objects} if objects else {}) | {"position": position} | others


def _bare_position(fields: Mapping[str, str]) -> str:
    """Return the path of a position that no field is named for: the object itself, or separate numbers."""
    if re.fullmatch(_VECTOR, fields.get("", "")):
        return "x, y, z"
    stem = next((path[:-1] for path in fields if re.search(r"(^|[._])x$", path) and f"{path[:-1]}y" in fields), None)
    return "" if stem is None else ", ".join(stem + axis for axis in "xyz" if stem + axis in fields)
