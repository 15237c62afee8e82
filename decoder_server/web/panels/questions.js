// A small form for what a file cannot say about itself. Nothing in it is chosen for the user.

import { onPress } from "../actions.js";
import { $, make, setText } from "../dom.js";

const form = $("#questions");

let asked = null; // {answers: [() => options], proceed}

/** Options, with those of `more` on top. `map` is merged key by key. */
export const merged = (options, more) => ({
  ...options,
  ...more,
  map: { ...options.map, ...more.map },
});

function answerField({ option, field, text, kind, choices }) {
  const isChoice = kind === "choice";
  const input = isChoice
    ? make(
        "select",
        {},
        new Option("Choose…", ""),
        ...choices.map((c, i) => new Option(c.label, i)),
      )
    : make("input", { type: kind, step: "any", autocomplete: "off" });
  function read() {
    if (!input.value) return {};
    if (isChoice) return choices[input.value].options;
    const value = kind === "number" ? input.valueAsNumber : input.value.trim();
    return field ? { map: { [field]: value } } : { [option]: value };
  }
  return { element: make("label", {}, make("span", {}, text), input), input, read };
}

/**
 * `questions` and `arrays` are as in a refused upload. `proceed(options, files)` gets the answers,
 * and any files that were added.
 */
export function ask({ title, questions, arrays = [], takesFiles = false }, proceed) {
  const answers = questions.map(answerField);
  asked = { answers, proceed };
  form.reset();
  setText($("h2", form), title);
  $("#answers").replaceChildren(...answers.map(({ element }) => element));
  $("#arrays ul").replaceChildren(...arrays.map((line) => make("li", {}, line)));
  $("#arrays").hidden = !arrays.length;
  $("#more-files").hidden = !takesFiles;
  form.hidden = false;
  answers[0].input.focus();
}

export function closeQuestions() {
  form.hidden = true;
  asked = null;
}

// The form stays until the file is read, so that a refused answer can be mended.
onPress($("#answer"), () => {
  const options = asked.answers.map(({ read }) => read()).reduce(merged, {});
  return asked.proceed(options, [...$("#more-files input").files]);
});
$("#no-answer").onclick = closeQuestions;
