// What the subject reads: a cue and a score beside the stage, and a curtain when nothing runs.

import { $, setText } from "../dom.js";
import { count } from "../format.js";
import { option } from "./tools.js";

const CURTAINS = {
  lost: ["Connection lost", "The cursor cannot be shown. Reconnecting…", "bad"],
  locked: ["", "", ""],
  stopped: ["Stopped", "The cursor is switched off. You can relax.", "bad"],
  restarting: ["Paused", "The decoder is restarting.", "warn"],
  silent: ["Paused", "No signal is arriving.", "warn"],
  late: ["Paused", "The signal is arriving late.", "warn"],
  ready: ["Ready", "The next task will appear here.", ""],
};

function curtainFor({ scene, state, step }) {
  if (state === "stopped" || state === "restarting") return CURTAINS[state];
  if (!scene && !step) return CURTAINS.ready;
  if (state === "stalled" || state === "waiting") return CURTAINS.silent;
  return CURTAINS[scene?.paused] ?? null;
}

function cueFor({ scene, cue }) {
  if (option("mouse") && scene && !scene.waiting && scene.assist < 1) {
    const select = scene.select === "click" ? "Click on the target." : "Hold it on the target.";
    return `Your mouse drives the neurons, and they drive the cursor. ${select}`;
  }
  if (cue || !scene) return cue ?? "";
  if (scene.assist >= 1) return "Watch the cursor, and imagine that you are moving it.";
  return `Move to the target, and ${scene.select === "click" ? "click" : "hold"}.`;
}

/** `link` is "live", with the newest frame, or else "lost" or "locked". */
export function showWords(link, frame) {
  const curtain = link === "live" ? curtainFor(frame) : CURTAINS[link];
  const [title, text, tone] = curtain ?? ["", "", ""];
  if ($("#curtain").hidden !== !curtain) $("#curtain").hidden = !curtain;
  if ($("#curtain").className !== tone) $("#curtain").className = tone;
  setText($("#curtain h1"), title);
  setText($("#curtain p"), text);
  setText($("#cue"), curtain ? "" : cueFor(frame));
  const isScored = !curtain && frame.scene && !frame.step;
  setText($("#score"), isScored ? count(frame.scene.hits, "hit") : "");
}
