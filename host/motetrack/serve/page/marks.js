// The marks of the map, and the key to them. Only a target is ever a diamond.
import { $, html, keep, svg } from "./dom.js";
import { isReal, state, ui, watch } from "./state.js";

export const FIRST_COLOUR = "#d55e00";
export const ROLES = {
  member: "sensing a target",
  listening: "listening",
  asleep: "asleep",
  beacon: "checks in",
  quiet: "gone quiet",
  unknown: "not heard yet",
  then: "where it then stood",
};

const ring = (r) => `M${-r},0a${r},${r} 0 1 0 ${2 * r},0a${r},${r} 0 1 0 ${-2 * r},0`;
const SHAPES = { member: ring(6), asleep: ring(4), quiet: "M-4.5,-4.5l9,9m0,-9l-9,9" };

export const moteShape = (role) => ({ class: `role ${role}`, d: SHAPES[role] ?? ring(4.5) });
export const cableMark = () => svg("rect", { class: "cable", x: -9, y: -9, width: 18, height: 18, rx: 3 });
export const newPlaceMark = () => svg("circle", { class: "new-place", r: 8 });
export const pointerMark = (colour) => svg("path", { class: "arrow", d: "M9,0L-7,-8L-3,0L-7,8z", fill: colour });
export const spreadMark = (colour, r) => svg("circle", { class: "spread", r, fill: colour, stroke: colour });
export const trailMark = (colour, points) => svg("polyline", { class: "trail", points, stroke: colour });
export const wallMark = (blocks, points) => svg("polyline", { class: blocks ? "wall" : "wall passed", points });

export function targetMark(colour, isTracking = true, size = 9) {
  const d = `M${-size},0L0,${-size}L${size},0L0,${size}z`;
  return svg("path", isTracking ? { class: "diamond", d, fill: colour } : { class: "diamond coasting", d, stroke: colour });
}

export function icon(mark) {
  return svg("svg", { class: "icon", viewBox: "-11 -11 22 22", "aria-hidden": true }, mark);
}

function showKey() {
  const patch = (name) => () => svg("rect", { class: name, x: -9, y: -7, width: 18, height: 14 });
  const roles = ui.past ? ["then"] : ["member", "listening", "asleep", "quiet", ...(isReal() ? ["unknown"] : [])];
  const groups = {
    "key-targets": [
      ["target", () => targetMark(FIRST_COLOUR)],
      ["coasting, with no reading", () => targetMark(FIRST_COLOUR, false, 7)],
      ["its trail", () => trailMark(FIRST_COLOUR, "-10,5 -3,-2 3,2 10,-5")],
      ["its ±, one sigma", () => spreadMark(FIRST_COLOUR, 9)],
      ["off the map", () => pointerMark(FIRST_COLOUR)],
    ],
    "key-motes": [
      ...roles.map((role) => [ROLES[role], () => svg("path", moteShape(role))]),
      isReal() && ["on the cable", cableMark],
      ["new place", newPlaceMark],
    ],
    "key-zones": [
      ["empty", patch("zone")],
      ["occupied", patch("zone occupied")],
      state.area && ["the area that targets keep to", patch("area")],
      state.walls.some((wall) => wall.blocks_sensor) && ["wall", () => wallMark(true, "-10,0 10,0")],
      state.walls.some((wall) => !wall.blocks_sensor) && ["wall that sensors pass", () => wallMark(false, "-10,0 10,0")],
    ],
  };
  for (const [id, entries] of Object.entries(groups)) {
    keep($(id), entries.filter(Boolean), ([text]) => text, ([text, mark]) => html("span", {}, icon(mark()), text));
  }
}

watch("source area walls past", showKey);
