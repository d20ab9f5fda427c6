import base64
import os
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from bag_builder import T0, detections, two_robots, write

from gevo_ros.evaluation.report_plots import Paths

HOSTILE = "<script>document.title=1</script>$\\x$&amp;"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def report(gevo):
    bag = write("<b>bag", [(T0, "/a/detections", detections(T0, [(0, 0)], frame=HOSTILE)), *two_robots()])
    Path("fleet.yaml").write_text(Path("fleet.yaml").read_text().replace("{inputs", "{name: '<i>&', inputs", 1))
    gevo.summary(bag, "--out", "out", "--report", "out/report.html")
    return Path("out/report.html").resolve()


def test_the_page_is_self_contained_and_names_stay_text(report):
    page = Page(report.read_text(encoding="utf-8"))
    assert len(page.links) == 2 + 4  # A map for each robot; error, share held, ANEES and bytes over time.
    for link in page.links:
        assert base64.b64decode(link.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")
    assert not page.tags & {"script", "b", "link"}
    for name in (HOSTILE, "<b>bag", "<i>&", "no transform"):
        assert name in page.text


@pytest.mark.skipif(not CHROMIUM, reason="chromium is not on PATH")
def test_a_browser_shows_the_names_as_text(report, tmp_path):
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync dump-dom" + " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [CHROMIUM, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    page = Page(
        subprocess.run([*command, report.as_uri()], capture_output=True, check=True, timeout=120).stdout.decode()
    )
    assert HOSTILE in page.text
    assert "script" not in page.tags


def test_a_run_with_no_truth_and_no_tracks_has_a_page_too(gevo):
    gevo.summary(write("bag", two_robots(frames=1)), "--report", "report.html")
    assert "no truth" in Path("report.html").read_text(encoding="utf-8")


def test_a_long_path_is_thinned_evenly():
    paths = Paths()
    for x in range(10_000):
        paths.add(range(10), np.full((10, 2), float(x)))
    lines = paths.lines()
    assert len(lines) == 10
    assert 1000 <= len(lines[0]) <= 2000
    assert len(set(np.diff(lines[0][:, 0]))) == 1
    assert lines[0][-1, 0] > 9990
