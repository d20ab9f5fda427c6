"""ROS 2 parameters, from a node or a file, to checked settings."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Final

from gevo_ros.messages.names import frame_from, resolve_topic
from gevo_ros.parameter_files import Section, read_override, read_sections
from gevo_ros.settings import InputSettings, Parameter, Settings, SettingsError, walk

_DEFAULTS: Final = Settings()
_PARAMETERS: Final = {name: parameter for name, parameter, _ in walk(_DEFAULTS)}
_OWNED_BY_ROS: Final = re.compile(
    r"use_sim_time|start_type_description_service|(qos_overrides|diagnostic_updater)\..*|bond_\w+"
)
_TOPIC: Final = re.compile(r"(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
_TRUTH: Final = dict.fromkeys(("true", "yes", "y", "on"), True) | dict.fromkeys(("false", "no", "n", "off"), False)
_FUSION_NODES: Final = ("fusion", "fusion_node")


@dataclass(frozen=True)
class Block:
    """One agent of a parameter file."""

    namespace: str
    """With a leading slash: `/` or `/robot1`."""
    node: str
    settings: Settings


def settings_from(values: Mapping[str, object], *, namespace: str, node: str) -> Settings:
    """Build a node's settings from dotted names, or raise `SettingsError` with the name, the value and the fix."""
    given = {name: value for name, value in values.items() if not _OWNED_BY_ROS.fullmatch(name)}
    known = {name: _coerce(name, given.pop(name), _PARAMETERS[name]) for name in _PARAMETERS if name in given}
    known["name"] = known.get("name", "").strip("/") or namespace.strip("/") or node
    known["peers"] = tuple(peer.strip("/") for peer in known.get("peers", ()))
    if frame := frame_from(known.get("world_frame", "")):
        known["world_frame"] = frame
    inputs = known.get("inputs", _DEFAULTS.inputs)
    _check_topics(inputs, known.get("pose_topic", ""), namespace, node)

    groups: dict[str, dict[str, Any]] = {}
    for name, value in known.items():
        group, _, field = name.rpartition(".")
        groups.setdefault(group, {})[field] = value
    top = groups.pop("")
    top |= {group: replace(getattr(_DEFAULTS, group), **fields) for group, fields in groups.items()}
    per_input = _per_input(given, inputs, top.get("input", _DEFAULTS.input))
    return Settings(**top, per_input=per_input)


def definitions(settings: Settings) -> Iterator[tuple[str, Parameter, Any]]:
    """Yield the dotted name, definition and value of every parameter that a node declares, each input's too."""
    yield from walk(settings)
    for key, topic in {_key(topic): topic for topic in settings.inputs}.items():
        yield from walk(settings.per_input.get(topic, settings.input), f"input.{key}.")


def read_fleet(path: Path | None, overrides: Sequence[str] = ()) -> list[Block]:
    """Read the agents of a ROS 2 parameter file, with `NAME=VALUE` overrides for all, or raise `SettingsError`.

    Without a file, or with wildcards alone, there is one agent in the root namespace.
    """
    sections = [] if path is None else read_sections(path)
    changes = dict(map(read_override, overrides))
    blocks: dict[str, Block] = {}
    for full_name in _agents(sections, path):
        namespace, _, node = full_name.rpartition("/")
        values: dict[str, object] = {}
        for section in sections:
            if section.matches(full_name):
                values |= section.values
        values |= changes
        if node in _FUSION_NODES:
            values["inputs"] = ()
        try:
            block = Block(namespace or "/", node, settings_from(values, namespace=namespace, node=node))
        except SettingsError as error:
            raise SettingsError(f"{error} (for {full_name} of {path})" if path else str(error)) from None
        if (first := blocks.setdefault(block.settings.name, block)) is not block:
            other = resolve_topic(first.node, first.namespace, "")
            raise SettingsError(
                f"{other} and {full_name} both have the name {block.settings.name!r}; give each its own"
            )
    return list(blocks.values())


