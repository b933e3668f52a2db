// What a pointer or the arrow keys do on the map. Marks are small and are drawn afresh, so it
// goes by what is nearest, and not by the element that was hit.
import { send } from "./api.js";
import { $, say } from "./dom.js";
import { isZoomed, metres, pan, pixels, rounded } from "./frame.js";
import { markOf, newPlaces } from "./map.js";
import { sketchGrips, sketchKey, sketchTap } from "./sketch.js";
import { choose, idOf, pick, shownTracks, state, ui } from "./state.js";
import { capital } from "./words.js";

const REACH = { mouse: 13, pen: 16, touch: 22 };
const LEAST_DRAG = 5;
const STEP = 4;
const REST_MS = 500;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const map = $("map");
let held = null;
let resting = null;

const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

function placeOf(event) {
  const box = map.getBoundingClientRect();
  return [event.clientX - box.left, event.clientY - box.top];
}

async function dropMote() {
  const { move } = ui;
  if (!move) return;
  const [x, y] = move.place;
  const { error } = await send("POST", "draft", { nodes: { [move.name]: { x, y } } });
  say($("map-error"), error && capital(error));
  // The draft follows on the stream. Until then the mark would jump back.
  setTimeout(() => ui.move === move && choose({ move: null }), error ? 0 : REST_MS);
}

function moteGrips() {
  const places = newPlaces();
  return state.motes.flatMap(({ name, x, y }) => [[x, y], places.get(name)].filter(Boolean).map((place) => ({
    place: pixels(place),
    tap: () => choose({ mote: ui.mote === name ? null : name }),
    drag: (to) => choose({ move: { name, place: to } }),
    drop: dropMote,
  })));
}

function gripAt(event) {
  if (!ui.frame) return undefined;
  const targets = () => shownTracks().map((own) => ({ place: markOf(own).place, tap: () => pick(idOf(own)) }));
  const grips = ui.sketch ? sketchGrips() : [...(ui.past ? [] : moteGrips()), ...targets()];
  const place = placeOf(event);
  return grips.filter((grip) => apart(grip.place, place) <= (REACH[event.pointerType] ?? REACH.mouse))
    .sort((a, b) => apart(a.place, place) - apart(b.place, place))[0];
}

function letGo() {
  if (held?.isDrag && ui.move) choose({ move: null });
  held = null;
}

map.onpointerdown = (event) => {
  if (event.button || !event.isPrimary || !ui.frame) return;
  const place = placeOf(event);
  held = { grip: gripAt(event), start: place, last: place, isDrag: false };
  map.setPointerCapture(event.pointerId);
};

map.onpointermove = (event) => {
  if (!event.isPrimary) return;
  if (!held) {
    const grip = gripAt(event);
    map.dataset.over = grip?.drag ? "grip" : grip ? "target" : "";
    return;
  }
  const { grip, start, last } = held;
  const place = placeOf(event);
  if (!held.isDrag) {
    if (apart(place, start) < LEAST_DRAG) return;
    held.isDrag = true;
    grip?.lift?.();
  }
  held.last = place;
  if (grip?.drag) grip.drag(rounded(metres(place.map((own, axis) => grip.place[axis] + own - start[axis]))));
  else if (isZoomed()) pan([place[0] - last[0], place[1] - last[1]]);
};

map.onpointerup = (event) => {
  if (!held || !event.isPrimary) return;
  const { grip, start, isDrag } = held;
  held = null;
  if (isDrag) grip?.drop?.();
  else if (grip) grip.tap?.();
  else if (ui.sketch) sketchTap(rounded(metres(start)));
};

map.onpointercancel = letGo;
addEventListener("keydown", (event) => event.key === "Escape" && letGo());

// A finger scrolls the page, unless it holds something.
map.addEventListener("touchstart", (event) => {
  if (held?.grip?.drag || isZoomed()) event.preventDefault();
}, { passive: false });

map.addEventListener("keydown", (event) => {
  const step = ARROWS[event.key]?.map((own) => own * STEP * (event.shiftKey ? 8 : 1));
  const nudge = step && ((place) => rounded(metres(pixels(place).map((own, axis) => own + step[axis]))));
  const mote = !ui.past && event.target.matches(".mote") && state.motes.find((own) => own.name === event.target.key);
  if (ui.sketch) {
    if (!sketchKey(event, nudge)) return;
  } else if (step && mote) {
    choose({ move: { name: mote.name, place: nudge(newPlaces().get(mote.name) ?? [mote.x, mote.y]) } });
    clearTimeout(resting);
    resting = setTimeout(dropMote, REST_MS);
  } else if (step && isZoomed()) {
    pan(step.map((own) => -8 * own));
  } else {
    return;
  }
  event.preventDefault();
});
