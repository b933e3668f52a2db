// What is always in view: the site's name, and the state of its cable, MQTT and history.
import { $, listTexts, set, write } from "./dom.js";
import { isReal, state, ui, watch } from "./state.js";
import { duration, shorten, stopwatch } from "./words.js";

function chip(id, text, tone = "", title = "") {
  write($(id), text);
  set($(id), { class: `chip ${ui.link === "live" ? tone : ""}`, title });
  $(id).hidden = false;
}

function showSource() {
  const { kind, port, node, problem, is_restarting: isRestarting } = state.source;
  if (!isReal()) chip("source", kind === "replay" ? "Replay, no cable" : "Emulated, no cable", problem ? "bad" : "");
  else if (isRestarting) chip("source", "Cable: the mote is restarting", "warn");
  else if (port) chip("source", `Cable: mote ${shorten(node)}`, problem ? "warn" : "good", port);
  else if (problem === "starting") chip("source", "Cable: connecting", "warn");
  else chip("source", "Cable: not connected", "bad");
}

function showServices() {
  const { mqtt, log } = state;
  if (!mqtt) chip("mqtt", "MQTT: off", "", "Start serve with --mqtt to publish to a broker");
  else if (mqtt.is_connected) chip("mqtt", "MQTT: connected", "good");
  else if (mqtt.text === "connecting") chip("mqtt", "MQTT: connecting", "warn");
  else chip("mqtt", "MQTT: not connected", "bad", mqtt.text);
  if (!log || log.problem) chip("log", "History: not kept", log ? "bad" : "");
  else if (log.is_on_disk) chip("log", "History: on disk", "good");
  else chip("log", "History: in memory", "", "A day or 4 MB at most. Start serve with --log to keep it");
}

function showAlerts() {
  const { source, mqtt } = state;
  const isLost = ui.link === "reconnecting";
  listTexts($("alerts"), [
    isLost && "The server does not answer. This is what it last said.",
    source.problem !== "starting" && source.problem,
    mqtt && !mqtt.is_connected && mqtt.text !== "connecting" && `MQTT: ${mqtt.text}`,
    ...state.alerts,
    ui.planFault,
  ].filter(Boolean), "p");
}

function showRunTime() {
  const { began_at: beganAt, duration: length, speed } = state.source;
  const pace = speed && speed !== 1 ? `, at ${speed}× speed` : "";
  write($("run-time"), length === undefined
    ? `serving for ${duration(state.time)}`
    : `${stopwatch(Math.min(length, state.time - beganAt))} of ${stopwatch(length)}${pace}`);
}

watch("site", () => {
  document.title = `${state.site} - motetrack`;
  write($("site"), state.site);
});
watch("source link", showSource);
watch("mqtt log link", showServices);
watch("source mqtt alerts planFault link", showAlerts);
watch("time source", showRunTime);
