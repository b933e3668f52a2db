// Names come from users' files, so they only ever become text nodes.
"use strict";
const $ = (id) => document.getElementById(id);
const SOURCES = { emulator: "emulated", replay: "a recording, replayed on emulated motes", board: "real motes" };
const MOST_LABELS = 30;
const MOST_LISTED = 6; // with more targets, their names need the room
const NAME_PRICE = 100; // of covering a name; a mark costs 1
const MOST_ROWS = 200;
const SILENCE_MS = 6000;
const state = {};
let frame = null; // from metres to the map's pixels
let sketch = null; // the corners of the zone being drawn
let chosen = null; // the name of the target that is picked out
let stream = null;
let heardAt = 0;

const given = new URLSearchParams(location.search).get("token");
if (given) {
  sessionStorage.token = given;
  history.replaceState(null, "", location.pathname);
}

function html(tag, ...children) {
  const element = document.createElement(tag);
  element.append(...children);
  return element;
}

function svg(tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

function list(id, items, none) {
  const empty = Object.assign(html("li", none), { className: "none" });
  $(id).replaceChildren(...(items.length ? items.map((item) => html("li", ...[item].flat())) : [empty]));
}

const isCrowd = () => state.targets.length > MOST_LISTED;
const isFaded = (track) => chosen !== null && track.target !== chosen;
// A target's new track may begin before its old one is given up.
const latestTracks = () => [...new Map(state.tracks.toSorted((a, b) => a.time - b.time || a.track - b.track)
  .map((track) => [track.target ?? track.track, track])).values()].sort((a, b) => a.track - b.track);
const nameOf = (own) => own.target ?? `track ${own.track}`;
const points = (places) => places.map(([x, y]) => `${frame.x(x)},${frame.y(y)}`).join(" ");

function fitFrame() {
  const { clientWidth: width, clientHeight: height } = $("map");
  const plan = state.floor_plan;
  let places = [
    ...state.motes.map((mote) => [mote.x, mote.y]),
    ...state.zones.flatMap((zone) => zone.corners),
    ...(state.area ?? []),
    ...(plan ? [plan.slice(0, 2), plan.slice(2)] : []),
    // Such nodes do not stand around their targets.
    ...(state.extent ? [state.extent.slice(0, 2), state.extent.slice(2), ...state.tracks.flatMap((track) => track.trail)] : []),
  ];
  const followed = state.tracks.filter((track) => !isFaded(track));
  if ($("follow").checked && followed.length) {
    places = followed.flatMap(({ x, y, sigma, trail }) =>
      [...trail.slice(-40), [x - 4 * sigma, y - 4 * sigma], [x + 4 * sigma, y + 4 * sigma]]);
  }
  const span = (axis) => places.reduce(([low, high], p) => [Math.min(low, p[axis]), Math.max(high, p[axis])], [Infinity, -Infinity]);
  const [[west, east], [south, north]] = [span(0), span(1)];
  const scale = Math.min((width - 70) / (east - west || 1), (height - 60) / (north - south || 1));
  const [cx, cy] = [(west + east) / 2, (south + north) / 2];
  frame = {
    width, height, scale,
    x: (x) => width / 2 + (x - cx) * scale,
    y: (y) => height / 2 - (y - cy) * scale,
    metres: (px, py) => [cx + (px - width / 2) / scale, cy - (py - height / 2) / scale],
  };
}

function drawGrid() {
  const power = 10 ** Math.floor(Math.log10(90 / frame.scale));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power * frame.scale >= 70);
  const [[west, north], [east, south]] = [frame.metres(0, 0), frame.metres(frame.width, frame.height)];
  const ticks = (low, high) => Array.from({ length: (high - low) / step + 1 }, (_, n) => +((Math.ceil(low / step) + n) * step).toPrecision(12));
  $("grid").replaceChildren(
    ...ticks(west, east).flatMap((x) => [
      svg("line", { x1: frame.x(x), x2: frame.x(x), y2: frame.height }),
      svg("text", { x: frame.x(x) + 3, y: frame.height - 4 }, `${x} m`)]),
    ...ticks(south, north).flatMap((y) => [
      svg("line", { y1: frame.y(y), y2: frame.y(y), x2: frame.width }),
      svg("text", { x: 3, y: frame.y(y) - 3 }, y)]));
  if (state.floor_plan) {
    const [x0, y0, x1, y1] = state.floor_plan;
    const box = { x: frame.x(x0), y: frame.y(y1), width: (x1 - x0) * frame.scale, height: (y1 - y0) * frame.scale };
    for (const [name, value] of Object.entries(box)) $("plan").setAttribute(name, value);
    if (!$("plan").hasAttribute("href")) $("plan").setAttribute("href", "floor-plan");
  }
}

