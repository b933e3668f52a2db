// Adding, retiring, replacing and confirming the motes of a real site.
import { send } from "./api.js";
import { $, say, set, write } from "./dom.js";
import { rounded } from "./frame.js";
import { isReal, state, ui, watch } from "./state.js";
import { capital } from "./words.js";

const STEPS = {
  add: ["Add", () => "Add a mote", "It joins nodes.csv. You then flash its board."],
  retire: ["Retire", (name) => `Retire ${name}?`, "It leaves nodes.csv, and the other motes go on without it."],
  replace: ["Replace", (name) => `Replace the board of ${name}?`, "It keeps its name and place. Its old board is shut out, and you flash the new one."],
  confirm: ["Confirm", () => "Confirm the motes?", "Confirm only if the rows of nodes.csv are still in the order in which the boards were flashed. Otherwise, flash those boards again."],
};
const dialog = $("step");
const boxes = { name: $("step-name"), x: $("step-x"), y: $("step-y") };

const quoted = (word) => (/^[\w.=/+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

function refuse(text, key) {
  say($("step-error"), text && capital(text));
  for (const [name, box] of Object.entries(boxes)) set(box, { "aria-invalid": name === key });
  boxes[key]?.focus();
}

function showOutcome(step, name, { done, others }) {
  write($("outcome-text"), `${done}. ${others}.`);
  $("outcome-flash").hidden = !["add", "replace"].includes(step);
  write($("outcome-command"), `motetrack flash SITE --board ${quoted(`${name}=PORT`)}`);
  $("outcome").hidden = false;
  $("outcome").scrollIntoView({ block: "nearest" });
}

export function beginStep(step, name = "") {
  const [verb, title, meaning] = STEPS[step];
  const isAdding = step === "add";
  write($("step-title"), title(name));
  write($("step-meaning"), meaning);
  write($("step-do"), verb);
  $("step-fields").hidden = $("step-fields").disabled = !isAdding;
  [boxes.name.value, boxes.x.value, boxes.y.value] = ["", ...rounded(ui.frame.centre)];
  refuse("");
  $("step-form").onsubmit = async (event) => {
    event.preventDefault();
    const place = { x: boxes.x.valueAsNumber, y: boxes.y.valueAsNumber };
    const body = isAdding ? { do: step, name: boxes.name.value.trim(), place } : { do: step, name };
    $("step-do").disabled = true;
    const answer = await send("POST", "motes", body);
    $("step-do").disabled = false;
    if (answer.error) return refuse(answer.error, isAdding && answer.key);
    dialog.close();
    showOutcome(step, body.name, answer);
  };
  dialog.showModal();
}

$("add-mote").onclick = () => beginStep("add");
$("confirm").onclick = $("confirm-change").onclick = () => beginStep("confirm");
$("step-cancel").onclick = () => dialog.close();
$("outcome-close").onclick = () => ($("outcome").hidden = true);
watch("source motes", () => {
  $("add-mote").hidden = !isReal();
  $("unconfirmed").hidden = !state.motes.some((mote) => mote.is_unconfirmed);
});
