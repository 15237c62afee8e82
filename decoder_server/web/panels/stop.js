// The stop switch: the button, and Esc anywhere in the page.

import { say, warn } from "../actions.js";
import { request } from "../api.js";
import { $ } from "../dom.js";
import { tell } from "../feed.js";
import { state } from "../store.js";

const CONFIRM_MS = 1500;

const doubt = (reason) => warn(`The output may still be running. ${reason}`, "bad");

/**
 * It only ever stops, so pressing twice is safe. It goes two ways at once. A request works while
 * the feed is down. The feed works while downloads and uploads fill the browser's six connections.
 */
async function stop() {
  if (state.link === "locked" || state.frame?.read_only) return;
  tell({ stop: true });
  const queued = new AbortController();
  const check = setInterval(() => {
    // Left in the browser's queue, the request could undo a later resume.
    if (state.link === "live" && state.status.state === "stopped") queued.abort();
    else doubt("The server has not confirmed the stop.");
  }, CONFIRM_MS);
  try {
    await request("PATCH", "/v1/settings", { stop: true }, { signal: queued.signal });
    say();
  } catch (error) {
    if (queued.signal.aborted) say();
    else doubt(error.message);
  }
  clearInterval(check);
}

$("#stop").addEventListener("click", stop);
addEventListener("keydown", (event) => event.key === "Escape" && !event.repeat && stop(), true);