function drawMap() {
  if (!state.motes) return;
  if (!sketch) fitFrame();
  drawGrid();
  $("zone-shapes").replaceChildren(
    ...(state.area ? [svg("polygon", { class: "area", points: points(state.area) })] : []),
    ...state.zones.flatMap((zone) => {
      const [x, y] = [0, 1].map((axis) => zone.corners.reduce((sum, c) => sum + c[axis], 0) / zone.corners.length);
      return [
        svg("polygon", { class: zone.tracks.length ? "zone occupied" : "zone", points: points(zone.corners) }),
        svg("text", { x: frame.x(x), y: frame.y(y), "text-anchor": "middle" }, zone.name)];
    }));
  $("mote-marks").replaceChildren(...state.motes.flatMap((mote) => {
    const [x, y] = [frame.x(mote.x), frame.y(mote.y)];
    const mark = svg("circle", { class: `mote ${mote.role}`, cx: x, cy: y, r: mote.role === "member" && !isCrowd() ? 6 : 4 });
    mark.append(svg("title", {}, `${mote.name}: ${mote.role}`));
    const isNamed = isCrowd() ? state.motes.length <= MOST_LABELS / 3 : state.motes.length <= MOST_LABELS || mote.role === "member";
    return isNamed ? [mark, svg("text", { x: x + 8, y: y - 6 }, mote.name.slice(0, 24))] : [mark];
  }));
  const tracks = latestTracks();
  $("track-marks").replaceChildren(...tracks.map((track) => {
    const [x, y, colour] = [frame.x(track.x), frame.y(track.y), track.colour];
    const group = svg("g", { opacity: isFaded(track) ? 0.2 : 1 });
    group.append(
      svg("polyline", { points: points(track.trail.slice(isCrowd() && track.target !== chosen ? -8 : 0)), fill: "none", stroke: colour, "stroke-width": 2, opacity: 0.8 }),
      svg("circle", { cx: x, cy: y, r: 2 * track.sigma * frame.scale, fill: colour, "fill-opacity": 0.15, stroke: colour, "stroke-opacity": 0.4 }),
      // A diamond, so that no colour passes for a mote's.
      svg("path", { class: "target", d: `M${x - 6},${y}l6,-6l6,6l-6,6z`, fill: track.status === "tracking" ? colour : "none", stroke: colour, "stroke-width": 2 }));
    return group;
  }), ...nameMarks(tracks.filter((track) => !isFaded(track) && (track.target !== null || tracks.length > 1))));
  $("sketch").replaceChildren(...(sketch ? [
    svg("polygon", { points: points(sketch) }),
    ...sketch.map(([x, y]) => svg("circle", { cx: frame.x(x), cy: frame.y(y), r: 3 }))] : []));
}

// Each name goes to the side of its mark where it covers least. One that would cover another
// name is left out.
function nameMarks(tracks) {
  const taken = tracks.map(({ x, y }) => [frame.x(x) - 6, frame.y(y) - 6, 12, 12]);
  const cost = ([x, y, wide, tall]) => (x < 0 || x + wide > frame.width ? 9 : 0) +
    taken.reduce((sum, [ox, oy, w, h, price = 1]) => sum + price * (x < ox + w && ox < x + wide && y < oy + h && oy < y + tall), 0);
  return tracks.flatMap((track) => {
    const name = nameOf(track), text = name.length > 20 ? `${name.slice(0, 9)}\u2026${name.slice(-10)}` : name;
    const [x, y, wide] = [frame.x(track.x), frame.y(track.y), 7 * text.length];
    const boxes = [-6, -18, 6].flatMap((dy) => [9, -9 - wide].map((dx) => [x + dx, y + dy, wide, 12]));
    const box = boxes.reduce((best, own) => cost(own) < cost(best) ? own : best);
    if (cost(box) >= NAME_PRICE) return [];
    taken.push([...box, NAME_PRICE]);
    const isRight = box[0] > x;
    return svg("text", { class: "name", x: x + (isRight ? 9 : -9), y: box[1] + 10, "text-anchor": isRight ? "start" : "end" }, text);
  });
}

