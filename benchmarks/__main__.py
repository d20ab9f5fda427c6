"""Runs the speed benchmarks one after another. The others are run by name, as `python -m benchmarks.budgets`."""

import subprocess
import sys

for name in ("gevo_ci", "cycle", "replay", "fleets", "live_node"):
    print(f"\n== {name}", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
