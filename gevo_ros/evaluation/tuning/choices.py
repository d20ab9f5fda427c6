"""Parameter values with their reasons, and the fleet that they make of another."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from gevo_ros.inputs.names import input_key
from gevo_ros.parameters.blocks import Block
from gevo_ros.parameters.names import PARAMETERS, definitions, settings_from


class Key(NamedTuple):
    """A parameter of the whole fleet, or an `input.*` one of a single input."""

    name: str
    agent: int | None = None
    topic: str = ""

    @property
    def full_name(self) -> str:
        """Its name in an agent's block."""
        return self.name.replace("input.", f"input.{input_key(self.topic)}.", 1) if self.topic else self.name

    def is_free(self, held: Collection[str]) -> bool:
        """Return whether it may be tuned, given the names of the parameters that the user has set."""
        return self.name not in held and self.full_name not in held


class Choice(NamedTuple):
    """A value, and the comment on it."""

    value: Any
    reason: str


Choices = Mapping[Key, Choice]


def values_of(block: Block) -> dict[str, Any]:
    """Return all of an agent's parameters by name, each input's too."""
    return {name: value for name, _, value in definitions(block.settings)}


def applied(blocks: Sequence[Block], choices: Choices) -> list[Block]:
    """Return the fleet with the choices made."""
    fleet = []
    for agent, block in enumerate(blocks):
        changes = {key.full_name: choice.value for key, choice in choices.items() if key.agent in (None, agent)}
        settings = settings_from(values_of(block) | changes, namespace=block.namespace, node=block.node)
        fleet.append(replace(block, settings=settings))
    return fleet


def tidy(name: str, value: float) -> float:
    """Round a value, or what a score near 1 lacks, to two figures, and keep it within its limits."""
    low, high = PARAMETERS[name].limits or (value, value)
    rounded = round(1 - float(f"{1 - value:.2g}"), 10) if high <= 1 and value > 0.9 else float(f"{value:.2g}")
    return float(min(max(rounded, low), high))