function swatch(colour) {
  const mark = Object.assign(html("i"), { className: "swatch" });
  mark.style.background = colour;
  return mark;
}

// A named target keeps its row and its button, so that the list stands still under a finger.
function listTargets() {
  if (!state.targets.some(({ name }) => name === chosen)) chosen = null;
  list("tracks", state.targets.map(({ name, colour }) => {
    const button = Object.assign(html("button", swatch(colour), name), { className: "pick" });
    button.onclick = () => {
      chosen = chosen === name ? null : name;
      showTracks();
      drawMap();
    };
    return [button, html("span")];
  }), "No target");
}

function showTracks() {
  const tracks = latestTracks();
  const words = (t) => ` at ${t.x.toFixed(2)}, ${t.y.toFixed(2)} \u00b1 ${t.sigma.toFixed(2)} m` +
    (t.status === "tracking" ? "" : ", coasting") + (t.zones.length ? `, in ${t.zones.join(" and ")}` : "");
  $("present").textContent = state.targets.length ? `${tracks.length} of ${state.targets.length}` : "";
  if (!state.targets.length) list("tracks", tracks.map((t) => [swatch(t.colour), nameOf(t) + words(t)]), "No target");
  state.targets.forEach(({ name }, row) => {
    const [button, rest] = $("tracks").children[row].children;
    const track = tracks.find((own) => own.target === name);
    button.setAttribute("aria-pressed", name === chosen);
    Object.assign(rest, { textContent: track ? words(track) : " has no track", className: track ? "" : "none" });
  });
}

function remarks(mote) {
  return [
    mote.quiet,
    mote.is_cabled && "on the cable",
    mote.sensor_fault && "its sensor does not answer",
    mote.cannot_place && "it senses something that the motes cannot place",
    mote.forged_frames && `it has refused ${mote.forged_frames} frames that lack the site's key`,
    mote.needs_flash && "has other firmware: flash it",
    mote.has_site_settings === false && "has other settings than the site's files",
    state.change && `new settings: ${state.change.motes[mote.name]}`,
  ].filter(Boolean).join("; ");
}

function showMotes() {
  const ago = (seconds) => seconds < 120 ? `${Math.max(0, Math.round(seconds))} s ago` : `${Math.round(seconds / 60)} min ago`;
  const columns = [
    ["Mote", "name", (m) => m.name],
    ["Role", "role", (m) => m.role],
    ["Battery", "battery", (m) => `${Math.round(100 * m.battery)}%`],
    ["Last heard", "last_heard", (m) => ago(state.time - m.last_heard)],
    ["Resets", "resets", (m) => `${m.resets} (${m.reset_cause})`],
    ["Late", "late_frames", (m) => m.late_frames],
    ["Sensor errors", "sensor_errors", (m) => m.sensor_errors],
    ["Firmware", "firmware", (m) => m.firmware],
    ["Settings", "settings_version", (m) => m.settings_version || "flashed"],
    ["Remarks", "name", remarks],
  ].filter(([, key]) => state.motes.some((mote) => mote[key] != null));
  const shown = state.motes.toSorted((a, b) => !a.quiet - !b.quiet).slice(0, MOST_ROWS);
  $("headings").replaceChildren(...columns.map(([title]) => html("th", title)));
  $("motes").replaceChildren(...shown.map((mote) =>
    html("tr", ...columns.map(([, key, cell]) => html("td", mote[key] == null ? "" : cell(mote))))));
}

function showZones() {
  list("zones", state.zones.map((zone) => {
    const remove = Object.assign(html("button", "Remove"), { onclick: () => saveZones(state.zones.filter((z) => z !== zone)) });
    return [`${zone.name}: ${zone.tracks.length ? "occupied" : "empty"}`, remove];
  }), "None yet");
}

