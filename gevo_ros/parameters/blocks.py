"""The agents of a parameter file, each with its settings."""

from __future__ import annotations

import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Final

from gevo_ros.inputs.names import resolve_topic
from gevo_ros.parameters.files import Section, read_override, read_sections
from gevo_ros.parameters.names import OWNED_BY_ROS, PARAMETERS, settings_from
from gevo_ros.settings import Settings, SettingsError

_FUSION_NODES: Final = ("fusion", "fusion_node")


@dataclass(frozen=True)
class Block:
    """One agent of a parameter file."""

    namespace: str
    """With a leading slash: `/` or `/robot1`."""
    node: str
    settings: Settings


def read_fleet(path: Path | None, overrides: Sequence[str] = ()) -> list[Block]:
    """Read the agents of a ROS 2 parameter file, with `NAME=VALUE` overrides for all, or raise `SettingsError`.

    Without a file, or with wildcards alone, there is one agent in the root namespace.
    """
    sections = [] if path is None else read_checked(path)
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


def read_checked(path: Path) -> list[Section]:
    """Return a file's sections, or raise `SettingsError`. Only those of this package's nodes are judged."""
    sections = read_sections(path)
    if faults := [fault for section in sections if _is_ours(section) for fault in section.faults]:
        raise SettingsError(f"{path}: {faults[0]}")
    return sections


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
    names = [name for name in section.values if not OWNED_BY_ROS.fullmatch(name)]
    if "*" in node or node in ("tracker", "tracker_node", *_FUSION_NODES) or (not names and "tracker" in node):
        return True
    alike = [name for name in names if name.startswith("input.") or difflib.get_close_matches(name, PARAMETERS, 1, 0.8)]
    return bool(alike) and 2 * len(alike) >= len(names)
