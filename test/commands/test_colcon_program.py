"""The `gevo` program as colcon installs it, which is not the one that pip writes."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

RECIPE = Path(__file__).parents[2] / "CMakeLists.txt"


def test_it_can_start_worker_processes(tmp_path):
    pytest.importorskip("rosbags")
    (template,) = re.findall(r'CONTENT "(.*)"', RECIPE.read_text(encoding="utf-8"))
    (tmp_path / "gevo").write_text(template.replace(r"\n", "\n").replace("${module}", "gevo_ros.cli"))
    command = [sys.executable, "gevo", "compare", "--scene", "agents=2,targets=1,seconds=1", "--jobs", "2"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120, check=False)
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("centre") == 1
