// A page's feed: one WebSocket, watched, and opened again for as long as the page is.

import { address, get, hasToken, setToken, takeTokenFromAddress } from "./api.js";
import { $ } from "./dom.js";

const RETRY_MS = 1000;
const TICK_MS = 250;
const PROBE_MS = 5000;

let socket = null;

export const openSocket = (path) => new WebSocket(address(path).replace(/^http/, "ws"));

/** Send a message up the feed, if it is open. */
export function tell(message) {
  if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify(message));
}

/**
 * Calls `onFrame(frame, isFirst)` for each frame, and `onDown("lost" | "locked")` when there are
 * none. A pulled cable closes no socket, so `silentMs` without a frame counts as lost.
 * The page's #sign-in form asks for a token when one is needed.
 */
export function openFeed(path, { onFrame, onDown, silentMs }) {
  let attempt = new AbortController();

  async function connect() {
    attempt.abort();
    const { signal } = (attempt = new AbortController());
    try {
      // A refused WebSocket does not say why, so ask over HTTP first.
      await get("/v1/settings", AbortSignal.timeout(PROBE_MS));
      $("#sign-in").hidden = true;
      if (!signal.aborted) await listen(path, onFrame, silentMs, signal);
    } catch (error) {
      if (error.status === 401 && !signal.aborted) {
        onDown("locked");
        return askForToken();
      }
    }
    if (signal.aborted) return;
    onDown("lost");
    setTimeout(() => signal.aborted || connect(), RETRY_MS);
  }

  addEventListener("hashchange", () => takeTokenFromAddress() && connect());
  $("#sign-in").addEventListener("submit", (event) => {
    event.preventDefault();
    setToken($("#token").value);
    $("#token").value = "";
    connect();
  });
  takeTokenFromAddress();
  connect();
}

function askForToken() {
  $("#sign-in").hidden = false;
  $("#token-refused").hidden = !hasToken();
  $("#token").focus();
}

/** Resolves when the socket closes, falls silent or is no longer wanted. */
function listen(path, onFrame, silentMs, signal) {
  const opened = (socket = openSocket(path));
  let frames = 0;
  let ticksLeft = PROBE_MS / TICK_MS;
  opened.onmessage = (event) => {
    ticksLeft = silentMs / TICK_MS;
    onFrame(JSON.parse(event.data), frames++ === 0);
  };
  return new Promise((resolve) => {
    // Ticks are counted, not the time, so that a page that was busy does not blame the server.
    const watchdog = setInterval(() => --ticksLeft < 0 && end(), TICK_MS);
    function end() {
      clearInterval(watchdog);
      opened.onmessage = opened.onclose = null;
      opened.close();
      resolve();
    }
    opened.onclose = end;
    signal.addEventListener("abort", end);
  });
}
