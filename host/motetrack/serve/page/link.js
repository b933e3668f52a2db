// Following the server's state: by its stream, or by asking while there is none.
// EventSource would neither send the token nor tell why it was refused.
import { changes, request } from "./api.js";
import { $, set, write } from "./dom.js";
import { choose, hear, state, ui } from "./state.js";
import { askForToken } from "./token.js";

const SILENCE_MS = 6000;
const POLL_MS = 1000;
const POLLS_PER_TRY = 5; // of the stream
let wake = () => {};

function setLink(link) {
  choose({ link });
  write($("link"), link);
  set($("link"), { class: `chip ${link === "live" ? "good" : "bad"}` });
  document.body.classList.toggle("stale", link !== "live");
}

function take(values, isNewStream) {
  const isNew = isNewStream || ui.link !== "live" || values.time < state.time;
  hear(values);
  setLink("live");
  if (isNew) choose({ connections: ui.connections + 1 });
}

async function stream() {
  const control = new AbortController();
  let timer;
  const bePatient = () => {
    clearTimeout(timer);
    timer = setTimeout(() => control.abort(), SILENCE_MS);
  };
  bePatient();
  try {
    const response = await request("stream", { signal: control.signal });
    if (!response.ok) return;
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let [rest, isFirst] = ["", true];
    for (let piece; !(piece = await reader.read()).done; bePatient()) {
      const messages = (rest + piece.value).split("\n\n");
      rest = messages.pop();
      const parts = messages.filter((own) => own.startsWith("data:")).map((own) => JSON.parse(own.slice(5)));
      if (!parts.length) continue;
      take(Object.assign(...parts), isFirst);
      isFirst = false;
    }
  } catch {
    // The poll that follows finds out why.
  } finally {
    clearTimeout(timer);
    control.abort();
  }
}

// Gives whether to go on polling, rather than try the stream.
async function poll() {
  const wasLive = ["live", "connecting"].includes(ui.link);
  try {
    const response = await request("state.json", { signal: AbortSignal.timeout(SILENCE_MS) });
    if (response.status === 401) {
      setLink("needs the token");
      await askForToken(true);
      return false;
    }
    if (!response.ok) throw new Error(response.statusText);
    take(await response.json(), false);
    if (!wasLive) return false;
  } catch {
    setLink("reconnecting");
  }
  await new Promise((resolve) => setTimeout((wake = resolve), POLL_MS));
  return true;
}

export async function follow() {
  changes.addEventListener("change", () => wake());
  for (;;) {
    await stream();
    for (let polls = 0; polls < POLLS_PER_TRY && (await poll()); polls++);
  }
}
