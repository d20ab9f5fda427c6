"""What reading bags imports is declared, and not left for some version of rosbags to bring."""

import ast
import re
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
DISTRIBUTIONS = {"backports": "backports.zstd", "yaml": "pyyaml"}
LISTED = re.search(r"(?ms)^dependencies = \[(.*?)^\]", (ROOT / "pyproject.toml").read_text(encoding="utf-8"))[1]


def test_every_library_that_is_imported_is_a_dependency():
    imported = set()
    for file in (ROOT / "gevo_ros/bags").glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                imported |= {name.partition(".")[0] for name in names}
    libraries = imported - {"gevo_ros", "compression", *sys.stdlib_module_names}
    assert "lz4" in libraries
    assert {DISTRIBUTIONS.get(name, name) for name in libraries} <= set(re.findall(r'"([\w.-]+)', LISTED))


def test_versions_of_rosbags_that_do_not_bound_a_lists_length_are_excluded():
    oldest = re.search(r'"rosbags>=([\d.]+)', LISTED)[1]
    assert tuple(map(int, oldest.split("."))) >= (0, 11, 6)
