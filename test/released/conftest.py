"""Tests of two promises: what was documented keeps working, and what was stored opens.

Everything in `b02c0d1/` was made by the release of that commit. Never regenerate it, or edit it to make a test pass.

- `surface.json`: its documented surface, as `kit/surface.py` describes it.
- `config/`: its five parameter files.
- `ci/` and `dkf/`: its `gevo replay --out` of a simulated scene, under each rule. Robots a and b see three carts for
  2.5 s, and a station only listens. `truth` in `surface.json` has the carts' last states.
"""

from importlib.util import find_spec

collect_ignore = [] if all(map(find_spec, ("rosbags", "matplotlib", "tqdm"))) else ["test_released_data.py"]
