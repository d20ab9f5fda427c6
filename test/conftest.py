"""Settings for every test: one BLAS thread, and the checkout importable where nothing is installed."""

import importlib.util
import os
import sys
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
if importlib.util.find_spec("gevo_ros") is None:
    sys.path.insert(0, str(Path(__file__).parents[1]))


@pytest.fixture
def gevo(tmp_path, monkeypatch, capsys):
    """The `gevo` command, run in a fresh folder."""
    builder = pytest.importorskip("bag_builder", reason="needs the offline tools", exc_type=ImportError)
    monkeypatch.chdir(tmp_path)
    return builder.Gevo(capsys)
