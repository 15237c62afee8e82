// The live feed: one WebSocket, watched, and opened again for as long as the page is.

import { address, get } from "./api.js";

const RATE_HZ = 30;
const RETRY_MS = 1000;
const SILENT_TICKS = 3; // of a second each; a pulled cable closes no socket
const PROBE_MS = 5000;

/**
 * Calls `onFrame(frame, isFirst)` for each frame, and `onDown("lost" | "locked")` when there are
 * none. Returns a function that starts again at once, as after a new token.
 */
export function openFeed(onFrame, onDown) {
  let attempt = new AbortController();

  async function connect() {
    attempt.abort();
    const { signal } = (attempt = new AbortController());
    try {
      // A refused WebSocket does not say why, so ask over HTTP first.
      await get("/v1/settings", AbortSignal.timeout(PROBE_MS));
      if (!signal.aborted) await listen(onFrame, signal);
    } catch (error) {
      if (error.status === 401 && !signal.aborted) return onDown("locked");
    }
    if (signal.aborted) return;
    onDown("lost");
    setTimeout(() => signal.aborted || connect(), RETRY_MS);
  }

  connect();
  return connect;
}

/** Resolves when the socket closes, falls silent or is no longer wanted. */
function listen(onFrame, signal) {
  const url = address(`/v1/live?rate_hz=${RATE_HZ}&rates=true`).replace(/^http/, "ws");
  const socket = new WebSocket(url);
  let frames = 0;
  let silentTicks = 0;
  socket.onmessage = (event) => {
    silentTicks = 0;
    onFrame(JSON.parse(event.data), frames++ === 0);
  };
  return new Promise((resolve) => {
    // Ticks are counted, not the time, so that a page that was busy does not blame the server.
    const watchdog = setInterval(() => ++silentTicks > SILENT_TICKS && end(), 1000);
    function end() {
      clearInterval(watchdog);
      socket.onmessage = socket.onclose = null;
      socket.close();
      resolve();
    }
    socket.onclose = end;
    signal.addEventListener("abort", end);
  });
}
