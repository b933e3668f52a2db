// The table of motes and beacons.
import { $, button, html, keep, say, set, svg, write } from "./dom.js";
import { ROLES, icon, moteShape } from "./marks.js";
import { beginStep } from "./mote-steps.js";
import { choose, isReal, state, ui, watch } from "./state.js";
import { ago, count } from "./words.js";

const MOST_ROWS = 200;

function remarks(mote) {
  return [
    mote.quiet,
    mote.awaits_board && "it awaits its board: flash one",
    mote.is_unconfirmed && "its firmware is too old to say which mote it is",
    mote.is_cabled && `on the cable${state.source.has_other_build ? ", with another build than this program's" : ""}`,
    mote.sensor_fault && "its sensor does not answer",
    mote.cannot_place && "it senses something that the motes cannot place",
    mote.forged_frames && `it has refused ${count(mote.forged_frames, "frame")} without the site's key`,
    mote.late_frames && count(mote.late_frames, "late frame"),
    mote.sensor_errors && count(mote.sensor_errors, "sensor error"),
    mote.needs_flash && "it has other firmware: flash it",
    mote.has_site_settings === false && (state.change ? "it awaits new settings" : "it has other settings than the site's files"),
  ].filter(Boolean).join("; ");
}

function nameCell(mote) {
  if (mote.isBeacon) return [html("b", {}, mote.name)];
  const open = () => {
    choose({ mote: mote.name });
    $("whose").focus({ preventScroll: true });
    $("settings").scrollIntoView({ block: "nearest" });
  };
  return [set(button(mote.name, open, "link"), { title: "Its place and settings" })];
}

function stepsCell({ name, isBeacon }) {
  const step = (text) => set(button(text, () => beginStep(text.toLowerCase(), name)), { "aria-label": `${text} ${name}` });
  return isBeacon ? [] : [step("Replace"), step("Retire")];
}

const plain = (title, key, text) => ({
  title,
  has: (mote) => (mote[key] ?? null) !== null,
  fill: (cell, mote) => write(cell, (mote[key] ?? null) === null ? "" : text(mote[key], mote)),
});

const COLUMNS = [
  { title: "Mote", make: nameCell },
  {
    title: "State",
    make: () => [icon(svg("path")), html("span")],
    fill: ({ children: [mark, text] }, { role }) => {
      set(mark.firstChild, moteShape(role));
      write(text, ROLES[role]);
    },
  },
  plain("Battery", "battery", (share) => `${Math.round(100 * share)}%`),
  plain("Heard", "last_heard", (time) => ago(state.time - time)),
  plain("Resets", "resets", (resets, mote) => (resets ? `${resets} (last cause: ${mote.reset_cause})` : 0)),
  plain("Firmware id", "firmware", String),
  plain("Settings", "settings_version", (version) => (version ? `version ${version}` : "as flashed")),
  { title: "Remarks", has: remarks, fill: (cell, mote) => write(cell, remarks(mote)) },
  { title: "Board", has: isReal, make: stepsCell },
];

function show() {
  const all = [...state.motes, ...state.beacons.map((own) => ({ ...own, isBeacon: true }))];
  const wanted = $("find-mote").value.trim().toLowerCase();
  const found = all.filter((mote) => mote.name.toLowerCase().includes(wanted)).sort((a, b) => !a.quiet - !b.quiet);
  const columns = COLUMNS.filter(({ has }) => !has || all.some(has));
  const titleOf = (column) => column.title;
  keep($("headings"), columns, titleOf, ({ title }) => html("th", { scope: "col" }, title));
  keep($("motes"), found.slice(0, MOST_ROWS), (mote) => mote.name, () => html("tr"), (row, mote) => {
    row.classList.toggle("chosen", mote.name === ui.mote);
    keep(row, columns, titleOf,
      ({ title, make }) => set(html("td", {}, ...(make?.(mote) ?? [])), { "data-title": title }),
      (cell, { fill }) => fill?.(cell, mote));
  });
  const quiet = state.motes.filter((mote) => mote.role === "quiet").length;
  write($("mote-count"), `${state.motes.length}${quiet ? `, of which ${quiet} quiet` : ""}`);
  say($("more-motes"), found.length > MOST_ROWS ? `${found.length - MOST_ROWS} more are not listed. Find them by name.`
    : found.length ? "" : "No mote has such a name.");
}

$("find-mote").oninput = show;
watch("motes beacons source mote change", show);
setInterval(() => state.motes && !document.hidden && show(), 1000); // for the ages
