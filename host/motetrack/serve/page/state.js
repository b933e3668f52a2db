// What the server has said, and what the viewer has chosen. No key is in both.

export const state = {};
export const ui = {
  link: "connecting",
  connections: 0, // each may be to a server that has restarted
  frame: null,
  chosen: null, // the target that is picked out
  mote: null, // whose settings are on show
  move: null, // a mote on its way to a new place
  sketch: null, // the zone that is being drawn or changed
  past: null, // the moment on show, unless it is the present
  span: null, // of the time slider
  dwell: [], // the time spent in each zone, over that span
  form: null, // of the settings
  planFault: null,
};

const watchers = [];
const texts = new Map();

export function watch(keys, show) {
  watchers.push([keys.split(" "), show]);
}

function update(store, values) {
  const changed = new Set();
  for (const [key, value] of Object.entries(values)) {
    const text = JSON.stringify(value);
    if (text === texts.get(key)) continue;
    texts.set(key, text);
    store[key] = value;
    changed.add(key);
  }
  for (const [keys, show] of watchers) {
    if (!state.motes || !keys.some((key) => changed.has(key))) continue;
    try {
      show();
    } catch (error) {
      reportError(error); // the other parts of the page go on
    }
  }
}

export const hear = (values) => update(state, values);
export const choose = (values) => update(ui, values);

export const isReal = () => state.source.kind === "board";
export const idOf = (track) => track.target ?? track.track;

// A target's new track may begin before its old one is given up.
export function shownTracks() {
  const tracks = (ui.past ?? state).tracks.toSorted((a, b) => a.time - b.time || a.track - b.track);
  return [...new Map(tracks.map((own) => [idOf(own), own])).values()].sort((a, b) => a.track - b.track);
}

export const shownMotes = () => (ui.past ?? state).motes;
export const isFaded = (track) => ui.chosen !== null && idOf(track) !== ui.chosen;
export const pick = (id) => choose({ chosen: ui.chosen === id ? null : id });
