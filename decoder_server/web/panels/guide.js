// What to do next: the welcome for an empty server, and the step that the day has reached.

import { $, setText } from "../dom.js";
import { onChange, state } from "../store.js";

const DEFAULT_ADDRESSES = ["tcp://127.0.0.1:5560", "tcp://127.0.0.1:5561"];

/** [the step to mark, the advice], or nothing once the subject is in control. */
export function advice({ status, blocks, decoders, ticked }) {
  if (status.decoder) {
    if (status.state === "waiting") return [null, "Start your rig, or replay a block."];
    if (status.assist === 1) return [null, "Lower the assist to hand the cursor to the subject."];
    return [];
  }
  if (status.collecting) {
    return ["blocks", "Finish the block once every target has about five trials."];
  }
  if (decoders.length) return ["decoders", "Activate a decoder."];
  if (ticked.size) return ["fit", "Fit a decoder to the ticked blocks."];
  if (blocks.some((block) => block.bins && !block.collecting)) {
    return ["blocks", "Tick the blocks to fit a decoder to."];
  }
  if (!status.streaming) return ["blocks", status.channels && "Start your rig, or upload a block."];
  const still = !state.recent.hasHand && !status.assist;
  const assist = " If the subject cannot move, first set the assist to 1.";
  return ["blocks", `Collect a block while the task runs.${still ? assist : ""}`];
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
  return ["decoder-server simulate", ...options].join(" ");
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
  for (const step of ["blocks", "fit", "decoders"]) {
    $(`#step-${step}`).classList.toggle("next", step === state.nextStep);
  }
});
