// What to do next: the welcome for an empty server, and the step that the day has reached.

import { $, setText } from "../dom.js";
import { onChange, state } from "../store.js";

const DEFAULT_ADDRESSES = ["tcp://127.0.0.1:5560", "tcp://127.0.0.1:5561"];
const STEPS = ["calibrate", "task", "blocks", "fit", "decoders"];

/** Whether trials are coming from a task program of the lab's own. */
const hasOwnTask = ({ status, frame }) =>
  status.streaming && !status.task && frame.task.trial != null;

/** [the step to mark, the advice], or less where there is none. */
export function advice(state) {
  const { status, blocks, decoders, ticked } = state;
  if (status.calibration?.state === "running") return [];
  if (status.decoder) return adviceInControl(state);
  if (status.task) return [];
  if (status.collecting) {
    return ["blocks", "Finish the block once every target has about five trials."];
  }
  if (status.streaming && !hasOwnTask(state)) {
    return ["calibrate", "Open the screen in front of the subject, then press Calibrate."];
  }
  if (decoders.length) return ["decoders", "Activate a decoder."];
  if (ticked.size) return ["fit", "Fit a decoder to the ticked blocks."];
  if (blocks.some((block) => block.bins && !block.collecting)) {
    return ["blocks", "Tick the blocks to fit a decoder to."];
  }
  if (!status.streaming) return [null, status.channels && "Start your rig, or upload a block."];
  const still = !state.recent.hasHand && !status.assist;
  const assist = " If the subject cannot move, first set the assist to 1.";
  return ["blocks", `Collect a block while the task runs.${still ? assist : ""}`];
}

function adviceInControl(state) {
  const { status } = state;
  if (status.state === "waiting") return [null, "Start your rig, or replay a block."];
  if (status.assist === 1) return [null, "Lower the assist to hand the cursor to the subject."];
  return status.task || hasOwnTask(state) || status.replay ? [] : ["task"];
}

/** A bound address, as a program on the server's machine would call it. */
const reachable = (address) => address.replace(/\/\/(0\.0\.0\.0|\*):/, "//127.0.0.1:");

function simulateCommand({ listen, publish }) {
  const options = [
    ["--to", listen],
    ["--from", publish],
  ]
    .filter(([, address]) => !DEFAULT_ADDRESSES.includes(reachable(address)))
    .map(([option, address]) => `${option} ${reachable(address)}`);
  return ["decoder-server simulate --follow", ...options].join(" ");
}

onChange(() => {
  const { status } = state;
  if (!status) return;
  const empty = !status.channels && !status.decoder;
  $("#welcome").hidden = !empty;
  $("#plots").hidden = empty;
  setText($("#listen"), status.listen);
  setText($("#publish"), status.publish);
  setText($("#simulate"), simulateCommand(status));

  [state.nextStep] = advice(state);
  for (const step of STEPS) {
    $(`#step-${step}`).classList.toggle("next", step === state.nextStep);
  }
});
