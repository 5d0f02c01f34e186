// What the server last said, what the user is looking at, and the way from one to the other.

import { document, say } from "./dom.js";

/** The server's last answer, as `editor/session.py` makes it. */
export const state = {};

/** What is shown. It lives in the address too, so that a reload comes back to it. */
export const shown = { part: 0, table: [], today: false, points: true };
try {
  const { part, table, today, points } = JSON.parse(decodeURIComponent(location.hash.slice(1)));
  Object.assign(shown, { part: part | 0, table: table.map(String), today, points });
} catch {
  // A new visit starts at the most important table.
}

const listeners = [];
export const onAnswer = (listener) => listeners.push(listener);

export function redraw() {
  globalThis.history.replaceState(null, "", `#${encodeURIComponent(JSON.stringify(shown))}`);
  for (const listener of listeners) listener();
}

let queue = Promise.resolve(), waiting = 0;
export const isBusy = () => waiting > 0;

/** Commands take turns, so that keys pressed ahead act on what the earlier ones left. */
export function inTurn(command) {
  waiting += 1;
  document.body.classList.add("busy");
  queue = queue.then(command).catch((error) => say(error.message, true)).finally(() => {
    waiting -= 1;
    document.body.classList.toggle("busy", waiting > 0);
  });
  return queue;
}

async function post(content) {
  const response = await fetch("state", { method: "POST", body: JSON.stringify(content) })
    .catch(() => {
      throw new Error("The editor has stopped. Run `ratecraft edit` again: your edits are kept.");
    });
  if (response.ok) return response.json();
  const fault = "That failed, and the terminal says why. Your edits are kept.";
  throw new Error(response.status === 400 ? (await response.json()).error : fault);
}

/** Whether it was done. */
export async function ask(request = {}) {
  const { part, table, today } = shown;
  const answer = await post({ part, table, today, revision: state.revision, ...request });
  Object.assign(state, { error: null }, answer);
  Object.assign(shown, { part: state.part, table: state.view.table });
  redraw();
  say([state.error, ...state.news].filter(Boolean).join(" "), Boolean(state.error));
  return !state.error;
}

export function show(changes) {
  Object.assign(shown, changes);
  return ask();
}
