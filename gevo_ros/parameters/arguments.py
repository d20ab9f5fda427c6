"""Hand ROS 2 a node's parameter files as replay reads them, so that the two agree.

ROS 2's own parser refuses a list such as `[0, person]`, for any node's block, and makes a boolean of a robot named `y`.
It also gathers the values of all arguments by block, and applies the blocks in the order in which each first appeared.
So a `-p`, or the file in which a launch file passes its arguments, can silently lose to an earlier file. Here a value
is left out of a file if a later argument sets it for this node.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

from gevo_ros.parameters.blocks import read_checked
from gevo_ros.parameters.files import Section
from gevo_ros.parameters.names import OWNED_BY_ROS, TRUTH
from gevo_ros.settings import SettingsError


@contextmanager
def plain_files(arguments: Sequence[str], node: str, faults: list[str]) -> Iterator[list[str]]:
    """Yield a command line in which each `--params-file` is a copy that leaves no doubt about any value.

    `node` is the node's name before remapping. A file that replay would refuse is left for ROS 2 to judge, and the
    reason is added to `faults`.
    """
    plain, full_name = list(arguments), _full_name(arguments, node)
    set_later: set[str] = set()
    with ExitStack() as cleanup:
        for at in reversed(range(1, len(arguments))):
            if arguments[at - 1] in ("-p", "--param"):
                only, name, _ = _rule(arguments[at])
                if not only or Section(f"/{only}", {}, []).matches(full_name):
                    set_later.add(name)
            elif arguments[at - 1] == "--params-file":
                try:
                    sections = read_checked(Path(arguments[at]))
                    text = _as_json(sections, set_later)
                    set_later.update(*(section.values for section in sections if section.matches(full_name)))
                    copy = Path(cleanup.enter_context(TemporaryDirectory(prefix="gevo_")), "parameters.yaml")
                    copy.write_text(text, encoding="utf-8")
                except SettingsError as fault:
                    faults.insert(0, str(fault))
                except OSError:  # A robot may have nowhere to write, and must start all the same.
                    pass
                else:
                    plain[at] = str(copy)
        yield plain


def _rule(text: str) -> tuple[str, str, str]:
    """Split `[NODE:]NAME:=VALUE`."""
    left, _, value = text.partition(":=")
    only, _, name = left.rpartition(":")
    return only, name, value


def _full_name(arguments: Sequence[str], node: str) -> str:
    """Return the node's name with its namespace. As in rcl, the first rule that fits wins, and the name comes first."""
    rules = [_rule(text) for option, text in pairwise(arguments) if option in ("-r", "--remap")]
    name = next((value for only, key, value in rules if key in ("__node", "__name") and only in ("", node)), node)
    namespace = next((value for only, key, value in rules if key == "__ns" and only in ("", name)), "")
    return f"{namespace.rstrip('/')}/{name}"


def _as_json(sections: Sequence[Section], omitted: Collection[str]) -> str:
    blocks = {
        section.pattern: {
            "ros__parameters": {
                name: _plain(name, value) for name, value in section.values.items() if name not in omitted
            }
        }
        for section in sections
    }
    return json.dumps(blocks, ensure_ascii=False, indent=1)


def _plain(name: str, value: object) -> object:
    if OWNED_BY_ROS.fullmatch(name) and isinstance(value, str):
        return TRUTH.get(value.lower(), value)
    return [""] if value == [] else value
