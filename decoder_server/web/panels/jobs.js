// Long work, whoever started it, with its progress and a way to cancel it.

import { onPress } from "../actions.js";
import { request } from "../api.js";
import { $, keyedList, make, setText } from "../dom.js";
import { onChange, state } from "../store.js";

const TITLES = {
  fit: "Fitting",
  compare: "Comparing",
  refit: "Refitting",
  realign: "Realigning",
  tune: "Tuning",
  mask: "Masking",
  import: "Importing",
  upload: "Reading",
  export: "Exporting",
  analysis: "Analysing",
  report: "Making a report",
};

const show = keyedList($("#jobs"), ({ id, kind }) => {
  const title = TITLES[kind] ?? kind;
  const [step, bar] = [make("p.note"), make("progress", { ariaLabel: title })];
  const cancel = onPress(make("button.plain.control", {}, "Cancel"), () =>
    request("DELETE", `/v1/jobs/${id}`),
  );
  const header = make("header", {}, make("h2", {}, title), step, cancel);
  function update(job) {
    setText(step, job.step);
    bar.value = job.progress;
  }
  return { element: make("li.card", {}, header, bar), update };
});

// SmoothBatch has a notice of its own, and its steps would only flicker here.
onChange(() => show(state.status?.jobs.filter(({ kind }) => kind !== "smoothbatch") ?? []));
