// The slider over the history.
import { read } from "./api.js";
import { $, say, set, write } from "./dom.js";
import { iso, secondsOf, siteAt } from "./past.js";
import { choose, state, ui, watch } from "./state.js";
import { capital, moment } from "./words.js";

const PLAY_MS = 200;
const BOUNDS_MS = 60_000;
const slider = $("slider");
let first = null; // of the history
let at = null; // null for the present
let end = null; // of the slider, which stands still while the past is on show
let player = null;
let isReading = false;

const spanLength = () => Number($("span").value);

function ends() {
  const to = end ?? state.made_at;
  const from = Math.max(first ?? to, spanLength() ? to - spanLength() : 0);
  return [Math.min(from, to), to];
}

function localText(seconds) {
  const date = new Date(1000 * seconds);
  return new Date(date - 60_000 * date.getTimezoneOffset()).toISOString().slice(0, 19);
}

function show() {
  const [from, to] = ends();
  const share = at === null || to === from ? 1 : (at - from) / (to - from);
  slider.value = Math.round(share * slider.max);
  slider.disabled = $("play").disabled = first === null;
  set(slider, { "aria-valuetext": at === null ? "now" : moment(at) });
  set($("play"), { "aria-pressed": player !== null });
  set($("now"), { "aria-pressed": at === null });
  write($("from"), first === null ? "No history yet" : `From ${moment(from)}`);
  if (document.activeElement !== $("when")) $("when").value = localText(at ?? to);
  if (document.activeElement !== $("export")) {
    set($("export"), { href: `history?${new URLSearchParams({ from: iso(from), to: iso(to), format: "csv" })}` });
  }
  const length = spanLength();
  const name = $("span").selectedOptions[0].text;
  const words = !length ? "in all" : end ? `in the ${name} to ${moment(end)}` : `in the last ${name}`;
  choose({ span: { length, end: length ? end : null, words } });
}

// One read at a time, so that a slider that is dragged asks only for where it has got to.
async function showPast() {
  if (isReading) return;
  isReading = true;
  try {
    while (at !== null && ui.past?.at !== at) {
      const past = await siteAt(at);
      if (at !== null) choose({ past });
    }
    say($("history-error"), "");
  } catch (error) {
    say($("history-error"), capital(error.message));
    goTo(null);
  }
  isReading = false;
}

function pause() {
  clearInterval(player);
  player = null;
}

function goTo(seconds) {
  if (seconds === null || seconds >= state.made_at) {
    at = end = null;
    pause();
    choose({ past: null });
  } else {
    at = Math.max(first ?? seconds, seconds);
    end = Math.max(end ?? state.made_at, at);
    if (at < ends()[0] - 0.001) centre();
    showPast();
  }
  show();
}

function centre() {
  if (at !== null) end = Math.min(state.made_at, at + (spanLength() || Infinity) / 2);
}

async function readBounds() {
  const { from, error } = await read("history/bounds");
  if (error) return;
  first = from && secondsOf(from);
  if (first === null) setTimeout(readBounds, 1000);
  show();
}

slider.oninput = () => {
  const [from, to] = ends();
  const share = slider.value / slider.max;
  const isAtNow = share === 1 && state.made_at - to < (spanLength() || Infinity) / 2;
  goTo(isAtNow ? null : from + share * (to - from));
};
$("when").onchange = () => {
  const seconds = secondsOf($("when").value);
  if (!(seconds > 0)) return;
  at = Math.max(first ?? seconds, seconds);
  centre();
  goTo(at);
};
$("span").onchange = () => {
  centre();
  show();
};
$("play").onclick = () => {
  if (player === null) player = setInterval(() => goTo(at + PLAY_MS / 1000), PLAY_MS);
  else pause();
  goTo(at ?? ends()[0]);
};
$("now").onclick = () => goTo(null);
setInterval(() => ui.link === "live" && first !== null && readBounds(), BOUNDS_MS);
watch("connections", readBounds);
watch("made_at", show);
watch("past", () => {
  say($("then"), ui.past && `As it was at ${moment(ui.past.at)}`);
  $("stage").classList.toggle("past", Boolean(ui.past));
});
