"""The faulty clocks of `gevo replay --clock`, such as `robot2:offset=3600,drift=100,step=-2@30`."""

from __future__ import annotations

from argparse import ArgumentTypeError
from typing import Any, Final

from gevo_ros.commands._options import number

_SECONDS: Final = number(-4e9, 4e9)
_NUMBERS: Final = {"offset": _SECONDS, "start": number(0, 4e9), "drift": number(-1e5, 1e5)}


def parse_clock(text: str) -> tuple[str, dict[str, Any]]:
    """Return the agent's name, and the fields of its `ClockFault`."""
    agent, _, faults = text.rpartition(":")
    fields: dict[str, Any] = {"steps": ()}
    for name, _, value in (part.strip().partition("=") for part in faults.split(",")):
        size, at, time = value.partition("@")
        if agent and name in _NUMBERS:
            fields[name] = _NUMBERS[name](value)
        elif agent and name == "step" and at:
            fields["steps"] += ((number(0, 4e9)(time), _SECONDS(size)),)
        else:
            raise ArgumentTypeError(
                f"{text!r} is not a clock; write AGENT: and some of offset=SECONDS,start=SECONDS,drift=PPM,"
                "step=SECONDS@WHEN"
            )
    return agent, fields
