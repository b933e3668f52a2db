// The list of targets. A named target keeps its row, whether it has a track or not.
import { $, html, keep, set, write } from "./dom.js";
import { icon, targetMark } from "./marks.js";
import { choose, idOf, pick, shownTracks, state, ui, watch } from "./state.js";
import { nameOf } from "./words.js";

function detail(track) {
  const digits = track.sigma >= 1 ? 1 : 2;
  const [x, y, sigma] = [track.x, track.y, track.sigma].map((own) => own.toFixed(digits));
  return `at ${x}, ${y} ± ${sigma} m${track.status === "tracking" ? "" : ", coasting"}` +
    (track.zones.length ? `, in ${track.zones.join(" and ")}` : "");
}

function makeRow({ id, colour }) {
  const own = html("button", { type: "button", className: "pick", onclick: () => pick(id) },
    icon(targetMark(colour, true, 8)), html("b"), " ", html("span"));
  return html("li", {}, own);
}

function show() {
  const tracks = shownTracks();
  const rows = new Map(state.targets.map(({ name, colour }) => [name, { id: name, name, colour }]));
  for (const track of tracks) {
    rows.set(idOf(track), { id: idOf(track), name: nameOf(track, tracks.length), colour: track.colour, track });
  }
  if (ui.chosen !== null && !rows.has(ui.chosen)) choose({ chosen: null });
  keep($("tracks"), [...rows.values()], (row) => `${row.colour} ${row.id}`, makeRow, ({ firstChild: own }, row) => {
    const [, name, rest] = own.children;
    const text = row.track ? detail(row.track) : "has no track";
    set(own, { "aria-pressed": row.id === ui.chosen, title: text });
    own.classList.toggle("absent", !row.track);
    write(name, row.name);
    write(rest, text);
  });
  // So that what is below stands still as tracks come and go.
  $("tracks").style.setProperty("--rows", Math.min(6.5, state.most_tracks));
  write($("present"), state.most_tracks > 1 ? `${tracks.length} of ${state.most_tracks} tracked` : "");
}

watch("tracks targets most_tracks past chosen", show);
