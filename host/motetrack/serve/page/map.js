// Drawing the zones, the motes and the targets.
import { $, keep, set, svg, write } from "./dom.js";
import { at, pixels, points } from "./frame.js";
import { ROLES, cableMark, moteShape, newPlaceMark, pointerMark, spreadMark, targetMark, trailMark, wallMark } from "./marks.js";
import { nameMarks } from "./names.js";
import { idOf, isFaded, shownMotes, shownTracks, state, ui, watch } from "./state.js";
import { nameOf, shorten } from "./words.js";

const MOST_NAMED_MOTES = 30;
const MOST_TARGETS = 6; // with more, their names need the room
const MOST_FULL_MOTES = 120; // with more in view, their marks are smaller
const EDGE = 14;

const isCrowd = () => state.targets.length > MOST_TARGETS;
const isInView = ([x, y]) => x >= 0 && y >= 0 && x <= ui.frame.width && y <= ui.frame.height;
const middle = (places) => [0, 1].map((axis) => places.reduce((sum, own) => sum + own[axis], 0) / places.length);

function drawZones() {
  const tracks = shownTracks();
  const zones = state.zones.filter((zone) => zone.name !== ui.sketch?.zone);
  keep($("zone-shapes"), zones, (zone) => zone.name,
    (zone) => svg("g", {}, svg("polygon"), svg("text", { class: "zone-name" }, shorten(zone.name))),
    ({ children: [shape, label] }, { name, corners }) => {
      const isOccupied = tracks.some((track) => track.zones.includes(name));
      set(shape, { class: isOccupied ? "zone occupied" : "zone", points: points(corners) });
      set(label, { transform: at(pixels(middle(corners))) });
    });
  set($("area"), { points: points(state.area ?? []) });
}

function drawWalls() {
  $("walls").replaceChildren(...state.walls.map((wall) => wallMark(wall.blocks_sensor, points(wall.points))));
}

function drawMotes() {
  const motes = shownMotes().map((mote) => ({ ...mote, place: pixels([mote.x, mote.y]) }));
  const inView = motes.filter((mote) => isInView(mote.place));
  $("mote-marks").classList.toggle("dense", inView.length > MOST_FULL_MOTES);
  keep($("mote-marks"), motes, (mote) => mote.name, () => svg("g", {}, svg("title"), svg("path")), (mark, mote) => {
    const [title, shape, cable] = mark.children;
    const isChosen = mote.name === ui.mote;
    set(mark, { class: isChosen ? "mote chosen" : "mote", transform: at(mote.place), tabindex: isChosen ? 0 : -1 });
    set(shape, moteShape(mote.role));
    write(title, `${mote.name}: ${ROLES[mote.role]}`);
    if (!mote.is_cabled) cable?.remove();
    else if (!cable) mark.append(cableMark());
  });
  const hasRoom = inView.length <= MOST_NAMED_MOTES / (isCrowd() ? 3 : 1);
  const named = inView.filter((mote) => hasRoom || mote.name === ui.mote || (mote.role === "member" && !isCrowd()));
  $("mote-names").replaceChildren(...nameMarks(named, "mote-name"));
}

// Where each mote is to stand: by the change on its way, then the draft, then the hand that holds it.
export function newPlaces() {
  const places = new Map();
  if (ui.past) return places;
  const sent = ["offered", "switch"].includes(state.change?.stage) ? state.change.places : {};
  for (const [name, place] of Object.entries({ ...sent, ...state.draft?.places })) places.set(name, place);
  if (ui.move) places.set(ui.move.name, ui.move.place);
  return places;
}

function drawMoves() {
  const places = newPlaces();
  $("moves").replaceChildren(...state.motes.flatMap(({ name, x, y }) => {
    const place = places.get(name);
    if (!place || Math.hypot(place[0] - x, place[1] - y) < 0.001) return [];
    const [right, down] = pixels(place);
    const text = svg("text", { class: "place", x: right, y: down - 14 }, `${place[0]}, ${place[1]} m`);
    return [
      svg("polyline", { class: "move", points: points([[x, y], place]) }),
      set(newPlaceMark(), { transform: at([right, down]) }),
      ...(name === ui.move?.name ? [text] : []),
    ];
  }));
}

// A target outside the map is marked where the line to it from the middle meets the edge.
export function markOf(track) {
  const place = pixels([track.x, track.y]);
  if (isInView(place)) return { place };
  const half = [ui.frame.width / 2, ui.frame.height / 2];
  const way = place.map((own, axis) => own - half[axis]);
  const share = Math.min(...way.map((own, axis) => (half[axis] - EDGE) / Math.abs(own)));
  return { place: way.map((own, axis) => half[axis] + share * own), angle: (Math.atan2(way[1], way[0]) * 180) / Math.PI };
}

function trackMarks(track) {
  const { colour, trail } = track;
  const { place, angle } = markOf(track);
  const mark = angle === undefined
    ? svg("g", { class: "target", transform: at(place) }, targetMark(colour, track.status === "tracking", isCrowd() ? 7 : 9))
    : svg("g", { class: "pointer", transform: `${at(place)} rotate(${angle})` }, pointerMark(colour));
  return svg("g", { opacity: isFaded(track) ? 0.2 : 1 },
    trailMark(colour, points(trail.slice(isCrowd() && idOf(track) !== ui.chosen ? -8 : 0))),
    set(spreadMark(colour, track.sigma * ui.frame.scale), { transform: at(pixels([track.x, track.y])) }),
    mark);
}

function drawTracks() {
  const tracks = shownTracks();
  const named = tracks.filter((track) => !isFaded(track))
    .map((track) => ({ name: nameOf(track, tracks.length), place: markOf(track).place }));
  const motes = shownMotes().length <= MOST_NAMED_MOTES ? shownMotes().map(({ x, y }) => pixels([x, y])) : [];
  const zoneNames = state.zones.map((zone) => pixels(middle(zone.corners))).flatMap(([x, y]) => [[x - 16, y], [x + 16, y]]);
  $("track-marks").replaceChildren(...tracks.map(trackMarks), ...nameMarks(named, "name", [...motes, ...zoneNames]));
}

watch("frame zones area tracks past sketch", drawZones);
watch("frame walls", drawWalls);
watch("frame motes targets past mote", drawMotes);
watch("frame draft change past move", drawMoves);
watch("frame tracks targets most_tracks past chosen", drawTracks);
