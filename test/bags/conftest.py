from importlib.util import find_spec

# A robot has only what rosdep installs, and so none of the offline tools.
collect_ignore_glob = [] if all(map(find_spec, ("rosbags", "matplotlib", "tqdm", "hypothesis"))) else ["test_*.py"]
