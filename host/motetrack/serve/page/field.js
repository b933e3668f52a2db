// One setting of the form. What is entered goes into the draft, or is refused in place.
import { dropEdit, send } from "./api.js";
import { html, say, set, write } from "./dom.js";
import { state } from "./state.js";
import { capital, valueText } from "./words.js";

let serial = 0;

function parse(text, { type }) {
  if (!text) return null;
  if (type === "string") return text;
  if (type === "number") return Number.isFinite(Number(text)) ? Number(text) : undefined;
  for (const json of [text, `[${text}]`]) {
    try {
      return JSON.parse(json);
    } catch {} // then it is a word
  }
  return text;
}

function makeInput({ type, choices }) {
  const options = type === "boolean" ? [true, false] : choices;
  if (!options) return html("input", { autocapitalize: "none", autocomplete: "off", spellcheck: false });
  return html("select", {}, new Option("(default)", ""), ...options.map((own) => new Option(own, own)));
}

export class Field {
  isEdited = false; // it holds something that the draft does not

  constructor(schema, node) {
    const id = `field-${++serial}`;
    const label = html("label", { htmlFor: id }, schema.key.replace(/^.*\./, ""));
    Object.assign(this, { schema, node });
    this.input = set(Object.assign(makeInput(schema), { id, name: schema.key }), { "aria-describedby": `${id}-error ${id}-help` });
    this.was = html("p", { className: "was", hidden: true });
    this.error = html("p", { id: `${id}-error`, className: "error", role: "alert", hidden: true });
    this.help = html("p", { id: `${id}-help`, className: "help" });
    const entry = html("div", { className: "entry" }, this.input, html("span", { className: "unit" }, schema.unit));
    this.row = html("div", { className: "field" }, html("div", { className: "about" }, label, this.help), html("div", {}, entry, this.was, this.error));
    this.row.field = this;
    this.input.oninput = () => (this.isEdited = true);
    this.input.onchange = () => this.enter();
    this.input.onblur = () => (this.isEdited ? this.enter() : this.show());
    this.input.onkeydown = ({ key }) => (key === "Escape" ? this.revert() : key === "Enter" && this.isEdited && this.enter());
  }

  get isRefused() {
    return !this.error.hidden;
  }

  editIn(edits) {
    return edits?.find(({ key, node }) => key === this.schema.key && node === this.node);
  }

  // The value once the change that is under way has been kept.
  get base() {
    const sent = ["offered", "switch"].includes(state.change?.stage) && this.editIn(state.change.edits);
    return sent ? sent.new : this.schema.value;
  }

  show(schema = this.schema, mayOverwrite = document.activeElement !== this.input) {
    this.schema = schema;
    const drafted = this.editIn(state.draft?.edits);
    const text = valueText(drafted ? drafted.new : this.base);
    const [now, fallback] = [valueText(schema.value), valueText(schema.default)];
    if (!this.isEdited && mayOverwrite) this.input.value = text;
    set(this.input, { placeholder: fallback || "not set" });
    this.row.classList.toggle("drafted", Boolean(drafted));
    const inUse = now ? `${now} ${schema.unit}`.trim() : "not set";
    say(this.was, drafted || text !== now ? `${drafted ? "In the draft" : "Sent"}. Now: ${inUse}` : "");
    const usual = [this.node === null ? fallback : fallback && `the site's ${fallback}`, schema.unset].filter(Boolean).join(", or ");
    const allowed = this.input.matches("input") && schema.allowed;
    write(this.help, [schema.description, allowed && `Takes ${allowed}.`, usual && `Default: ${usual}.`].filter(Boolean).join(" "));
  }

  refuse(text) {
    say(this.error, text);
    set(this.input, { "aria-invalid": Boolean(text) });
  }

  revert() {
    this.isEdited = false;
    this.refuse("");
    this.show(this.schema, true);
  }

  async enter() {
    const { schema, node, input } = this;
    const typed = input.value;
    if (typed === this.sending) return;
    const value = parse(typed.trim(), schema);
    if (value === undefined) return this.refuse(`This should be ${schema.allowed || "a number"}.`);
    const values = { [schema.key]: value };
    this.sending = typed;
    const isAsBefore = valueText(value) === valueText(this.base);
    const { error } = await (isAsBefore ? dropEdit({ key: schema.key, node })
      : send("POST", "draft", node === null ? { set: values } : { nodes: { [node]: values } }));
    if (this.sending === typed) this.sending = undefined;
    if (input.value !== typed) return;
    this.isEdited = Boolean(error);
    this.refuse(error && capital(error.replace(`${schema.key}: `, "")));
  }
}
