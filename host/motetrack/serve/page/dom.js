// Names come from users' files, so they only ever become text nodes.

export const $ = (id) => document.getElementById(id);

export function html(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

export function svg(tag, attributes = {}, ...children) {
  const element = set(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes);
  element.append(...children);
  return element;
}

export function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (element.getAttribute(name) !== String(value)) element.setAttribute(name, value);
  }
  return element;
}

// Only if it differs, so that a selection lasts and a screen reader does not repeat it.
export function write(element, text) {
  const own = String(text ?? "");
  if (element.textContent !== own) element.textContent = own;
}

export function say(element, text) {
  write(element, text);
  element.hidden = !text;
}

// An item keeps its element, so that nothing is rebuilt under a finger or the focus.
export function keep(parent, items, keyOf, make, fill = () => {}) {
  const keys = new Set(items.map(keyOf));
  const known = new Map();
  for (const child of [...parent.children]) {
    if (keys.has(child.key)) known.set(child.key, child);
    else child.remove();
  }
  let next = parent.firstElementChild;
  for (const item of items) {
    const key = keyOf(item);
    const element = known.get(key) ?? Object.assign(make(item), { key });
    if (element === next) next = next.nextElementSibling;
    else parent.insertBefore(element, next);
    fill(element, item);
  }
}

export function listTexts(parent, texts, tag = "li") {
  keep(parent, [...new Set(texts)], (text) => text, (text) => html(tag, {}, text));
}

export function button(text, onclick, className = "small") {
  return html("button", { type: "button", className, onclick }, text);
}

const DOUBLE_CLICK_MS = 500;
let actedAt = -Infinity;

// The second half of a double click would land on whatever has taken the first one's place.
export function singly(action) {
  return (event) => {
    const isByPointer = event.detail > 0;
    if (event.detail > 1 || (isByPointer && event.timeStamp - actedAt < DOUBLE_CLICK_MS)) return;
    actedAt = event.timeStamp;
    action();
  };
}
