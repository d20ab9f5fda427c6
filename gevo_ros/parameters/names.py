"""ROS 2 parameters, by their dotted names, to checked settings."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Final

from gevo_ros.inputs.names import frame_from, input_key, resolve_topic
from gevo_ros.parameters.files import read_override
from gevo_ros.settings import InputSettings, Parameter, Settings, SettingsError, walk

_DEFAULTS: Final = Settings()
PARAMETERS: Final = {name: parameter for name, parameter, _ in walk(_DEFAULTS)}
OWNED_BY_ROS: Final = re.compile(
    r"use_sim_time|start_type_description_service|(qos_overrides|diagnostic_updater)\..*|bond_\w+"
)
_TOPIC: Final = re.compile(r"(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
_OUTPUTS: Final = ("tracks", "tracks/markers", "tracks/points", "tracks/objects")
TRUTH: Final = dict.fromkeys(("true", "yes", "y", "on"), True) | dict.fromkeys(("false", "no", "n", "off"), False)


def settings_from(values: Mapping[str, object], *, namespace: str, node: str) -> Settings:
    """Build a node's settings from dotted names, or raise `SettingsError` with the name, the value and the fix."""
    given = {name: value for name, value in values.items() if not OWNED_BY_ROS.fullmatch(name)}
    known = {name: _coerce(name, given.pop(name), PARAMETERS[name]) for name in PARAMETERS if name in given}
    known["name"] = known.get("name", "").strip("/") or namespace.strip("/") or node
    known["peers"] = tuple(peer.strip("/") for peer in known.get("peers", ()))
    if frame := frame_from(known.get("world_frame", "")):
        known["world_frame"] = frame
    inputs = known.get("inputs", _DEFAULTS.inputs)
    _check_topics(inputs, known.get("pose_topic", ""), namespace, node)

    groups: dict[str, dict[str, Any]] = {}
    for name, value in known.items():
        group, _, field = name.partition(".") if "." in name else ("", "", name)
        groups.setdefault(group, {})[field] = value
    top = groups.pop("")
    top |= {group: _changed(getattr(_DEFAULTS, group), fields) for group, fields in groups.items()}
    per_input = _per_input(given, inputs, top.get("input", _DEFAULTS.input))
    return Settings(**top, per_input=per_input)


def definitions(settings: Settings) -> Iterator[tuple[str, Parameter, Any]]:
    """Yield the dotted name, definition and value of every parameter that a node declares, each input's too."""
    yield from walk(settings)
    for key, topic in {input_key(topic): topic for topic in settings.inputs}.items():
        yield from walk(settings.per_input.get(topic, settings.input), f"input.{key}.")


def _changed(group: Any, values: Mapping[str, Any]) -> Any:
    """Return a group of settings with new values, given by their dotted names within it."""
    for name, value in values.items():
        field, _, inner = name.partition(".")
        group = replace(group, **{field: _changed(getattr(group, field), {inner: value}) if inner else value})
    return group


def _check_topics(inputs: Sequence[str], pose_topic: str, namespace: str, node: str) -> None:
    for name, topic in [*(("inputs", topic) for topic in inputs), ("pose_topic", pose_topic)]:
        if topic and not _TOPIC.fullmatch(topic):
            raise SettingsError(f"{name} has {topic!r}, which is no topic name; use one like camera/detections")
    seen = {resolve_topic(name, namespace, node): "this node's own output" for name in _OUTPUTS}
    for topic in inputs:
        if (full_name := resolve_topic(topic, namespace, node)) in seen:
            raise SettingsError(f"inputs has {topic!r}, which is {seen[full_name]} and would count twice; remove it")
        seen[full_name] = "listed already"


def _per_input(given: Mapping[str, object], inputs: Sequence[str], common: InputSettings) -> dict[str, InputSettings]:
    """Read the `input.<key>.<field>` values, and refuse any other name."""
    fields = {field: parameter for field, parameter, _ in walk(common)}
    names = {f"input.{input_key(topic)}.{field}" for topic in inputs for field in fields}
    result: dict[str, InputSettings] = {}
    for name, value in given.items():
        prefix, field = ".".join(name.split(".")[:2]), name.split(".", 2)[-1]
        if name in names:
            for topic in inputs:
                if prefix == f"input.{input_key(topic)}":
                    coerced = _coerce(name, value, fields[field])
                    result[topic] = _changed(result.get(topic, common), {field: coerced})
        elif not (prefix.startswith("input.") and field in fields):
            raise SettingsError(f"{name} (set to {value!r}) is not a parameter; {_suggest(name, names)}")
        elif inputs:
            keys = " or ".join(f"input.{input_key(topic)}.{field}" for topic in inputs)
            raise SettingsError(f"{name} (set to {value!r}) is for a topic that is not in inputs; use {keys}")
    return result


def _suggest(name: str, more: Iterable[str]) -> str:
    if members := [known for known in PARAMETERS if known.startswith(f"{name}.")]:
        return f"it is a group, so set {', '.join(members)}"
    last = name.lower().rpartition(".")[2]
    close = [known for known in PARAMETERS if known.rpartition(".")[2] == last] or difflib.get_close_matches(
        name.lower(), [*PARAMETERS, *sorted(more), "use_sim_time"], 1
    )
    return f"did you mean {' or '.join(close)}?" if close else "remove it, or find the name in docs/parameters.md"


def _coerce(name: str, value: object, parameter: Parameter) -> Any:
    """Convert a value to its parameter's type, however it was spelled, and check it."""
    kind = type(parameter.default)
    wanted = {bool: "true or false", int: "a whole number", float: "a number, such as 0.5", str: "one name"}
    try:
        result: Any = _as_names(value) if kind is tuple else _as_scalar(value, kind)
    except (KeyError, TypeError, ValueError, OverflowError):
        raise SettingsError(f"{name} is {value!r}; use {wanted.get(kind, 'a list of names, such as [a, b]')}") from None
    if parameter.choices and result.lower() in parameter.choices:
        result = result.lower()
    parameter.check(name, result)
    return result


def _as_scalar(value: object, kind: type) -> Any:
    if not isinstance(value, (str, int, float)) or (isinstance(value, bool) and kind is not bool):
        raise TypeError
    text = str(value).strip()
    if kind is bool:
        return TRUTH[text.lower()]
    if kind is str:
        return text
    number = float(text)
    if kind is int and number != int(number):
        raise ValueError
    return kind(number)


def _as_names(value: object) -> tuple[str, ...]:
    """Read a list, or one name. ROS 2 gives `[]` no type and no value, so None and `[""]` are empty lists."""
    if value is None:
        return ()
    if isinstance(value, str) and value.lstrip().startswith("["):
        value = read_override(f"list={value}")[1]
    items = value if isinstance(value, Iterable) and not isinstance(value, (str, Mapping)) else [value]
    return tuple(name for item in items if (name := _as_scalar(item, str)))
