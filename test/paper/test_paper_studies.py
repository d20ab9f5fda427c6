import csv
import re

from gevo_ros.cli import main
from gevo_ros.paper import correlation, page
from gevo_ros.reduction import pco


def test_the_quick_run_reproduces_the_paper(tmp_path, capsys):
    out = tmp_path / "new" / "folder"
    assert main(["paper", "--quick", "--out", str(out)]) == 0, capsys.readouterr().out
    linked = set(re.findall(r'(?:src|href)="([^"]+)"', (out / "index.html").read_text(encoding="utf-8")))
    assert linked == {path.name for path in out.iterdir()} - {"index.html"}
    for study, count in {"convergence": 16, "communication": 135, "correlation": 240, "tracking": 450}.items():
        assert (out / f"{study}.png").read_bytes().startswith(b"\x89PNG")
        assert len(list(csv.DictReader((out / f"{study}.csv").read_text(encoding="utf-8").splitlines()))) == count


def test_a_worse_reduction_fails_its_study_and_the_page_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(correlation, "gevo", lambda method, R1, R2, m, **_: pco(R2, m))
    study = correlation.study()
    assert not all(check.passed for check in study.checks)
    assert ">FAILED<" in page.write(tmp_path, [study]).read_text(encoding="utf-8")
