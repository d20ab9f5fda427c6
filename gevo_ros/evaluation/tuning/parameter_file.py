"""Writes a fleet as a commented ROS 2 parameter file, with what all agents share under `/**`."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from gevo_ros.evaluation.tuning.choices import Choice, Choices, Key, values_of
from gevo_ros.inputs.names import resolve_topic
from gevo_ros.parameters.blocks import Block
from gevo_ros.parameters.names import PARAMETERS


def parameter_file(
    blocks: Sequence[Block], choices: Choices, heading: Sequence[str], extras: Sequence[Mapping[str, Any]]
) -> str:
    """Return the text for a fleet in which `choices` have been made. `extras` are each agent's parameters of ROS."""
    entries = [
        _entries(block, {key: choice for key, choice in choices.items() if key.agent in (None, agent)})
        | {name: Choice(value, "") for name, value in extras[agent].items()}
        for agent, block in enumerate(blocks)
    ]
    names = [resolve_topic(block.node, block.namespace, "") for block in blocks]
    sensing = [own for own, block in zip(entries, blocks, strict=True) if block.settings.inputs]
    shared = {
        name: choice
        for name, choice in sensing[0].items()
        if _is_common(name)
        and all(
            name in own and own[name].value == choice.value for own in (sensing if name[:6] == "input." else entries)
        )
    }
    if names == ["/tracker"]:  # One agent that names no robot, and so fits any node.
        sections = {"/**": {name: choice for name, choice in entries[0].items() if (name, choice.value) != _UNNAMED}}
    else:
        rest = ({name: choice for name, choice in own.items() if name not in shared} for own in entries)
        sections = {"/**": shared, **dict(zip(names, rest, strict=True))}
    lines = [f"# {_ascii(line)}".rstrip() for line in heading]
    for pattern, section in sections.items():
        lines += [f"{pattern}:", "  ros__parameters:", *_lines(section)] if section else []
    return "\n".join(lines) + "\n"


_UNNAMED = "name", "tracker"


def _is_common(name: str) -> bool:
    """Return whether a parameter may stand under `/**`, where it also reaches robots that the file does not name."""
    return name != "name" and (name in PARAMETERS or not name.startswith("input."))


def _entries(block: Block, choices: Choices) -> dict[str, Choice]:
    """Return what an agent's block must say. A value that all its inputs have is said once."""
    values, topics, entries = values_of(block), block.settings.inputs, {}
    reasons = {key.full_name: choice.reason for key, choice in choices.items()}
    for name, parameter in PARAMETERS.items():
        own = [Key(name, None, topic).full_name for topic in topics] if name.startswith("input.") else []
        if own and all(values[full_name] == values[own[0]] for full_name in own):
            values[name], reasons[name] = values[own[0]], reasons.get(own[0], "")
        if values[name] != parameter.default or reasons.get(name):
            entries[name] = Choice(values[name], reasons.get(name, ""))
        entries |= {one: Choice(values[one], reasons.get(one, "")) for one in own if values[one] != values[name]}
    return entries


def _lines(section: Mapping[str, Choice]) -> Iterator[str]:
    for name, (value, reason) in section.items():
        yield f"    {name}: {_yaml(value)}" + (f"  # {_ascii(reason)}" if reason else "")


def _yaml(value: Any) -> str:
    """Spell a value so that ROS 2 gives it the right type. It has no empty list, and takes `[""]` for one."""
    if isinstance(value, tuple):
        return f"[{', '.join(map(_yaml, value or ('',)))}]"
    if isinstance(value, float):
        return f"{value:.12f}".rstrip("0") + "0" * (round(value, 12) % 1 == 0)
    return json.dumps(value, ensure_ascii=False)


def _ascii(comment: str) -> str:
    return "".join(letter if " " <= letter <= "~" else "?" for letter in comment)
