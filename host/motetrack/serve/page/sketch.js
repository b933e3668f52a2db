// Drawing a zone, or renaming and reshaping one.
import { send } from "./api.js";
import { $, keep, say, set, svg, write } from "./dom.js";
import { at, pixels, points, rounded } from "./frame.js";
import { choose, state, ui, watch } from "./state.js";
import { capital } from "./words.js";

const LEAST_CORNERS = 3;
const box = $("zone-name");
let earlier = []; // the corners before each step
let opener = null;

const change = (values) => choose({ sketch: { ...ui.sketch, ...values } });
const remember = () => earlier.push(ui.sketch.corners);
const isNew = () => ui.sketch.zone === null;

function reshape(corners) {
  remember();
  change({ corners });
}

function refuse(text, isOfName = false) {
  say($("zone-error"), text);
  set(box, { "aria-invalid": isOfName });
  if (isOfName) box.focus();
}

export function beginSketch(zone) {
  [earlier, opener] = [[], document.activeElement];
  box.value = zone?.name ?? "";
  refuse("");
  choose({ sketch: { zone: zone?.name ?? null, corners: zone?.corners ?? [], cursor: null } });
  $("map").focus({ preventScroll: true });
  $("naming").scrollIntoView({ block: "nearest" });
}

function end() {
  choose({ sketch: null });
  opener?.focus({ preventScroll: true });
}

function undo() {
  if (earlier.length) change({ corners: earlier.pop() });
}

// The middle of each side, where a corner can be added.
function middles() {
  const { corners } = ui.sketch;
  if (corners.length < LEAST_CORNERS) return [];
  return corners.map((own, index) => own.map((value, axis) => (value + corners[(index + 1) % corners.length][axis]) / 2));
}

const addAfter = (index) => reshape(ui.sketch.corners.toSpliced(index + 1, 0, rounded(middles()[index])));

function removeCorner(index) {
  if (ui.sketch.corners.length > LEAST_CORNERS) reshape(ui.sketch.corners.toSpliced(index, 1));
}

export function sketchGrips() {
  const mover = (index) => (to) => index < ui.sketch?.corners.length && change({ corners: ui.sketch.corners.with(index, to) });
  const corners = ui.sketch.corners.map((own, index) => ({
    place: pixels(own), lift: remember, drag: mover(index), tap: () => isNew() || removeCorner(index),
  }));
  const sides = isNew() ? [] : middles().map((own, index) => ({
    place: pixels(own), lift: () => addAfter(index), drag: mover(index + 1), tap: () => addAfter(index),
  }));
  return [...corners, ...sides];
}

export function sketchTap(place) {
  if (isNew()) reshape([...ui.sketch.corners, place]);
}

// `nudge` moves a place as the key would, if it is an arrow. Gives whether the key did anything.
export function sketchKey({ key, target }, nudge) {
  const { corners } = ui.sketch;
  const cursor = ui.sketch.cursor ?? rounded(ui.frame.centre);
  const index = target.matches(".corner") ? target.key : null;
  const isEnter = key === "Enter" || key === " ";
  if (index !== null && nudge) reshape(corners.with(index, nudge(corners[index])));
  else if (index !== null && key === "Delete") removeCorner(index);
  else if (index !== null && isEnter && middles().length) addAfter(index);
  else if (key === "Backspace") undo();
  else if (isNew() && nudge) change({ cursor: nudge(cursor) });
  else if (isNew() && isEnter) sketchTap(cursor);
  else return false;
  return true;
}

function draw() {
  const { sketch } = ui;
  const corners = sketch?.corners ?? [];
  $("naming").hidden = !sketch;
  $("draw").disabled = Boolean(sketch);
  $("map").classList.toggle("drawing", Boolean(sketch) && isNew());
  set($("outline"), { points: points(corners) });
  keep($("corners"), corners.map((place, index) => ({ place, index })), (own) => own.index,
    ({ index }) => svg("circle", { class: "corner", r: 6, tabindex: 0, "aria-label": `Corner ${index + 1}` }),
    (mark, { place }) => set(mark, { transform: at(pixels(place)) }));
  $("aids").replaceChildren(
    ...(sketch && !isNew() ? middles() : []).map((own) => svg("circle", { class: "side", r: 4, transform: at(pixels(own)) })),
    ...(sketch?.cursor ? [svg("path", { class: "cursor", d: "M-10,0h20M0,-10v20", transform: at(pixels(sketch.cursor)) })] : []));
  if (!sketch) return;
  $("undo-corner").disabled = !earlier.length;
  write($("undo-corner"), isNew() ? "Undo corner" : "Undo step");
  write($("sketch-help"), isNew()
    ? "Tap each corner on the map, or use the arrow keys and Enter. Then name the zone."
    : "Drag a corner to move it, or tap it to remove it. Drag a side's dot to add one.");
}

async function save(event) {
  event.preventDefault();
  const { zone, corners } = ui.sketch;
  const name = box.value.trim();
  if (!name) return refuse("A zone needs a name.", true);
  if (name !== zone && state.zones.some((own) => own.name === name)) {
    return refuse(`There is a zone called “${name}” already.`, true);
  }
  if (corners.length < LEAST_CORNERS) return refuse("A zone needs three corners or more.");
  $("save-zone").disabled = true;
  // Corners that were not touched are not sent, since the file may have newer ones.
  const answer = await send("POST", "zones", { zone, name, ...(earlier.length && { corners }) });
  $("save-zone").disabled = false;
  if (answer.error) return refuse(capital(answer.error), answer.key === "name");
  say($("zones-note"), answer.saved ? "" : "These zones are in no file, so they last only until serve ends.");
  end();
}

$("draw").onclick = () => ui.frame && beginSketch(null);
$("cancel").onclick = end;
$("undo-corner").onclick = undo;
$("naming").onsubmit = save;
box.oninput = () => refuse("");
addEventListener("keydown", (event) => event.key === "Escape" && ui.sketch && end());
watch("frame sketch", draw);
