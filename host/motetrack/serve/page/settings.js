// The form of settings, which the server makes from its schema: the site's, or one mote's.
import { read } from "./api.js";
import { $, html, keep, say, write } from "./dom.js";
import { Field } from "./field.js";
import { choose, state, ui, watch } from "./state.js";
import { capital, count } from "./words.js";

const TITLES = { "": "Timing", sensor: "Sensor", tracker: "Tracker", radio: "Radio", sink: "Sink", health: "Health" };
const RETRY_MS = 3000;
let reading = 0;

const fields = () => [...$("groups").querySelectorAll(".field")].map((row) => row.field);
const searched = () => $("find-setting").value.trim().toLowerCase();
const isOneMote = () => Object.hasOwn(ui.form.nodes, ui.mote ?? "");

export const revertFields = () => fields().forEach((field) => field.revert());

// Gives whether there is one, so that a draft is not sent without what its writer meant.
export function focusRefused() {
  const field = fields().find((own) => own.isRefused);
  if (field) {
    $("find-setting").value = "";
    filter();
    field.row.closest("details").open = true;
    field.input.focus();
  }
  return Boolean(field);
}

function groups() {
  if (isOneMote()) {
    const schemas = ui.form.columns.map((own) => ({ ...own, value: ui.form.nodes[ui.mote][own.key] }));
    return [{ title: "Place and calibration", node: ui.mote, schemas }];
  }
  const sectionOf = ({ key }) => key.split(".").slice(0, -1).join(".");
  return [...new Set(ui.form.fields.map(sectionOf))].map((section) => ({
    title: TITLES[section] ?? section, node: null, schemas: ui.form.fields.filter((own) => sectionOf(own) === section),
  }));
}

function makeGroup({ title, node, schemas }) {
  const summary = html("summary", {}, html("b", {}, title), html("span", { className: "soft" }));
  const open = node !== null || schemas.length === 1 || searched() !== "";
  return html("details", { className: "group", open }, summary, html("div"));
}

function filter() {
  const wanted = searched();
  for (const { row, schema } of fields()) row.hidden = !`${schema.key} ${schema.description}`.toLowerCase().includes(wanted);
  for (const group of $("groups").children) group.hidden = !group.querySelector(".field:not([hidden])");
  $("no-setting").hidden = fields().some(({ row }) => !row.hidden);
}

function show() {
  if (!ui.form) return;
  const names = state.motes.map((mote) => mote.name);
  keep($("whose"), ["", ...names], (name) => name, (name) => new Option(name ? `Mote ${name}` : "The whole site", name));
  $("whose").value = isOneMote() ? ui.mote : "";
  keep($("groups"), groups(), ({ title, node }) => `${title} ${node}`, makeGroup, (group, { node, schemas }) => {
    keep(group.lastChild, schemas, (own) => own.key, (own) => new Field(own, node).row, (row, own) => row.field.show(own));
    const drafted = group.querySelectorAll(".drafted").length;
    write(group.firstChild.lastChild, count(schemas.length, "setting") + (drafted ? `, ${drafted} in the draft` : ""));
  });
  filter();
}

async function readForm() {
  const own = ++reading;
  const answer = await read("settings");
  if (own !== reading) return;
  say($("settings-error"), answer.error && capital(answer.error));
  if (answer.error) return void setTimeout(() => own === reading && ui.link === "live" && readForm(), RETRY_MS);
  choose({ form: answer });
  if (!isOneMote()) choose({ mote: null });
}

$("whose").onchange = () => choose({ mote: $("whose").value || null });
$("find-setting").oninput = () => {
  filter();
  if (searched()) for (const group of $("groups").children) group.open = true;
};
watch("revision connections", () => ui.connections && readForm());
watch("form draft change mote", show);