function showEvents() {
  const words = { found: "was found", lost: "was lost", enter: "entered", exit: "left" };
  list("events", state.events.slice(-10).reverse().map((event) => [
    html("time", new Date(1000 * event.at).toLocaleTimeString()),
    event.text ?? (event.mote ? `${event.mote} restarted` : `${nameOf(event)} ${words[event.kind]} ${event.zone ?? ""}`),
  ]), "None yet");
}

function showChange() {
  const stages = Object.values(state.change?.motes ?? {});
  const counts = [...new Set(stages)].map((stage) => `${stages.filter((s) => s === stage).length} ${stage}`);
  $("change").textContent = state.change ? `Version ${state.change.version}: ${counts.join(", ")}` : "";
  $("switch").hidden = !state.change || state.change.switch_at !== null || !stages.includes("ready");
}

function show(changed) {
  Object.assign(state, changed);
  document.title = `${state.site} - motetrack`;
  $("site").textContent = state.site;
  $("source").textContent = SOURCES[state.source.kind] ?? "";
  $("problem").hidden = !state.source.problem;
  $("problem").textContent = state.source.problem;
  if (changed.site) {
    const options = state.motes.map((mote) => new Option(mote.name, mote.name));
    $("whose").replaceChildren(new Option("the whole site", ""), ...options);
  }
  if (changed.targets) listTargets();
  if (changed.targets || changed.tracks) showTracks();
  if (changed.diagnosis) list("diagnosis", state.diagnosis.map((found) => found.message), "Nothing found");
  if (changed.zones) showZones();
  if (changed.events) showEvents();
  showChange();
  showMotes();
  drawMap();
}

async function send(method, path, body) {
  sessionStorage.token ||= prompt("The token that motetrack serve printed") ?? "";
  try {
    const headers = { authorization: `Bearer ${sessionStorage.token}`, "content-type": "application/json" };
    const response = await fetch(path, { method, headers, body: JSON.stringify(body) });
    const answer = await response.json();
    if (response.status === 401) sessionStorage.token = "";
    $("said").textContent = answer.error ?? (answer.saved === false ? "A built-in scenario keeps its zones only until serve ends." : "");
    return response.ok;
  } catch {
    $("said").textContent = "The server did not answer.";
    return false;
  }
}

const saveZones = (zones) => send("PUT", "zones", { zones: Object.fromEntries(zones.map((z) => [z.name, z.corners])) });

function setSketch(corners) {
  sketch = corners;
  $("naming").hidden = !corners;
  $("map").classList.toggle("drawing", !!corners);
  drawMap();
}

$("draw").onclick = () => setSketch([]);
$("cancel").onclick = () => setSketch(null);
$("follow").onchange = onresize = drawMap;
$("switch").onclick = () => send("POST", "settings/switch", {});
// The shapes are drawn afresh several times a second, so a click could lose its element.
$("map").onpointerup = (event) => {
  const box = $("map").getBoundingClientRect();
  if (sketch) setSketch([...sketch, frame.metres(event.clientX - box.left, event.clientY - box.top).map((v) => +v.toFixed(2))]);
};
$("naming").onsubmit = async (event) => {
  event.preventDefault();
  if (await saveZones([...state.zones, { name: $("zone-name").value, corners: sketch }])) setSketch(null);
};
$("settings").onsubmit = async (event) => {
  event.preventDefault();
  const [whose, key, text] = ["whose", "key", "value"].map((id) => $(id).value.trim());
  let value = text;
  try { value = JSON.parse(text); } catch { /* it is plain text, such as a selector's name */ }
  const change = !key ? {} : whose ? { nodes: { [whose]: { [key]: value } } } : { set: { [key]: value } };
  if (!await send("POST", "settings", change)) $("said").scrollIntoView({ block: "nearest" });
};

function connect() {
  stream?.close();
  heardAt = Date.now();
  stream = new EventSource("stream");
  stream.onmessage = (message) => {
    heardAt = Date.now();
    Object.assign($("link"), { textContent: "live", className: "live" });
    show(JSON.parse(message.data));
  };
  stream.onerror = () => Object.assign($("link"), { textContent: "reconnecting", className: "" });
}

// A browser gives up on a stream that is refused, and does not notice one that has gone silent.
setInterval(() => { if (Date.now() - heardAt > SILENCE_MS) { stream.onerror(); connect(); } }, 1000);
connect();
