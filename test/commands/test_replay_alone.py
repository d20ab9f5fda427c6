"""`gevo replay --alone`, on scenes in which it is plain who sees what."""

from pathlib import Path

import pytest
from bag_builder import T0, TICK, detections, two_robots, write


def haunted():
    """Both robots see the one target, and b also sees something that is not there."""
    for frame in range(40):
        stamp = T0 + frame * TICK
        yield stamp, "/a/detections", detections(stamp, [(0, 0)])
        yield stamp, "/b/detections", detections(stamp, [(0, 0), (0, 90)])
        if frame >= 10:
            yield stamp, "/truth", detections(stamp, [(0, 0)], ids=("p",))


def test_robots_that_each_see_one_of_two_targets_are_helped(gevo):
    bag = write("bag", two_robots())
    summary, plain = gevo.summary(bag, "--alone", "--loss", 0.1), gevo.summary(bag, "--loss", 0.1)
    for entry in (summary, *summary["agents"].values()):
        assert (entry["alone"]["held"], entry["held"], entry["sharing"]) == (0.5, 1, "helped")
        assert entry["alone"]["gospa"] == pytest.approx(0.5**0.5, abs=0.001)  # One miss, at a cut-off of 1 m.
    assert "alone" not in plain
    assert all(summary["agents"]["a"][key] == value for key, value in plain["agents"]["a"].items())


def test_a_peers_phantom_hurts_and_fails_a_limit(gevo):
    bag = write("bag", haunted())
    a, b = gevo.summary(bag, "--alone")["agents"].values()
    assert (a["sharing"], a["alone"]["false"], b["sharing"], b["alone"]["false"]) == ("hurt", 0, "same", 1)
    assert (a["added"]["b"]["track_ids"], a["added"]["b"]["unconfirmed"], b["added"]["a"]["track_ids"]) == (1, 1, 0)
    assert gevo("replay", bag, "--params", "fleet.yaml", "--alone", "--expect", "a.gospa_ratio<=1") == 1
    row = next(line for line in gevo.out.splitlines() if "hurt" in line)
    assert row.startswith("a ")
    assert "1.000 -> 1.000" in row


@pytest.mark.parametrize("truth", [True, False])
def test_the_table_and_the_page_say_what_was_added_with_or_without_truth(gevo, truth):
    bag = write("bag", two_robots(truth=truth))
    assert gevo("replay", bag, "--params", "fleet.yaml", "--alone", "--report", "report.html") == 0
    page = Path("report.html").read_text(encoding="utf-8")
    added = next(cells for line in gevo.out.splitlines() if (cells := line.split())[:2] == ["a", "b"])
    assert added[2:3] + added[4:] == ["1", "0%", "0%", "100%", "0%"]
    assert "".join(f"<td>{cell}</td>" for cell in added) in page
    assert ("helped" in gevo.out, "<td>helped</td>" in page, "GOSPA saved" in page) == (truth,) * 3


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("--alone", "--set", "inputs=[/a/detections]"), "needs a fleet"),
        (("--alone", "--params", "fleet.yaml", "--set", "reduction=none"), "reduction is none"),
        (("--params", "fleet.yaml", "--expect", "gospa_ratio<1"), "add --alone"),
    ],
)
def test_what_cannot_be_compared_is_refused(gevo, arguments, said):
    assert gevo("replay", write("bag", two_robots(frames=12)), *arguments) == 2
    assert said in gevo.err