def _agents(sections: Sequence[Section], path: Path | None) -> list[str]:
    """Return the full names of the nodes that a file configures, leaving out other packages' nodes."""
    ours = [section.pattern for section in sections if _is_ours(section)]
    if sections and not ours:
        found = ", ".join(section.pattern for section in sections)
        raise SettingsError(f"{path} has no block for a tracker, only {found}; add one such as /robot1/tracker or /**")
    named = [pattern for pattern in ours if "*" not in pattern]
    for pattern in ours:
        namespace, _, node = pattern.rpartition("/")
        if namespace and "*" not in namespace and "*" in node and not any(n.startswith(f"{namespace}/") for n in named):
            named.append(f"{namespace}/tracker")
    if named:
        return list(dict.fromkeys(named))
    nodes = [node for pattern in ours if "*" not in (node := pattern.rpartition("/")[2]) and node not in _FUSION_NODES]
    name = f"/{nodes[0] if nodes else 'tracker'}"
    if unused := [s.pattern for s in sections if s.pattern.startswith("/*/") and s.pattern in ours]:
        raise SettingsError(
            f"{path} names no robot for {unused[0]} to apply to; use /** or a name like /robot1/tracker"
        )
    return [name]


def _is_ours(section: Section) -> bool:
    """Go by the node's name or, where that is the user's own, by whether half its parameters look like ours."""
    node = section.pattern.rpartition("/")[2]
    names = [name for name in section.values if not _OWNED_BY_ROS.fullmatch(name)]
    if "*" in node or node in ("tracker", "tracker_node", *_FUSION_NODES) or (not names and "tracker" in node):
        return True
    alike = [
        name for name in names if name.startswith("input.") or difflib.get_close_matches(name, _PARAMETERS, 1, 0.8)
    ]
    return bool(alike) and 2 * len(alike) >= len(names)


def _key(topic: str) -> str:
    return topic.strip("~/").replace("/", "_")


def _check_topics(inputs: Sequence[str], pose_topic: str, namespace: str, node: str) -> None:
    for name, topic in [*(("inputs", topic) for topic in inputs), ("pose_topic", pose_topic)]:
        if topic and not _TOPIC.fullmatch(topic):
            raise SettingsError(f"{name} has {topic!r}, which is no topic name; use one like camera/detections")
    seen = {resolve_topic("tracks", namespace, node): "this node's own output"}
    for topic in inputs:
        if (full_name := resolve_topic(topic, namespace, node)) in seen:
            raise SettingsError(f"inputs has {topic!r}, which is {seen[full_name]} and would count twice; remove it")
        seen[full_name] = "listed already"


def _per_input(given: Mapping[str, object], inputs: Sequence[str], common: InputSettings) -> dict[str, InputSettings]:
    """Read the `input.<key>.<field>` values, and refuse any other name."""
    fields = {field: parameter for field, parameter, _ in walk(common)}
    names = {f"input.{_key(topic)}.{field}" for topic in inputs for field in fields}
    result: dict[str, InputSettings] = {}
    for name, value in given.items():
        prefix, _, field = name.rpartition(".")
        if name in names:
            for topic in inputs:
                if prefix == f"input.{_key(topic)}":
                    coerced = _coerce(name, value, fields[field])
                    result[topic] = replace(result.get(topic, common), **{field: coerced})
        elif not (prefix.startswith("input.") and field in fields):
            raise SettingsError(f"{name} (set to {value!r}) is not a parameter; {_suggest(name, names)}")
        elif inputs:
            keys = " or ".join(f"input.{_key(topic)}.{field}" for topic in inputs)
            raise SettingsError(f"{name} (set to {value!r}) is for a topic that is not in inputs; use {keys}")
    return result


def _suggest(name: str, more: Iterable[str]) -> str:
    if members := [known for known in _PARAMETERS if known.startswith(f"{name}.")]:
        return f"it is a group, so set {', '.join(members)}"
    last = name.lower().rpartition(".")[2]
    close = [known for known in _PARAMETERS if known.rpartition(".")[2] == last] or difflib.get_close_matches(
        name.lower(), [*_PARAMETERS, *sorted(more), "use_sim_time"], 1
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
        return _TRUTH[text.lower()]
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
