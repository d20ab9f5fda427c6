"""The limits of `gevo replay --expect`, such as `rmse<0.2` or `robot1.held>=0.9`."""

from __future__ import annotations

import math
import operator
import re
from argparse import ArgumentTypeError
from collections.abc import Mapping
from typing import Any, Final, NamedTuple

NEED_TRUTH: Final = ("gospa", "held", "rmse", "false", "anees", "switches", "hota", "mota", "idf1", "gospa_ratio")
FIGURES: Final = (*NEED_TRUTH, "bytes_per_second", "peak_bytes_per_second", "tracks", "dropped")
_RELATIONS: Final = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq}


class Limit(NamedTuple):
    """A bound on one figure of the fleet, or of one agent."""

    text: str
    agent: str | None
    figure: str
    relation: str
    bound: float

    def failure(self, summary: Mapping[str, Any]) -> str:
        """Say how a replay's summary breaks the limit; empty if it does not. An undefined figure breaks any."""
        value = (summary["agents"][self.agent] if self.agent else summary)[self.figure]
        if _RELATIONS[self.relation](value, self.bound):
            return ""
        return f"expected {self.text}, but it is {'undefined' if math.isnan(value) else format(value, '.6g')}"


def parse_limits(text: str) -> list[Limit]:
    """Read limits separated by commas."""
    limits = []
    for part in map(str.strip, text.split(",")):
        match = re.fullmatch(
            r"(?:(.+)\.)?(\w+) *([<>]=?|==) *(-?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)", part, re.IGNORECASE
        )
        if not match:
            raise ArgumentTypeError(f"{part!r} is not a limit; write it like 'rmse<0.2', with the quotes")
        if match[2].lower() not in FIGURES:
            raise ArgumentTypeError(f"there is no figure {match[2]!r}; use one of {', '.join(FIGURES)}")
        limits.append(Limit(part, match[1], match[2].lower(), match[3], float(match[4])))
    return limits
