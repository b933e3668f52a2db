// The site as it was at one moment. The history may be months long, so only a window is read.
import { read } from "./api.js";
import { FIRST_COLOUR } from "./marks.js";
import { state } from "./state.js";

const BEHIND_S = 90; // a sink may hear of a track only once a minute
const AHEAD_S = 30;
const TRAIL_S = 30;
const UNWRITTEN_S = 1; // the newest rows may not be in the history yet
const COLOURS = [FIRST_COLOUR, "#009e73", "#cc79a7", "#7b5cd6"];
let cached = null;

export const iso = (seconds) => new Date(1000 * Math.max(0, seconds)).toISOString();
export const secondsOf = (text) => Date.parse(text) / 1000;

// The history goes by the clock, which a hurried emulator outruns.
const byClock = (seconds) => seconds / (state.source.speed ?? 1);

async function readWindow(at) {
  const [from, to] = [at - byClock(BEHIND_S), Math.max(at, Math.min(at + byClock(AHEAD_S), state.made_at - UNWRITTEN_S))];
  const span = { from: iso(from), to: iso(to) };
  const answers = await Promise.all([
    read("history", { ...span, table: "tracks", every: byClock(Math.max(0.1, state.most_tracks / 32)) }),
    read("history", { ...span, table: "events" }),
    read("history/site", { at: iso(at) }),
  ]);
  const { error, tracks, events, motes } = Object.assign({}, ...answers);
  if (error) throw new Error(error);
  const dated = (rows) => rows.map((own) => ({ ...own, at: secondsOf(own.time) }));
  const changedAt = dated(events).find((own) => own.at > at && ["settings", "motes", "serve"].includes(own.kind))?.at;
  return { from: at, to: changedAt ?? to, rows: dated(tracks), events: dated(events), motes };
}

function holds(corners, x, y) {
  const crossed = corners.filter(([ax, ay], index) => {
    const [bx, by] = corners.at(index - 1);
    return ay > y !== by > y && x < ax + ((y - ay) * (bx - ax)) / (by - ay);
  });
  return crossed.length % 2 === 1;
}

function colourOf({ target, track }) {
  const known = state.targets.find(({ name }) => name === target) ?? state.tracks.find((own) => own.track === track);
  return known?.colour ?? COLOURS[state.most_tracks > 1 ? (track - 1) % COLOURS.length : 0];
}

function tracksAt(at, events) {
  const rows = new Map();
  for (const row of cached.rows.filter((own) => own.at <= at && own.at >= at - byClock(BEHIND_S))) {
    if (!rows.has(row.track)) rows.set(row.track, []);
    rows.get(row.track).push(row);
  }
  const ends = events.filter((event) => ["lost", "ended", "serve"].includes(event.kind));
  return [...rows.values()].flatMap((own) => {
    const last = own.at(-1);
    if (ends.some((event) => (event.kind === "serve" ? event.at > last.at : event.track === last.track))) return [];
    return {
      ...last,
      time: last.at,
      colour: colourOf(last),
      trail: own.filter((row) => row.at >= last.at - byClock(TRAIL_S)).map((row) => [row.x, row.y]),
      zones: state.zones.filter((zone) => holds(zone.corners, last.x, last.y)).map((zone) => zone.name),
    };
  });
}

export async function siteAt(at) {
  if (!(cached && cached.from <= at && at <= cached.to)) cached = await readWindow(at);
  const events = cached.events.filter((event) => event.at <= at);
  const motes = (cached.motes.length ? cached.motes : state.motes).map(({ name, x, y }) => ({ name, x, y, role: "then" }));
  return { at, events, motes, tracks: tracksAt(at, events) };
}
