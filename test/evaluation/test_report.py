import base64
import json
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from bag_builder import T0, TICK, detections, two_robots, write
from browser import browser, needs_chromium

from gevo_ros.bags.events import Jump, Seen, Step, Truth
from gevo_ros.evaluation import film
from gevo_ros.values import SECOND, Detections, Output, Tracks

HOSTILE = "</script><script>document.title=1</script>$\\x$&amp;"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def report(gevo):
    """Robot b is warned of a missing transform at 2.3 s. Both targets' names are markup."""
    messages = [(T0 + 2 * SECOND, "/b/detections", detections(T0 + 2 * SECOND, [(0, 0)], frame=HOSTILE))]
    for time, topic, message in two_robots():
        for index, entry in enumerate(message.detections):
            entry.bbox.size.x, entry.bbox.size.y = 4.0, 2.0
            entry.id = f"</script><b>{index}" if topic == "/truth" else ""
        messages.append((time, topic, message))
    bag = write("<b>bag", sorted(messages, key=lambda message: message[0]))
    Path("fleet.yaml").write_text(Path("fleet.yaml").read_text().replace("{inputs", "{name: '<i>&', inputs", 1))
    watched = gevo.summary(bag, "--out", "out", "--report", "out/report.html")
    assert watched == gevo.summary(bag)
    return Path("out/report.html").resolve()


def test_the_page_is_self_contained_and_names_stay_text(report):
    page = Page(report.read_text(encoding="utf-8"))
    assert len(page.links) == 4  # Error, share held, ANEES and bytes over time.
    for link in page.links:
        assert base64.b64decode(link.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")
    assert [page.tags.count(tag) for tag in ("script", "b", "link")] == [2, 0, 0]  # The film and its player.
    for name in (HOSTILE, "<b>bag", "<i>&", "no transform"):
        assert name in page.text


@needs_chromium
def test_the_map_plays_in_a_browser(report, tmp_path):
    def titles(selector):
        return tab(f"[...document.querySelectorAll('#map {selector} > title')].map(title => title.textContent)")

    def places(selector):
        return [[float(number) for number in title.split(" at ")[-1].split(",")] for title in titles(selector)]

    def size(selector):
        return np.array(tab(f"(b => [b.width, b.height])(document.querySelector('#map {selector}').getBBox())"))

    with browser(tmp_path / "profile") as tab:
        tab.open(report.as_uri())
        assert (tab("$('time').value"), titles(".track")) == ("0.0 s", [])

        tab("$('slider').value = 30; $('slider').dispatchEvent(new Event('input'))")
        assert tab("$('time').value") == "3.0 s"
        assert (places(".truth"), places(".detection")) == ([[1.5, 0], [1.5, 20]], [[1.5, 0]])
        assert np.array([*places(".own"), *places(".peer")]) == pytest.approx(np.array([[1.5, 0], [1.5, 20]]), abs=0.03)
        assert titles(".truth")[0].startswith("target </script><b>0")
        box = size(".own .box")
        assert box[0] == pytest.approx(2 * box[1], rel=0.01)
        assert 0 < size(".own .ellipse")[0] < box[1]

        tab("$('map').dispatchEvent(new WheelEvent('wheel', {deltaY: -1}))")
        assert (size(".own .box") > 1.1 * box).all()
        tab("$('fit').click(); $('show-peer').click()")
        assert (size(".own .box").tolist(), titles(".peer")) == (box.tolist(), [])

        tab("[...document.querySelectorAll('li')].find(li => /no transform/.test(li.textContent)).firstChild.click()")
        assert tab("$('agent').selectedOptions[0].text") == "b"
        assert 2.2 <= float(tab("$('time').value").removesuffix(" s")) <= 2.4
        assert places(".own")[0][1] == pytest.approx(20, abs=0.03)

        assert tab("$('speed').value = 4; $('play').click(); $('play').textContent") == "Pause"
        tab("new Promise(done => setInterval(() => $('play').textContent === 'Play' && done(), 20))")
        assert tab("$('time').value") == "3.9 s"

        assert HOSTILE in tab("document.body.innerText")
        assert tab("document.title").startswith("Replay of")
        assert not tab.happened("Runtime.exceptionThrown") + tab.happened("Log.entryAdded")
        requests = [event["request"]["url"] for event in tab.happened("Network.requestWillBeSent")]
        assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]


def test_a_run_with_no_truth_and_no_tracks_has_a_page_too(gevo):
    gevo.summary(write("bag", two_robots(frames=1)), "--report", "report.html")
    assert "no truth" in Path("report.html").read_text(encoding="utf-8")


def one_track(stamp, x, speed=0.0):
    ids, states = np.ones(1, dtype=int), np.array([[x, 0, speed, 0]])
    return Tracks(stamp, 2, ids, states, np.eye(4)[None], ("",), np.zeros((1, 3)), ids, ids > 0, ((),))


def test_a_moment_shows_late_detections_late_truth_and_tracks_at_one_time():
    events = []
    for frame in range(50):  # At 20 m/s. Tracks are published 30 ms after each frame, and the rest comes 1 s late.
        now, then = T0 + frame * TICK + 3 * TICK // 10, T0 + (frame - 10) * TICK
        seen = Detections(then, np.array([[2.0 * (frame - 10), 0]]), np.eye(2)[None])
        events += [Step(now, 0, Output(tracks=one_track(now, 2 * frame + 0.6, 20))), Seen(0, seen)]
        events.append(Truth(then, seen.values, ["a"]))
    cutter = film.Cutter(1)
    moments = [moment for event in (*events, Jump()) for moment in cutter.take(event) if moment.truth]
    assert [moment.stamp for moment in moments] == [T0 + frame * TICK for frame in range(40)]
    for frame, moment in enumerate(moments):
        places = moment.positions(moment.tracks[0]), moment.truth.positions, moment.detections[0][0].values
        assert np.concatenate(places)[:, 0] == pytest.approx([2 * frame] * 3)


def test_a_long_film_is_thinned_evenly_but_keeps_the_moment_of_a_warning(monkeypatch):
    monkeypatch.setattr(film, "LARGEST", 10_000)
    kept, tracks = film.Film(), one_track(0, 0.0)
    kept.mark(333 * SECOND)
    for second in range(2000):
        kept.add(film.Moment(second * SECOND, second, 0, None, [replace(tracks, stamp=second)], [[]]))
    times = [frame["time"] for frame in json.loads(kept.json())]
    assert 5000 < len(kept.json()) < 10_200
    times.remove(333)
    assert len(set(np.diff([*times]))) == 1
    assert times[-1] > 1950


def test_an_ellipse_holds_95_percent():
    covariance = np.array([[4.0, 1.5], [1.5, 1.0]])
    major, minor, angle = film.ellipses(covariance[None])[0]
    x, y = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 20_000).T
    along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    assert np.mean((along / major) ** 2 + (across / minor) ** 2 < 1) == pytest.approx(0.95, abs=0.005)
