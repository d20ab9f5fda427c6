"""Settings for every test: one BLAS thread, and the checkout importable where nothing is installed."""

import importlib.util
import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
if importlib.util.find_spec("gevo_ros") is None:
    sys.path.insert(0, str(Path(__file__).parents[1]))
