// The subject's screen: joins the feed of scenes to the stage, the words and the feedback.

import { $ } from "../dom.js";
import { openFeed } from "../feed.js";
import { Feedback } from "./feedback.js";
import { Glide } from "./glide.js";
import { followMouse } from "./mouse.js";
import { play } from "./sound.js";
import { Stage } from "./stage.js";
import { option } from "./tools.js";
import { showWords } from "./words.js";

const SILENT_MS = 1000; // the server sends at least four frames a second

const stage = new Stage($("#stage"), wake);
const glide = new Glide();
const feedback = new Feedback(play);
let scene = null;
let isRunning = false; // whether bins are moving the cursor
let frameDue = null;
let stimulus = null; // what the photodiode patch last answered to

function wake() {
  frameDue ??= requestAnimationFrame(draw);
}

function draw() {
  frameDue = null;
  const now = performance.now();
  const cursor = scene && (isRunning ? glide.at(now) : scene.position);
  const flashes = feedback.at(now);
  stage.draw(scene, cursor, flashes);
  flipPatch();
  stage.canvas.dataset.seq = scene?.seq ?? ""; // for whoever times the screen
  if ((scene && isRunning) || flashes.length) wake();
}

/** In the very frame that shows a target, and that says go, so that a photodiode can time it. */
function flipPatch() {
  const shown = scene?.target ? `${scene.trial} ${scene.phase}` : null;
  if (shown && shown !== stimulus) $("#patch").classList.toggle("lit");
  stimulus = shown;
}

function onFrame(frame, isFirst) {
  const now = performance.now();
  if (frame.scene && (frame.scene.seq !== scene?.seq || isFirst)) {
    glide.take(frame.scene, now);
    if (scene && !isFirst) feedback.take(scene, frame.scene, now);
  }
  scene = frame.scene;
  isRunning = frame.state === "decoding" && !scene?.paused;
  showWords("live", frame);
  wake();
}

function onDown(link) {
  // An old cursor must not pass for a live one.
  scene = null;
  showWords(link);
  wake();
}

openFeed("/v1/scenes", { onFrame, onDown, silentMs: SILENT_MS });
if (option("mouse")) followMouse(stage);
