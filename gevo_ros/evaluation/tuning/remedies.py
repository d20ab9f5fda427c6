"""Follows the advice in a replay's warnings, so that a tuned file does not set them off.

Only sure advice is followed: to raise a duration past the one that the warning names, or to turn a switch.
Whether weak or stray detections are real is for the user to say.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Final

from gevo_ros.evaluation.tuning.choices import Choice, Key, tidy, values_of
from gevo_ros.parameters.blocks import Block
from gevo_ros.parameters.names import PARAMETERS

_RAISE: Final = re.compile(r"(?P<seconds>\d+(\.\d+)?) s\b.*\braise (?P<name>tracking\.(coast|history))\b")
_SWITCH: Final = re.compile(r"\bset (?P<name>[\w.]+) to (?P<value>true|false)$")
_MARGIN: Final = 1.25
"""A warning names only the first duration that was too long, and rounds it."""


def remedies(warnings: Sequence[str], blocks: Sequence[Block], held: Collection[str]) -> dict[Key, Choice]:
    """Return the changes that the warnings of this fleet ask for, but for the parameters named in `held`."""
    found: dict[Key, Choice] = {}
    for warning in warnings:
        for key, choice in (*_raised(warning, blocks), *_switched(warning, blocks)):
            if key.is_free(held) and (key not in found or choice.value > found[key].value):
                found[key] = choice
    return found


def distinct(warnings: Iterable[str]) -> list[str]:
    """Return the first of the warnings that differ only in their figures, as several replays' do."""
    kinds: dict[str, str] = {}
    for warning in warnings:
        kinds.setdefault(re.sub(r"(?<= )[-+]?\d[\d.e+-]*", "", warning), warning)
    return list(kinds.values())


def _raised(warning: str, blocks: Sequence[Block]) -> Iterator[tuple[Key, Choice]]:
    if advice := _RAISE.search(warning):
        name, seconds = advice["name"], float(advice["seconds"])
        present = [values_of(block)[name] for block in blocks]
        value = tidy(name, max(_MARGIN * max(seconds, min(present)), *present))
        if value > max(seconds, min(present)):  # Or else it is past the parameter's limit, and some clock is wrong.
            yield Key(name), Choice(value, f"With less, replay warns of detections {seconds:g} s apart or late, s.")


def _switched(warning: str, blocks: Sequence[Block]) -> Iterator[tuple[Key, Choice]]:
    if (advice := _SWITCH.search(warning)) and (name := advice["name"]) in PARAMETERS and name.startswith("input."):
        for agent, block in enumerate(blocks):
            for topic in block.settings.inputs:
                if warning.startswith(source := f"{block.settings.name}: {topic}: "):
                    cause = warning.removeprefix(source).partition(";")[0]
                    yield Key(name, agent, topic), Choice(advice["value"] == "true", f"Replay found that {cause}.")
