import json
from pathlib import Path

import pytest
from bag_builder import detections, two_robots, write


def sweep(gevo, *arguments):
    assert gevo("compare", "--json", "--jobs", 1, *arguments) == 0, gevo.err
    return json.loads(gevo.out)


@pytest.mark.parametrize(("truth", "reference"), [(True, "truth"), (False, "centre")])
def test_a_bag_is_measured_against_its_truth_or_else_the_centre(gevo, truth, reference):
    bag = write("bag", two_robots(truth=truth))
    result = sweep(gevo, bag, "--params", "fleet.yaml", "--budgets", "1/2,10,900", "--reductions", "gevo")
    alone, centre, unlimited, *budgeted = result["rows"]
    assert result["reference"] == reference
    assert [row["method"] for row in result["rows"]] == ["alone", "centre", "full", "gevo", "gevo"]
    assert (alone["held"], alone["bytes_per_second"], centre["held"]) == (0.5, 0, 1)
    assert centre["rmse"] < (0.01 if truth else 1e-9)
    assert {row["budget"] for row in budgeted} == {900, round(unlimited["peak_bytes_per_second"] / 2)}
    assert all(0 < row["bytes_per_second"] <= row["budget"] and row["held"] > 0.9 for row in budgeted)
    assert any("budgets of 10 B/s" in warning for warning in result["warnings"])
    assert Path("gevo_compare.png").read_bytes().startswith(b"\x89PNG")


def test_a_row_is_what_replay_gives_on_that_budget_from_worker_processes_too(gevo):
    bag = write("bag", two_robots(frames=20), compression="FILE")
    arguments = (bag, "--params", "fleet.yaml", "--budgets", 800, "--reductions", "pco", "--loss", 0.2)
    rows = sweep(gevo, *arguments, "--jobs", 2)["rows"]
    replayed = gevo.summary(bag, "--set", "reduction=pco", "--set", "link.bytes_per_second=800", "--loss", 0.2)
    assert all(rows[-1][name] == replayed[name] for name in ("rmse", "held", "gospa", "bytes_per_second"))


def test_the_raw_rival_leaves_out_weak_detections_where_that_pays(gevo):
    def cluttered():
        """With 20 weak detections a frame costs 206 bytes, or one in 2 s. Without them it costs 46."""
        for time, topic, message in two_robots(frames=50):
            if topic != "/truth":
                message.detections += detections(time, [(100 + 10 * i, 0) for i in range(20)]).detections
                for index, entry in enumerate(message.detections):
                    entry.results[0].hypothesis.score = 0.125 if index else 0.9
            yield time, topic, message

    arguments = ("--params", "fleet.yaml", "--set", "link.transport=udp", "--budgets", 103, "--reductions", "raw")
    alone, *_, raw = sweep(gevo, write("bag", cluttered()), *arguments)["rows"]
    assert (alone["held"], alone["min_score"], raw["min_score"]) == (0.5, None, 0.126)
    assert raw["held"] > 0.8
    assert raw["bytes_per_second"] <= 103


def test_a_simulated_scene_lies_between_the_references(gevo):
    arguments = ("--scene", "targets=4,seconds=4", "--budgets", "1/2", "--reductions", "gevo", "--plot", "plot.svg")
    alone, centre, _, shared = sweep(gevo, *arguments)["rows"]
    assert centre["rmse"] < shared["rmse"] < alone["rmse"] / 2
    assert "<svg" in Path("plot.svg").read_text(encoding="utf-8")


def test_the_table_has_a_row_for_each_run(gevo):
    assert gevo("compare", "--scene", "agents=2,targets=1,seconds=2", "--budgets", 999, "--jobs", 1) == 0
    methods = [line.split()[0] for line in gevo.out.splitlines()[1:-1]]
    assert methods == ["alone", "centre", "full", "gevo", "full", "pco", "dca", "raw"]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("--budgets", "1/0"), "positive budgets"),
        (("--reductions", "none"), "gevo,full,pco,dca"),
        (("--scene", "robots=3"), "use agents"),
        (("--params", "fleet.yaml"), "need a BAG"),
        (("bag", "--set", "inputs=[/a/detections]"), "nobody to share with"),
    ],
)
def test_what_cannot_be_compared_is_refused(gevo, arguments, said):
    write("bag", two_robots(frames=2))
    assert gevo("compare", *arguments) == 2
    assert said in gevo.err
