// The part of the site that the map shows, and the way from metres to pixels.
import { $ } from "./dom.js";
import { choose, isFaded, shownMotes, shownTracks, state, ui, watch } from "./state.js";

const MOST_MARGIN = 30;
const MOST_ZOOM = 64;
let box = null; // west, south, east and north
let zoom = 1;
let shift = [0, 0];

export function pixels([x, y]) {
  const { width, height, scale, centre } = ui.frame;
  return [width / 2 + (x - centre[0]) * scale, height / 2 - (y - centre[1]) * scale];
}

export function metres([x, y]) {
  const { width, height, scale, centre } = ui.frame;
  return [centre[0] + (x - width / 2) / scale, centre[1] - (y - height / 2) / scale];
}

// To no more digits than a pixel is worth.
export function rounded(place) {
  const digits = Math.min(3, Math.max(0, Math.ceil(Math.log10(ui.frame.scale))));
  return place.map((own) => +own.toFixed(digits));
}

export const points = (places) => places.map((own) => pixels(own).map((v) => v.toFixed(1))).join(" ");
export const at = ([x, y]) => `translate(${x.toFixed(1)} ${y.toFixed(1)})`;
export const isZoomed = () => zoom > 1;

// The largest of 1, 2 and 5 times a power of ten that takes up no more than so many pixels.
export function roundLength(most) {
  const length = most / ui.frame.scale;
  const power = 10 ** Math.floor(Math.log10(length));
  return +(power * ([5, 2].find((factor) => factor * power <= length) ?? 1)).toPrecision(1);
}

function placesToShow() {
  const tracks = shownTracks();
  const followed = tracks.filter((track) => !isFaded(track));
  if ($("follow").checked && followed.length) {
    return followed.flatMap(({ x, y, sigma, trail }) => {
      const reach = Math.max(4 * sigma, 0.1);
      return [...trail.slice(-40), [x - reach, y - reach], [x + reach, y + reach]];
    });
  }
  const corners = (own) => (own ? [own.slice(0, 2), own.slice(2)] : []);
  return [
    ...shownMotes().map((mote) => [mote.x, mote.y]),
    ...Object.values(state.draft?.places ?? {}),
    ...state.zones.flatMap((zone) => zone.corners),
    ...(state.area ?? []),
    ...state.walls.flatMap((wall) => wall.points),
    ...corners(state.floor_plan),
    // Such motes do not stand around their targets.
    ...(state.extent ? [...corners(state.extent), ...tracks.flatMap((track) => track.trail)] : []),
  ];
}

function fit() {
  const { clientWidth: width, clientHeight: height } = $("stage");
  if (!box || !(ui.sketch || ui.move)) { // the map stands still under a hand
    const places = placesToShow();
    const end = (most, axis) => places.reduce((found, own) => most(found, own[axis]), places[0][axis]);
    box = [end(Math.min, 0), end(Math.min, 1), end(Math.max, 0), end(Math.max, 1)];
  }
  const sizes = [box[2] - box[0], box[3] - box[1]];
  const margin = Math.min(MOST_MARGIN, width / 22);
  const room = [width, height].map((own) => Math.max(own - 2 * margin, 20));
  const scale = zoom * Math.min(room[0] / (sizes[0] || 1), room[1] / (sizes[1] || 1));
  shift = shift.map((own, axis) => (isZoomed() ? Math.max(-sizes[axis] / 2, Math.min(sizes[axis] / 2, own)) : 0));
  const centre = sizes.map((size, axis) => box[axis] + size / 2 + shift[axis]);
  choose({ frame: { width, height, scale, centre } });
}

export function pan([right, down]) {
  shift = [shift[0] - right / ui.frame.scale, shift[1] + down / ui.frame.scale];
  fit();
}

function zoomBy(factor) {
  zoom = Math.min(MOST_ZOOM, Math.max(1, zoom * factor));
  $("zoom-out").disabled = !isZoomed();
  $("map").classList.toggle("zoomed", isZoomed());
  if (state.motes) fit();
}

$("zoom-in").onclick = () => zoomBy(2);
$("zoom-out").onclick = () => zoomBy(0.5);
$("follow").onchange = () => zoomBy(0);
new ResizeObserver(() => zoomBy(1)).observe($("stage"));
watch("motes tracks zones area walls floor_plan extent draft past chosen sketch move", fit);
