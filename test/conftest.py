"""Settings for every test: one BLAS thread, the checkout importable where nothing is installed, and who runs what."""

import gc
import importlib.util
import os
import sys
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
if importlib.util.find_spec("gevo_ros") is None:
    sys.path.insert(0, str(Path(__file__).parents[1]))

REAL_TIME = {"test_launch_files.py", "test_live_fleet.py", "test_live_node_benchmark.py", "test_network_trial.py"}
"""These run whole fleets on wall time. They share one worker, so that two fleets never compete for the cores."""
LONG = {"test_recorded_targets.py"}
"""Each test in these takes long, and any worker may have it. Other files stay whole, for their fixtures."""


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, since the tests of live nodes mostly wait."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores + 1, 8)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """For pytest-xdist, put the tests in groups, and the longest first so that no core idles at the end."""
    if hasattr(config, "workerinput"):
        for item in items:
            if (name := item.path.name) not in LONG:
                item.add_marker(pytest.mark.xdist_group("real_time" if name in REAL_TIME else item.path.stem))
        items.sort(
            key=lambda item: (
                item.path.name not in REAL_TIME,
                item.path.name not in LONG,
                item.path.parent.name not in ("trials", "nodes", "commands"),
            )
        )


def pytest_collection_finish():
    """Keep the modules and the collected tests out of every later garbage collection."""
    gc.freeze()


@pytest.fixture
def gevo(tmp_path, monkeypatch, capsys):
    """The `gevo` command, run in a fresh folder."""
    builder = pytest.importorskip("bag_builder", reason="needs the offline tools", exc_type=ImportError)
    monkeypatch.chdir(tmp_path)
    return builder.Gevo(capsys)
