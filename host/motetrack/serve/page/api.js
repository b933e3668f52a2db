// Requests to the server.
import { askForToken, token } from "./token.js";

export const changes = new EventTarget();
let queue = Promise.resolve();

export function request(path, options = {}) {
  const headers = { ...(token && { authorization: `Bearer ${token}` }), ...options.headers };
  return fetch(path, { ...options, headers });
}

// Gives the answer, which has `error` if there was one.
async function ask(path, options) {
  let response;
  try {
    response = await request(path, options);
    return { ...(await response.json()), status: response.status };
  } catch {
    const error = response?.ok === false ? `The server failed (${response.status}).` : "The server did not answer.";
    return { error, status: response?.status };
  }
}

export function read(path, query) {
  return ask(query ? `${path}?${new URLSearchParams(query)}` : path, { signal: AbortSignal.timeout(30_000) });
}

// One at a time, so that an edit is in the draft before the draft is sent.
export function send(method, path, body) {
  const options = { method, headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
  queue = queue.then(async () => {
    let answer = await ask(path, options);
    while (answer.status === 401) {
      if (!(await askForToken(false))) return { error: "Nothing was changed: that needs the token." };
      answer = await ask(path, options);
    }
    changes.dispatchEvent(new Event("change"));
    return answer;
  });
  return queue;
}

export const settled = () => queue;

export function dropEdit({ key, node }) {
  return send("DELETE", `draft?${new URLSearchParams(node === null ? { key } : { key, node })}`);
}
