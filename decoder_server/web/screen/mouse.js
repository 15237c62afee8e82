// In `demo --mouse` the visitor is the subject: their mouse is what the simulated neurons want.

import { openSocket } from "../feed.js";

const RETRY_MS = 2000;

export function followMouse(stage) {
  const mouse = { position: null, down: false };
  let socket = null;

  function send() {
    if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify(mouse));
  }

  function connect() {
    socket = openSocket("/demo/mouse");
    socket.onopen = send;
    socket.onclose = () => setTimeout(connect, RETRY_MS);
  }

  function take(event) {
    const isGone = event.type === "pointerleave";
    mouse.position = isGone ? null : stage.positionOf(event);
    mouse.down = !isGone && Boolean(event.buttons & 1);
    send();
  }

  connect();
  document.body.classList.add("mouse");
  for (const type of ["pointermove", "pointerdown", "pointerup", "pointerleave"]) {
    document.body.addEventListener(type, take);
  }
}
