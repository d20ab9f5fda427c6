"""Hand ROS 2 a node's parameter files as replay reads them, so that the two agree.

ROS 2's own parser refuses a list such as `[0, person]`, for any node's block, and makes a boolean of a robot named `y`.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from gevo_ros.parameters.blocks import read_checked
from gevo_ros.parameters.names import OWNED_BY_ROS, TRUTH
from gevo_ros.settings import SettingsError


@contextmanager
def plain_files(arguments: Sequence[str], faults: list[str]) -> Iterator[list[str]]:
    """Yield a command line in which each `--params-file` is a copy that leaves no doubt about any value's type.

    A file that replay would refuse is left for ROS 2 to judge, and the reason is added to `faults`.
    """
    plain = list(arguments)
    with ExitStack() as cleanup:
        for at in range(1, len(arguments)):
            if arguments[at - 1] != "--params-file":
                continue
            try:
                text = _as_json(Path(arguments[at]))
                copy = Path(cleanup.enter_context(TemporaryDirectory(prefix="gevo_")), "parameters.yaml")
                copy.write_text(text, encoding="utf-8")
            except SettingsError as fault:
                faults.append(str(fault))
            except OSError:  # A robot may have nowhere to write, and must start all the same.
                pass
            else:
                plain[at] = str(copy)
        yield plain


def _as_json(path: Path) -> str:
    blocks = {
        section.pattern: {"ros__parameters": {name: _plain(name, value) for name, value in section.values.items()}}
        for section in read_checked(path)
    }
    return json.dumps(blocks, ensure_ascii=False, indent=1)


def _plain(name: str, value: object) -> object:
    if OWNED_BY_ROS.fullmatch(name) and isinstance(value, str):
        return TRUTH.get(value.lower(), value)
    return [""] if value == [] else value
