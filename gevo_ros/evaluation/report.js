// Plays the film that film.py writes: one agent's tracks, over its detections and the truth.
"use strict";

const $ = (id) => document.getElementById(id);
const hundredths = (names, rest = []) => (row) =>
  Object.fromEntries([...names, ...rest].map((name, i) => [name, i < names.length ? row[i] / 100 : row[i]]));
const BOX = ["x", "y", "length", "width", "heading"];
const asTarget = hundredths(BOX, ["id"]);
const asDetection = hundredths([...BOX, "score"]);
const asRay = hundredths(["x1", "y1", "x2", "y2"]);
const asTrack = hundredths([...BOX, "major", "minor", "angle", "vx", "vy", "score"], ["id", "own", "label"]);
const TRAIL = 3; // seconds
const LOOK_AROUND = 3; // seconds before and after a frame that the view takes in

const frames = JSON.parse($("film").textContent);
const map = $("map");
let index = 0;
let pinned = null; // The view, once the reader has moved it: its centre x and y, and pixels a metre.
let view = null;
let playing = null; // The film's time and the browser's at the last step.

function layers(frame) {
  const [tracks, detections, rays = []] = frame.agents[$("agent").value];
  return { tracks, detections, rays, truth: frame.truth };
}

function around(before, after) {
  const { time, sequence } = frames[index];
  return frames.filter((f) => f.sequence === sequence && f.time >= time - before && f.time <= time + after);
}

// The view holds still if the whole sequence fits in little more room than the next few seconds, and else follows.
function fittedView(width, height) {
  const fit = (some) => {
    let [left, right, low, high] = [Infinity, -Infinity, Infinity, -Infinity];
    for (const frame of some) {
      const { tracks, truth, detections, rays } = layers(frame);
      const raw = () => [...detections, ...rays, ...rays.map((ray) => ray.slice(2))];
      for (const [x, y] of [...tracks, ...truth, ...(tracks.length + truth.length ? [] : raw())]) {
        [left, right, low, high] = [Math.min(left, x), Math.max(right, x), Math.min(low, y), Math.max(high, y)];
      }
    }
    if (left > right) return null;
    const scale = Math.min(width / (0.011 * (right - left) + 6), height / (0.011 * (high - low) + 6));
    return { x: (left + right) / 200, y: (low + high) / 200, scale };
  };
  const key = [frames[index].sequence, $("agent").value, width, height].join();
  if (fittedView.key !== key) Object.assign(fittedView, { key, whole: fit(around(Infinity, Infinity)) });
  const near = fit(around(LOOK_AROUND, LOOK_AROUND));
  const whole = fittedView.whole ?? { x: 0, y: 0, scale: 20 };
  return near && near.scale > 1.6 * whole.scale ? near : whole;
}

function add(parent, tag, attributes, text) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return parent.appendChild(element);
}

