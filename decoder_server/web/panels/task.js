// The built-in tasks: the subject's screen, starting and ending one, and how the last one went.

import { onPress } from "../actions.js";
import { request } from "../api.js";
import { $, setText } from "../dom.js";
import { count, joined, whole } from "../format.js";
import { changed, onChange, state } from "../store.js";
import { chosenValues, drawerTitle, lazyFields } from "./fields.js";
import { readScores, scoreLine } from "./scores.js";

// The options that not every task has.
const APPLIES = {
  cells: ({ kind }) => kind === "grid",
  distance: ({ kind }) => kind === "center-out",
  back: ({ kind }) => kind === "center-out",
  radius: ({ kind }) => kind !== "grid",
  dims: ({ kind }) => kind !== "grid",
  dwell_s: ({ select }) => select === "dwell",
};

const [kind, select, button] = [$("#task-kind"), $("#task-select"), $("#task-button")];
const options = lazyFields($("#task-options"), "NewTask", ["kind", "select", "record"], changed);
const kindName = (value) => $(`option[value="${value}"]`, kind).text;

let running = null; // the task as it was last shown
let result = "";
let suited = null; // what the menus were last set for

// A window of its own can be dragged to the subject's display, and it inherits the token.
$("#open-screen").onclick = (event) => {
  if (open("/screen", "screen", "popup,width=960,height=720")) event.preventDefault();
};

onPress(button, () => {
  if (state.status.task) return request("DELETE", "/v1/tasks/current");
  const body = { ...chosenValues(options), kind: kind.value, select: select.value, record: true };
  return request("POST", "/v1/tasks", body);
});

for (const menu of [kind, select]) menu.addEventListener("change", changed);

/** A decoder with a click is meant to click, and the grid has only two dimensions. */
function suitDecoder({ click, dims }) {
  const needs = `${Boolean(click)} ${dims}`;
  if (needs === suited) return;
  suited = needs;
  select.value = click ? "click" : "dwell";
  if (dims !== 2 && kind.value === "grid") kind.value = "center-out";
}

async function score({ block, options }) {
  const show = (text) => (result = `${kindName(options.kind)}: ${text}`);
  show("scoring…");
  try {
    const scores = await readScores(block);
    show(scores ? scoreLine(scores) : "not scored");
  } catch (error) {
    show(error.message);
  }
  changed();
}

function progress({ state, options, trials_done, hits }) {
  const done = options.trials
    ? `${whole(trials_done)} of ${count(options.trials, "trial")}`
    : count(trials_done, "trial");
  const paused = state === "paused" && "paused";
  return `${kindName(options.kind)}: ${joined(paused, done, count(hits, "hit"))}`;
}

onChange(() => {
  if (!state.status) return;
  const { task, calibration } = state.status;
  if (running && running.id !== task?.id) {
    result = "";
    if (running.block) score(running);
  }
  running = task;

  if (task) [kind.value, select.value] = [task.options.kind, task.options.select];
  else if (state.active) suitDecoder(state.active);
  kind.disabled = select.disabled = Boolean(task);
  for (const { name, element } of options) {
    element.hidden = APPLIES[name]?.({ kind: kind.value, select: select.value }) === false;
  }
  setText($("#task-options summary"), drawerTitle("Task options", options));

  setText(button, task ? "End task" : "Start task");
  button.disabled = calibration?.state === "running";
  button.classList.toggle("primary", state.nextStep === "task");
  setText($("#task-warning"), task?.warning ?? "");
  setText($("#task-news"), task ? progress(task) : result);
});
