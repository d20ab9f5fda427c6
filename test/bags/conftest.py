from importlib.util import find_spec

import pytest

# A robot has only what rosdep installs, and so none of the offline tools.
collect_ignore_glob = [] if all(map(find_spec, ("rosbags", "matplotlib", "tqdm", "hypothesis"))) else ["test_*.py"]


@pytest.fixture
def gevo(tmp_path, monkeypatch, capsys):
    from bag_builder import Gevo

    monkeypatch.chdir(tmp_path)
    return Gevo(capsys)
