"""Imports point up the list of layers in docs/api.md, never down."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "gevo_ros"
LAYERS = [
    "numerics fusion reduction codec",
    "values limits resources",
    "tracking wire",
    "settings",
    "alignment",
    "peers",
    "sending",
    "agent",
    "inputs",
    "outputs",
    "robot",
    "parameters transports",
    "nodes msg",
    "bags",
    "evaluation",
    "paper demo",
    "commands cli",
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}
MODULES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))


def imports(module):
    for node in ast.walk(ast.parse((PACKAGE / module).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("module", [path for path in MODULES if not path.parts[0].startswith("_")], ids=str)
def test_a_module_imports_only_what_is_above_it(module):
    layer = module.parts[0].removesuffix(".py")
    for top, *rest in imports(module):
        if top == "gevo_ros" and rest and not rest[0].startswith("_"):
            assert DEPTH[rest[0]] <= DEPTH[layer], rest
        assert top != "rclpy" or layer == "nodes"
        assert top not in ("rosbags", "matplotlib", "tqdm") or DEPTH[layer] > DEPTH["nodes"]


@pytest.mark.parametrize(("one", "other"), [("tracking", "wire"), ("wire", "tracking")])
def test_the_tracker_and_the_formats_know_nothing_of_each_other(one, other):
    found = {tuple(name[:2]) for module in MODULES if module.parts[0] == one for name in imports(module)}
    assert ("gevo_ros", "values") in found
    assert ("gevo_ros", other) not in found


def test_the_root_holds_at_most_ten_modules():
    assert sum(len(module.parts) == 1 for module in MODULES) <= 10
