"""Read ROS 2 parameter files as people save them.

Numbers are found by the rules of rcl's parser. All else stays text, for the parameter's own type to decide.
"""

from __future__ import annotations

import codecs
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

import yaml

from gevo_ros.settings import SettingsError

_MARKER: Final = "ros__parameters"
_MAX_DEPTH: Final = 16
_TYPOGRAPHY: Final = re.compile(r"""^[^#"'\n]*?([\xa0\u200b]|(?<!\w)[\u2018\u2019\u201c\u201d])""", re.MULTILINE)
"""Spaces and quotes, outside comments and strings, that come with text copied from a web page or a document."""
_NULL, _STRING = "tag:yaml.org,2002:null", "tag:yaml.org,2002:str"
_INTEGER: Final = re.compile(r"[-+]?((?P<hexadecimal>0[xX][\da-fA-F]{1,16})|(?P<octal>0[0-7]*)|[1-9]\d{,18})", re.ASCII)
_DECIMAL: Final = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_INFINITE: Final = re.compile(r"(?i:[-+]?(inf|infinity|nan))|[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)")
_SHAPE: Final = f"a file starts with a node's name or /**, then {_MARKER}: indented under it, then the parameters"


@dataclass(frozen=True)
class Section:
    """The parameters under one node name or wildcard, by dotted name."""

    pattern: str
    values: dict[str, object]
    faults: list[str]
    """What is wrong with its lines. That matters only if it is meant for a node of this package."""

    def matches(self, full_name: str) -> bool:
        """Return whether the section applies to a node: `*` is one part of a name, and `**` any number."""
        wildcards = {"*": r"/\w+", "**": r"(/\w+)*"}
        parts = (wildcards.get(part, "/" + re.escape(part)) for part in self.pattern.split("/")[1:])
        return re.fullmatch("".join(parts), full_name) is not None


def read_sections(path: Path) -> list[Section]:
    """Return a file's sections in the order in which they first appear, or raise `SettingsError` if it has no shape."""
    try:
        sections = _sections(_decode(path))
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None
    if not sections:
        raise SettingsError(f"{path} holds no parameters; {_SHAPE}")
    return sections


def read_override(text: str) -> tuple[str, object]:
    """Split `NAME=VALUE`, or `NAME:=VALUE` as ROS 2 writes it. The value is YAML, as in a file."""
    name, equals, value = text.partition("=")
    name = name.removesuffix(":").strip()
    if not (equals and name):
        raise SettingsError(f"{text!r} sets nothing; write NAME=VALUE, such as fusion=ci or inputs=[/odom]")
    try:
        roots = _parse(value)
    except SettingsError:
        raise SettingsError(f"{name} is {value!r}; use a value or a list, such as 0.5 or [a, b]") from None
    return name, _value(name, roots[0]) if roots else ""


