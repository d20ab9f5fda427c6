"""How much faster than real time `gevo replay` runs five agents over `mrclam6`, with start-up and writing."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BAG = ROOT.parent / "shared" / "data" / "mrclam6"
SECONDS = 770.8


def main() -> None:
    """Print the ratio, or why it cannot be measured."""
    if not BAG.exists():
        print(f"skipped: the recording {BAG} is absent")
        return
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "gevo_ros.cli", "replay", str(BAG), "--out", f"{folder}/out"]
        command += ["--params", str(ROOT / "config" / "mrclam.yaml")]
        start = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
        elapsed = time.perf_counter() - start
    print(f"Replay of mrclam6: {elapsed:.1f} s, {SECONDS / elapsed:.1f} times real time (target: at least 30)")


if __name__ == "__main__":
    main()
