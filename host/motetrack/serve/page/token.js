// The token: where it is kept, and asking for it.
import { $, write } from "./dom.js";

const KEY = "motetrack-token";
let asking = null;
export let token = "";

// A browser may forbid storage. The token then lasts as long as the page.
function store(own) {
  token = own;
  try {
    localStorage.setItem(KEY, own);
  } catch {}
}

try {
  token = localStorage.getItem(KEY) ?? "";
} catch {}

const given = new URLSearchParams(location.search).get("token");
if (given !== null) {
  if (/^[\w-]+$/.test(given)) store(given);
  history.replaceState(null, "", location.pathname);
}

// Gives whether a token was entered. It can be declined only if the site can be read without it.
export function askForToken(isForReading) {
  const need = `${isForReading ? "Seeing" : "Changing"} this site needs its token.`;
  write($("token-why"), token ? "The server refused this browser's token." : need);
  $("token-cancel").hidden = isForReading;
  asking ??= new Promise((resolve) => {
    const form = $("token-form");
    const end = (isGiven) => {
      form.hidden = true;
      form.reset();
      $("step").onclose = null;
      asking = null;
      resolve(isGiven);
    };
    ($("step").open ? $("step") : $("top")).append(form); // nothing outside a dialog can be used
    form.hidden = false;
    $("token").focus({ preventScroll: true });
    $("token-cancel").onclick = $("step").onclose = () => end(false);
    form.onsubmit = async (event) => {
      event.preventDefault();
      store($("token").value.trim());
      // This sets the cookie, which a reload and the floor plan go by.
      await fetch(`./?token=${token}`).catch(() => {});
      end(true);
    };
  });
  return asking;
}