function draw() {
  const { width, height } = map.getBoundingClientRect();
  view = pinned ?? fittedView(width, height);
  const scale = view.scale;
  const across = (x) => width / 2 + (x - view.x) * scale;
  const down = (y) => height / 2 - (y - view.y) * scale;
  const turn = (angle) => `rotate(${(-angle * 180) / Math.PI})`;
  const shown = (layer) => $(`show-${layer}`).checked;

  function place(kind, object, title) {
    const group = add(map, "g", { class: kind, transform: `translate(${across(object.x)} ${down(object.y)})` });
    add(group, "title", {}, `${title} at ${object.x}, ${object.y}`);
    if (object.length) {
      const [w, h] = [object.length * scale, object.width * scale];
      add(group, "rect", { class: "box", x: -w / 2, y: -h / 2, width: w, height: h, transform: turn(object.heading) });
    }
    return group;
  }

  function drawGrid() {
    const grid = add(map, "g", { class: "grid" });
    const decade = 10 ** Math.floor(Math.log10(70 / scale));
    const step = [1, 2, 5, 10].map((factor) => factor * decade).find((size) => size * scale >= 70);
    const ticks = (centre, pixels) => {
      const first = Math.ceil((centre - pixels / 2 / scale) / step);
      return Array.from({ length: pixels / scale / step + 1 }, (_, i) => +((first + i) * step).toFixed(3));
    };
    for (const x of ticks(view.x, width)) {
      add(grid, "line", { x1: across(x), x2: across(x), y2: height });
      add(grid, "text", { x: across(x) + 3, y: height - 6 }, `${x} m`);
    }
    for (const y of ticks(view.y, height)) {
      add(grid, "line", { y1: down(y), y2: down(y), x2: width });
      if (down(y) < height - 20) add(grid, "text", { x: 3, y: down(y) - 3 }, `${y} m`);
    }
  }

  function drawTracks(tracks) {
    const trails = new Map(tracks.map((track) => [track.id, []]));
    for (const frame of around(TRAIL, 0)) {
      for (const { id, x, y } of layers(frame).tracks.map(asTrack)) trails.get(id)?.push(`${across(x)},${down(y)}`);
    }
    for (const track of tracks) {
      const kind = track.own ? "own" : "peer";
      if (!shown(kind)) continue;
      add(map, "polyline", { class: `trail ${kind}`, points: trails.get(track.id).join(" ") });
      const speed = Math.hypot(track.vx, track.vy).toFixed(1);
      const about = `track ${track.id} ${track.label}, score ${track.score}, ${speed} m/s,`;
      const group = place(`track ${kind}`, track, about);
      const [rx, ry] = [track.major * scale, track.minor * scale];
      if (shown("ellipse")) add(group, "ellipse", { class: "ellipse", rx, ry, transform: turn(track.angle) });
      add(group, "circle", { class: "dot", r: 2 });
      const [cos, sin] = [Math.abs(Math.cos(track.heading)), Math.abs(Math.sin(track.heading))];
      const top = ((track.length * sin + track.width * cos) * scale) / 2;
      add(group, "text", { y: -Math.max(top, 4) - 4, "text-anchor": "middle" }, track.id);
    }
  }

  const { tracks, detections, rays, truth } = layers(frames[index]);
  map.replaceChildren();
  drawGrid();
  for (const target of shown("truth") ? truth.map(asTarget) : []) {
    add(place("truth", target, `target ${target.id}`), "circle", { r: target.length * scale > 12 ? 0 : 6 });
  }
  for (const detection of shown("detection") ? detections.map(asDetection) : []) {
    const group = place("detection", detection, `detection, score ${detection.score},`);
    group.setAttribute("opacity", 0.3 + 0.7 * Math.min(Math.max(detection.score, 0), 1));
    add(group, "path", { d: "M-3-3L3 3M3-3L-3 3" });
  }
  for (const { x1, y1, x2, y2 } of shown("detection") ? rays.map(asRay) : []) {
    const line = add(map, "line", { class: "ray", x1: across(x1), y1: down(y1), x2: across(x2), y2: down(y2) });
    add(line, "title", {}, "a ray or a range that has no track yet");
  }
  drawTracks(tracks.map(asTrack));
}

function show(frame) {
  index = frame;
  $("slider").value = index;
  $("time").textContent = `${frames[index].time.toFixed(1)} s`;
  draw();
}

function frameAt(time) {
  const later = frames.findIndex((frame) => frame.time >= time - 0.005);
  return later < 0 ? frames.length - 1 : later;
}

function setPlaying(on) {
  if (on && index === frames.length - 1) show(0);
  $("play").textContent = on ? "Pause" : "Play";
  const run = (playing = on ? { time: frames[index].time, clock: performance.now() } : null);
  const advance = () => {
    if (playing !== run) return;
    const clock = performance.now();
    run.time += ((clock - run.clock) / 1000) * $("speed").value;
    run.clock = clock;
    let next = index;
    while (frames[next + 1]?.time <= run.time) next++;
    if (next !== index) show(next);
    if (index === frames.length - 1) setPlaying(false);
    else setTimeout(advance, 30);
  };
  if (on) advance();
}

function goTo(time, agent) {
  setPlaying(false);
  if ([...$("agent").options].some((option) => option.value === agent)) $("agent").value = agent;
  show(frameAt(time));
}

function moveView(x, y, scale) {
  pinned = { x, y, scale };
  draw();
}

function zoom(event) {
  event.preventDefault();
  const { left, top, width, height } = map.getBoundingClientRect();
  const scale = Math.min(Math.max(view.scale * 2 ** (-Math.sign(event.deltaY) / 3), 1e-4), 1e3);
  const gain = 1 / view.scale - 1 / scale;
  const [right, below] = [event.clientX - left - width / 2, event.clientY - top - height / 2];
  moveView(view.x + right * gain, view.y - below * gain, scale);
}

function pan(event) {
  if (event.buttons) moveView(view.x - event.movementX / view.scale, view.y + event.movementY / view.scale, view.scale);
}

$("slider").max = frames.length - 1;
$("slider").oninput = () => {
  setPlaying(false);
  show(+$("slider").value);
};
$("play").onclick = () => setPlaying(!playing);
$("fit").onclick = () => {
  pinned = null;
  draw();
};
for (const control of document.querySelectorAll("#agent, [type=checkbox]")) control.onchange = draw;
for (const button of document.querySelectorAll("button[data-time]")) {
  button.onclick = () => {
    goTo(+button.dataset.time, button.dataset.agent);
    $("player").scrollIntoView({ block: "nearest" });
  };
}
map.addEventListener("wheel", zoom, { passive: false });
map.onpointermove = pan;
window.onresize = draw;

const link = new URLSearchParams(location.hash.slice(1));
goTo(+(link.get("time") ?? 0), [...$("agent").options].find((option) => option.text === link.get("agent"))?.value);
