// The guided calibration: one button, the step that it has reached, and how it ended.

import { onPress } from "../actions.js";
import { request } from "../api.js";
import { $, keyedList, make, setText } from "../dom.js";
import { onChange, state } from "../store.js";
import { offerPriors } from "./choices.js";
import { chosenValues, drawerTitle, lazyFields } from "./fields.js";

const [button, prior] = [$("#calibrate"), $("#calibration-prior")];
const options = lazyFields($("#calibration-options"), "NewCalibration", ["click", "prior"]);

const stepName = (step) =>
  step === "refit" ? "ReFIT" : step[0].toUpperCase() + step.slice(1).replaceAll("-", " ");

const showSteps = keyedList($("#calibration-steps"), ({ id }) => {
  const element = make("li", {}, stepName(id));
  function update({ isDone, isNow }) {
    element.classList.toggle("done", isDone);
    element.ariaCurrent = isNow ? "step" : null;
  }
  return { element, update };
});

onPress(button, () => {
  const { calibration } = state.status;
  if (calibration?.state === "running") {
    return request("DELETE", `/v1/calibrations/${calibration.id}`);
  }
  const asked = { click: $("#calibration-click").checked, prior: prior.value || null };
  return request("POST", "/v1/calibrations", { ...chosenValues(options), ...asked });
});

onChange(() => {
  if (!state.status) return;
  const { calibration, task } = state.status;
  const isRunning = calibration?.state === "running";
  offerPriors(prior);
  setText($("#calibration-options summary"), drawerTitle("Calibration options", options));
  setText(button, isRunning ? "Cancel" : "Calibrate");
  button.disabled = Boolean(task);
  button.classList.toggle("primary", state.nextStep === "calibrate");
  $("#calibration-choices").hidden = $("#calibration-options").hidden = isRunning;
  $("#calibrating").hidden = !isRunning;
  // A failure has a notice of its own, with what to try.
  const isTold = calibration && calibration.state !== "failed";
  setText($("#calibration-news"), isTold ? calibration.message : "");
  $("#calibration-notes").hidden = !calibration?.notes.length;
  setText($("#calibration-notes p"), calibration?.notes.join("\n") ?? "");
  if (!isRunning) return;
  const at = calibration.steps.indexOf(calibration.step);
  showSteps(calibration.steps.map((id, i) => ({ id, isDone: i < at, isNow: i === at })));
  $("#calibrating progress").value = calibration.progress;
});
