// What has happened lately, and what the diagnosis has found.
import { $, html, keep, listTexts, set } from "./dom.js";
import { isReal, state, ui, watch } from "./state.js";
import { editName, editValue, moment, nameOf } from "./words.js";

const MOST_EVENTS = 50;
const VERBS = { found: "was found", lost: "was lost", enter: "entered", exit: "left" };

function words(event) {
  const { kind, text, edits = [] } = event;
  if (kind === "restart") return `${event.mote} restarted`;
  if (kind === "ended") return `tracking of ${nameOf(event)} ended with the run`;
  if (kind in VERBS) return `${nameOf(event)} ${VERBS[kind]} ${event.zone ?? ""}`.trim();
  const held = edits.map((edit) => `${editName(edit)} ${editValue(edit.old)} → ${editValue(edit.new)}`).join("; ");
  return `${kind === "mqtt" ? "MQTT: " : ""}${text ?? kind}${held && ` (${held})`}`;
}

watch("events past most_tracks", () => {
  const events = (ui.past ?? state).events.slice(-MOST_EVENTS).reverse();
  keep($("events"), events, (event) => `${event.number} ${event.at}`,
    (event) => html("li", { className: event.kind }, html("time", {}, moment(event.at)), html("span", {}, words(event))));
  set($("events"), { "data-empty": ui.past ? "Nothing happened just before this." : "Nothing has happened yet." });
});

watch("diagnosis is_diagnosed source", () => {
  const waiting = isReal() ? "Not worked out yet. It needs some readings of a target." : "Being worked out…";
  const found = state.diagnosis.map((own) => own.message);
  listTexts($("diagnosis"), found.length ? found : [state.is_diagnosed ? "Nothing found." : waiting]);
  $("diagnosis").classList.toggle("found", found.length > 0);
});
