// The list of zones: who is in each, and the time spent there.
import { read, send } from "./api.js";
import { $, button, html, keep, say, set, singly, write } from "./dom.js";
import { FIRST_COLOUR } from "./marks.js";
import { iso } from "./past.js";
import { beginSketch } from "./sketch.js";
import { choose, shownTracks, state, ui, watch } from "./state.js";
import { capital, count, duration, nameOf } from "./words.js";

const LEAST_REST_MS = 3000;
const RESTS_PER_READ = 30; // so that a long history costs the server little
let reading = 0;
let timer = null;

async function readDwell() {
  clearTimeout(timer);
  const [own, began, { length, end }] = [++reading, performance.now(), ui.span];
  const to = end ?? state.made_at;
  if (!document.hidden && ui.link === "live") {
    const { zones } = await read("history", { table: "zones", ...(length && { from: iso(to - length) }), ...(end && { to: iso(end) }) });
    if (own !== reading) return;
    choose({ dwell: zones ?? null });
  }
  timer = setTimeout(readDwell, Math.max(LEAST_REST_MS, RESTS_PER_READ * (performance.now() - began)));
}

async function change(path, body) {
  const { error } = await send("POST", path, body);
  say($("zones-error"), error && capital(error));
}

function makeRow({ name }) {
  const edit = button("Edit", () => beginSketch(state.zones.find((zone) => zone.name === name)));
  const remove = button("Remove", singly(() => change("zones", { zone: name, remove: true })));
  set(edit, { "aria-label": `Edit ${name}` });
  set(remove, { "aria-label": `Remove ${name}` });
  const spent = html("details", {}, html("summary", {}, html("span", { className: "meter" }), html("span", { className: "spent" })), html("ul"));
  return html("li", {}, html("div", { className: "row" }, html("b", { title: name }, name), html("span", { className: "who" }), edit, remove), spent);
}

function showSpent(row, visits, most) {
  const total = (key) => visits.reduce((sum, own) => sum + own[key], 0);
  const words = (seconds, times) => `${duration(seconds)}, ${count(times, "visit")}`;
  write(row.querySelector(".spent"), !ui.dwell ? "not known" : visits.length ? words(total("seconds"), total("visits")) : "no visits");
  keep(row.querySelector(".meter"), visits, (own) => own.target, () => html("i"), (part, own) => {
    part.style.width = `${(100 * own.seconds) / most}%`;
    part.style.background = state.targets.find(({ name }) => name === own.target)?.colour ?? FIRST_COLOUR;
  });
  keep(row.querySelector("ul"), visits, (own) => own.target, () => html("li"), (item, own) => {
    write(item, `${own.target ?? (state.most_tracks > 1 ? "all tracks" : "target")}: ${words(own.seconds, own.visits)}`);
  });
}

function show() {
  const tracks = shownTracks();
  const visits = new Map(state.zones.map(({ name }) => [name, []]));
  const former = new Map(); // the history keeps the name that a zone then had
  for (const own of ui.dwell ?? []) {
    if (visits.has(own.zone)) visits.get(own.zone).push(own);
    else former.set(own.zone, own.seconds + (former.get(own.zone) ?? 0));
  }
  const spentThen = [...former].map(([name, seconds]) => `${name}, ${duration(seconds)}`).join("; ");
  say($("former-zones"), spentThen && `Since renamed or removed: ${spentThen}`);
  const most = Math.max(1, ...[...visits.values()].map((all) => all.reduce((sum, own) => sum + own.seconds, 0)));
  keep($("zones"), state.zones, (zone) => zone.name, makeRow, (row, { name }) => {
    const inside = tracks.filter((track) => track.zones.includes(name)).map((track) => nameOf(track, tracks.length));
    write(row.querySelector(".who"), inside.length > 3 ? count(inside.length, "target") : inside.join(", ") || "empty");
    row.classList.toggle("occupied", inside.length > 0);
    showSpent(row, visits.get(name), most);
  });
  write($("dwell-span"), state.zones.length && ui.span ? `time spent ${ui.span.words}` : "");
}

$("undo").onclick = singly(() => change("zones/undo", {}));
watch("undo", () => say($("undo"), state.undo && `Undo ${state.undo}`));
watch("zones tracks targets past dwell span", show);
watch("span connections", () => ui.span && readDwell());
