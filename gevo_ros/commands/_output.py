"""What subcommands print. Results go to standard output; warnings and progress go to standard error."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any


def warn(warnings: Iterable[str]) -> None:
    """Print each warning once."""
    for warning in dict.fromkeys(warnings):
        print(f"warning: {plain(warning)}", file=sys.stderr)


def plain(text: str) -> str:
    """Escape control characters, so that a name from a bag or a peer cannot drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def progress(total: float, unit: str) -> Any:
    """Return a progress bar, which shows only on a terminal."""
    from tqdm import tqdm

    layout = "{percentage:3.0f}%|{bar}| " + "{n:.0f}/{total:.0f} {unit} " * bool(unit) + "[{elapsed}<{remaining}]"
    return tqdm(total=max(total, 1e-9), unit=unit, bar_format=layout, disable=None, leave=False)


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return lines of columns: the first to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]) for first, *rest in rows]


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Print aligned columns."""
    print(plain("\n".join(aligned(rows))))


def print_json(value: Any) -> None:
    """Print strict JSON, with null for a figure that is undefined."""
    print(json.dumps(_defined(value), indent=2))


def _defined(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _defined(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_defined(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
