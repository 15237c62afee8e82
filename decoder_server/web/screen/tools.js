// The screen's options. They live in the address, so a bookmark or a kiosk keeps them.

import { $, setText } from "../dom.js";
import { allowSound, canPlay } from "./sound.js";

const IDLE_MS = 3000;

let idleDue = null;

export const option = (name) => new URLSearchParams(location.search).get(name) === "1";

function toggle(name) {
  const url = new URL(location.href);
  if (option(name)) url.searchParams.delete(name);
  else url.searchParams.set(name, "1");
  history.replaceState(null, "", url);
}

function apply() {
  allowSound(option("sound"));
  const isMuted = option("sound") && !canPlay();
  setText($("#sound"), isMuted ? "Click to allow sound" : "Sound");
  $("#sound").ariaPressed = String(canPlay());
  $("#photodiode").ariaPressed = String(option("photodiode"));
  $("#patch").hidden = !option("photodiode");
}

function toggleFullScreen() {
  const asked = document.fullscreenElement
    ? document.exitFullscreen()
    : document.documentElement.requestFullscreen();
  asked.catch(() => {}); // a frame may be denied it
}

/** The buttons and the mouse pointer show only while someone is at the mouse. */
function showTools() {
  document.body.classList.remove("idle");
  clearTimeout(idleDue);
  idleDue = setTimeout(() => document.body.classList.add("idle"), IDLE_MS);
}

/** The subject touches no key, so the display would go to sleep in mid-task. */
function stayAwake() {
  if (!document.hidden) navigator.wakeLock?.request().catch(() => {});
}

$("#sound").onclick = () => option("sound") === canPlay() && toggle("sound");
$("#photodiode").onclick = () => toggle("photodiode");
$("#full-screen").onclick = toggleFullScreen;
addEventListener("click", apply);
addEventListener("pointermove", showTools);
addEventListener("pointerdown", showTools);
addEventListener("keydown", ({ key, target, ctrlKey, metaKey }) => {
  if (key === "f" && !ctrlKey && !metaKey && target.tagName !== "INPUT") toggleFullScreen();
});
document.addEventListener("visibilitychange", stayAwake);
document.addEventListener("fullscreenchange", () => {
  setText($("#full-screen"), document.fullscreenElement ? "Leave full screen" : "Full screen");
});

apply();
showTools();
stayAwake();
