// A change on its way to real motes: what it holds, each mote's progress, and when they switch.
import { send } from "./api.js";
import { $, html, keep, say, set, singly, write } from "./dom.js";
import { listEdits } from "./edits.js";
import { state, watch } from "./state.js";
import { capital, duration, moment } from "./words.js";

// In the order in which they are listed, so that those in need of help come first.
const STAGES = {
  refuses: ["bad", "refuses it: it has another key, so flash it"],
  "needs flash": ["bad", "needs flashing: its firmware is too old"],
  unconfirmed: ["bad", "cannot say which mote it is"],
  "went back": ["bad", "went back to its old settings"],
  waiting: ["", "waiting for it to check in"],
  receiving: ["", "receiving"],
  trying: ["", "trying it"],
  ready: ["good", "ready"],
  confirmed: ["good", "confirmed"],
  unaffected: ["", "unaffected"],
};
const ORDER = Object.keys(STAGES);

function switchText({ stage, switch_date: date }) {
  if (stage === "undone") return "It was undone, and the motes keep their old settings.";
  if (!date) return "The motes switch together, once all are ready.";
  const left = date - state.made_at;
  if (left > 0) return `The motes switch at ${moment(date)}, in ${duration(left)}.`;
  return `The motes switched at ${moment(date)}${stage === "kept" ? "." : ", and are trying it."}`;
}

// Nothing once it is over.
export function changeSummary() {
  const { change } = state;
  if (!change || change.stage === "undone") return "";
  const stages = Object.values(change.motes).filter((own) => own !== "unaffected");
  const share = (stage) => `${stages.filter((own) => own === stage).length} of ${stages.length} ${stage}`;
  if (change.stage === "offered") return `Sending: ${share("ready")}`;
  if (change.switch_date > state.made_at) return `Switching in ${duration(change.switch_date - state.made_at)}`;
  return stages.every((own) => own === "confirmed") ? "" : `Switched: ${share("confirmed")}`;
}

function show() {
  const { change } = state;
  $("change").hidden = !change;
  if (!change) return;
  const motes = Object.entries(change.motes).sort((a, b) => ORDER.indexOf(a[1]) - ORDER.indexOf(b[1]));
  const stages = motes.map(([, stage]) => stage);
  const isOffered = change.stage === "offered";
  write($("change-title"), { offered: "Sending", switch: "Switching", kept: "In use", undone: "Undone" }[change.stage]);
  write($("version"), `version ${change.version}`);
  listEdits($("sent-edits"), change.edits);
  write($("stage-counts"), [...new Set(stages)].map((stage) => `${stages.filter((own) => own === stage).length} ${stage}`).join(", "));
  keep($("progress"), motes, ([name]) => name,
    ([name]) => html("li", {}, html("b", { title: name }, name), set(html("progress"), { "aria-label": `Received by ${name}` }), html("span")),
    (row, [name, stage]) => {
      const [tone, text] = STAGES[stage] ?? ["", stage];
      const share = change.received[name] ?? 0;
      row.className = tone;
      row.children[1].value = share;
      write(row.lastChild, stage === "receiving" ? `${text}, ${Math.round(100 * share)}%` : text);
    });
  $("cancel-change").hidden = !isOffered;
  $("switch").hidden = !isOffered || !stages.includes("ready");
  $("confirm-change").hidden = !isOffered || !stages.includes("unconfirmed");
}

async function act(method, path) {
  const { error } = await send(method, path, {});
  say($("change-error"), error && capital(error));
}

$("cancel-change").onclick = singly(() => act("DELETE", "settings"));
$("switch").onclick = singly(() => act("POST", "settings/switch"));
watch("change form", show);
watch("change made_at", () => state.change && write($("switch-time"), switchText(state.change)));
