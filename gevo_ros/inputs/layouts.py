"""Tell the user of an unsupported type what fields it has, and guess the `input.fields` that would read it."""

from __future__ import annotations

import importlib
import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Final

from gevo_ros.inputs.names import input_key, type_from
from gevo_ros.settings import Settings

Layouts = Callable[[str], Mapping[str, str]]
"""Gives the type of each field of a type, with `[]` after that of a list. It is empty for a type that is not known."""

_WHOLE: Final = re.compile(r"\w+/msg/(Header|Time|Duration|Point|Point32|Vector3|Quaternion|UUID|ColorRGBA)")
"""Types whose own fields need no listing."""
_MOST_LISTED, _MOST_FIELDS, _DEEPEST = 40, 400, 8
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


def advise(type_name: str, layouts: Layouts, settings: Settings, topic: str) -> str:
    """Return a type's fields and the lines that would read it on one of the inputs, for a message to the user."""
    fields = dict(itertools.islice(_flatten(type_name, layouts, ""), _MOST_FIELDS))
    listed = ", ".join(list(fields)[:_MOST_LISTED]) + ", ..." * (len(fields) > _MOST_LISTED)
    prefix = f"input.{input_key(topic)}.fields" if len(settings.inputs) > 1 else "input.fields"
    paths = _guess(fields)
    verdict = "To read it, check these lines and add them" if paths else "If it holds positions, add their paths"
    paths = paths or {"objects": "PATH_TO_THE_LIST", "position": "PATH_WITHIN_AN_OBJECT"}
    lines = "".join(f"\n    {prefix}.{name}: {path}" for name, path in paths.items())
    return f"{type_name} has the fields {listed}. {verdict} under ros__parameters:{lines}"


def _flatten(type_name: str, layouts: Layouts, prefix: str) -> Iterator[tuple[str, str]]:
    """Yield the path and type of each field, with `[]` in the path after a list of messages."""
    for name, kind in layouts(type_name).items():
        inner = kind.removesuffix("[]")
        path = prefix + name + "[]" * (inner != kind and "/" in inner)
        if "/" in inner and not _WHOLE.fullmatch(inner) and prefix.count(".") < _DEEPEST:
            yield from _flatten(inner, layouts, f"{path}.")
        else:
            yield path, inner if "/" in inner else kind


def _guess(fields: Mapping[str, str]) -> dict[str, str]:
    """Return paths for the first list of things with a position, or else for the message as one object."""
    for objects in (*dict.fromkeys(path.partition("[]")[0] for path in fields if "[]" in path), ""):
        start = f"{objects}[]" if objects else ""
        inside = {
            path.removeprefix(start).lstrip(".").replace("[]", ".0"): kind
            for path, kind in sorted(fields.items(), key=lambda field: field[0].count("[]"))
            if path.startswith(start)
        }
        paths = {
            name: next((p for p, kind in inside.items() if re.search(f"{end}$", p) and re.fullmatch(kinds, kind)), "")
            for name, (end, kinds) in _GUESSES.items()
        }
        if position := paths["position"] or _bare_position(inside):
            return {name: path for name, path in {"objects": objects, **paths, "position": position}.items() if path}
    return {}


def _bare_position(fields: Mapping[str, str]) -> str:
    """Return the path of a position that no field is named for: the object itself, or separate numbers."""
    if re.fullmatch(_VECTOR, fields.get("", "")):
        return "x, y, z"
    stem = next((path[:-1] for path in fields if re.search(r"(^|[._])x$", path) and f"{path[:-1]}y" in fields), None)
    return "" if stem is None else ", ".join(stem + axis for axis in "xyz" if stem + axis in fields)
