// The edits that have not been sent, and a reminder of them while they are out of view.
import { dropEdit, send, settled } from "./api.js";
import { changeSummary } from "./change.js";
import { $, button, say, set, singly, write } from "./dom.js";
import { listEdits } from "./edits.js";
import { focusRefused, revertFields } from "./settings.js";
import { isReal, state, watch } from "./state.js";
import { capital, count, editName } from "./words.js";

let isInView = false;

async function act(asked) {
  const { error, key } = await asked;
  say($("draft-error"), error && (key && !error.includes(key) ? `${key}: ${error}` : capital(error)));
}

async function sendDraft() {
  await settled();
  if (focusRefused()) return say($("draft-error"), "A setting was refused. Mend it, or press Escape in its box, and send again.");
  $("send").disabled = true;
  await act(send("POST", "settings", {}));
  $("send").disabled = false;
}

function show() {
  const { draft } = state;
  const edits = draft?.edits ?? [];
  listEdits($("edits"), edits, (edit) => [
    set(button("×", singly(() => act(dropEdit(edit))), "small drop"), { "aria-label": `Drop ${editName(edit)}`, title: "Drop this edit" }),
  ]);
  $("draft").classList.toggle("waiting", Boolean(draft));
  $("draft-buttons").hidden = !draft;
  $("resend").hidden = Boolean(draft);
  write($("draft-count"), draft ? `${count(edits.length, "edit")}, ${draft.is_queued ? "queued" : "not sent"}` : "");
  write($("send"), isReal() ? "Send to the motes" : "Send and restart the run");
  say($("draft-problem"), draft?.problem && capital(draft.problem));
  write($("draft-help"), !draft ? "Change a setting or drag a mote. Edits gather here, and nothing changes until you send them."
    : draft.is_queued ? "It will be sent as soon as the motes have finished the change before it."
    : isReal() ? "The motes fetch it by air, and switch together. The site's files follow."
    : "An emulated site only tries it out. Its files stay as they are.");
}

function remind() {
  const { draft } = state;
  const unsent = draft && `${count(draft.edits.length, "edit")} ${draft.is_queued ? "queued" : "not sent"}`;
  const text = [changeSummary(), unsent].filter(Boolean).join(" · ");
  write($("reminder-text"), text);
  $("reminder").hidden = !text || isInView;
}

$("send").onclick = $("resend").onclick = singly(sendDraft);
$("discard").onclick = async () => {
  await act(send("DELETE", "draft"));
  revertFields();
};
$("review").onclick = () => {
  $("changes").scrollIntoView({ block: "center" });
  $("changes").focus({ preventScroll: true });
};
new IntersectionObserver((entries) => {
  isInView = entries.at(-1).isIntersecting;
  remind();
}, { rootMargin: "0px 0px -120px" }).observe($("changes"));
watch("draft source form", show);
watch("draft", () => say($("draft-error"), ""));
watch("draft change made_at", remind);