def _decode(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise SettingsError(f"cannot be read ({error.strerror}); give the path of a parameter file") from None
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8"
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise SettingsError(f"line {line} is not {encoding.upper()} text; save the file as UTF-8") from None


def _sections(text: str) -> list[Section]:
    sections: dict[str, Section] = {}
    lines: dict[tuple[str, str], int] = {}
    try:
        leaves = [leaf for root in _parse(text) for leaf in _leaves(root, ())]
        places = [_split(keys, node.start_mark.line + 1) for keys, node in leaves]
    except SettingsError:
        _check_typography(text)
        raise
    for (pattern, name), (_, node) in zip(places, leaves, strict=True):
        section, line = sections.setdefault(pattern, Section(pattern, {}, [])), node.start_mark.line + 1
        try:
            _check_typography(name, line)
            if name:
                before, section.values[name] = section.values.get(name), ""
                section.values[name] = value = _value(name, node)
                if before is not None and before != value:
                    first = f"{before!r} on line {lines.get((pattern, name), line)}"
                    raise SettingsError(f"line {line}: {name} is {value!r} here and {first}; remove one")
                lines[pattern, name] = line
            elif node.value and node.tag != _NULL:
                _check_typography(str(node.value), line)
                raise SettingsError(f"line {line}: write each parameter as name: value, with a space after the colon")
        except SettingsError as fault:
            section.faults.append(str(fault))
    return list(sections.values())


def _check_typography(text: str, first_line: int = 1) -> None:
    if found := _TYPOGRAPHY.search(text):
        line, character = first_line + text.count("\n", 0, found.start()), unicodedata.name(found[1]).lower()
        raise SettingsError(f"line {line} has a {character}; retype it as a plain space or quote")


def _parse(text: str) -> list[Any]:
    """Return the YAML nodes of each document. The C parser is ROS 2's own, and like it allows tabs after a value."""
    loader, depth = getattr(yaml, "CSafeLoader", yaml.SafeLoader), 0
    try:
        for event in yaml.parse(text, Loader=loader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            line = event.start_mark.line + 1 if event.start_mark else 1
            if depth > _MAX_DEPTH:
                raise SettingsError(f"line {line} is nested too deeply; {_SHAPE}")
            if isinstance(event, yaml.AliasEvent):
                raise SettingsError(f"line {line}: ROS 2 takes no aliases; put shared values under /**")
        roots = list(yaml.compose_all(text, Loader=loader))
    except yaml.MarkedYAMLError as error:
        number = error.problem_mark.line if error.problem_mark else 0
        found = "".join(text.splitlines()[number : number + 1])
        if found.startswith("```"):
            raise SettingsError(f"line {number + 1} is a Markdown code fence; remove it") from None
        if "\t" in found:
            raise SettingsError(f"line {number + 1} has a tab; YAML is indented with spaces only") from None
        raise SettingsError(f"line {number + 1}: {error.problem}; check the indentation, colons and quotes") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise SettingsError(f"is not YAML text ({str(error).splitlines()[0]}); save it as plain UTF-8") from None
    return [root for root in roots if root.value or root.tag != _NULL]


def _leaves(node: Any, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield every value with the keys that lead to it."""
    if not isinstance(node, yaml.MappingNode) or not node.value:
        yield keys, node
        return
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode):
            raise SettingsError(f"line {key.start_mark.line + 1}: a key must be a plain name")
        yield from _leaves(value, (*keys, key.value))


def _split(keys: tuple[str, ...], line: int) -> tuple[str, str]:
    """Return the node pattern and the dotted parameter name that a path of keys stands for."""
    if _MARKER not in keys[1:]:
        raise SettingsError(f"line {line}: {'.'.join(keys) or 'this'} is not under a node's {_MARKER}; {_SHAPE}")
    at = keys.index(_MARKER, 1)
    parts = [part for key in keys[:at] for part in key.split("/") if part]
    if not parts or not all(re.fullmatch(r"[A-Za-z_]\w*|\*\*?", part, re.ASCII) for part in parts):
        raise SettingsError(f"{'/'.join(keys[:at])!r} is no node name; use one like /robot1/tracker, or /** for all")
    return "/" + "/".join(parts), ".".join(keys[at + 1 :])


def _value(name: str, node: Any) -> object:
    line, is_list = node.start_mark.line + 1, isinstance(node, yaml.SequenceNode)
    items = node.value if is_list else [node]
    if not all(isinstance(item, yaml.ScalarNode) for item in items):
        raise SettingsError(f"line {line}: {name} must be a value or a flat list, such as [a, b]")
    for item in items:
        if not item.style:
            _check_typography(item.value, item.start_mark.line + 1)
            if not item.value:
                raise SettingsError(f"line {line}: {name} has no value; give it one, or remove the line")
    values = [_typed(item) for item in items]
    if len({type(value) for value in values}) > 1:  # ROS 2 has no type for such a list, so it holds names.
        values = [item.value for item in items]
    return values if is_list else values[0]


def _typed(node: Any) -> int | float | str:
    """Return a number where rcl's parser finds one, as C's strtoll and strtod do: 010 is 8, and 1_000 is text."""
    text: str = node.value
    tagged = node.tag == _STRING and node.end_mark.index - node.start_mark.index > len(text) and not node.style
    if tagged or node.style in ("'", '"'):
        return text
    if found := _INTEGER.fullmatch(text):
        number = int(text, 16 if found["hexadecimal"] else 8 if found["octal"] else 10)
        if -(2**63) <= number < 2**63:
            return number
    if _INFINITE.fullmatch(text):
        return float(text.replace(".", ""))
    return float(text) if _DECIMAL.fullmatch(text) and math.isfinite(float(text)) else text
