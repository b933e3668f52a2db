// A list of edits, with old beside new.
import { html, keep, write } from "./dom.js";
import { ui } from "./state.js";
import { editName, editValue } from "./words.js";

function unitOf({ key, node }) {
  return ui.form?.[node === null ? "fields" : "columns"].find((own) => own.key === key)?.unit ?? "";
}

// `more` gives what else an edit's row holds.
export function listEdits(list, edits, more = () => []) {
  const make = (edit) => html("li", {},
    html("b", {}, editName(edit)),
    html("span", { className: "values" }, html("del"), " → ", html("ins")),
    ...more(edit));
  keep(list, edits, ({ key, node }) => JSON.stringify([key, node]), make, (row, edit) => {
    write(row.querySelector("del"), editValue(edit.old));
    write(row.querySelector("ins"), `${editValue(edit.new)} ${edit.new === null ? "" : unitOf(edit)}`.trim());
  });
}
