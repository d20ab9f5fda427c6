"""Imports point up the table in docs/architecture.md, never down."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "gevo_ros"
LAYERS = [
    "fusion reduction codec",
    "values limits resources",
    "tracking",
    "sharing",
    "settings",
    "cadence picture publisher agent",
    "fleet",
    "messages",
    "parameter_files parameters",
    "nodes msg",
    "bags",
    "evaluation",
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
