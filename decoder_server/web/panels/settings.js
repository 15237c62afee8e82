// Gain, assist and recentering under the workspace, and every other setting in a drawer.

import { attempt, changeSettings, onPress } from "../actions.js";
import { request } from "../api.js";
import { $, follow, setText } from "../dom.js";
import { fixed } from "../format.js";
import { changed, onChange, state } from "../store.js";
import { lazyFields } from "./fields.js";

const followers = [];
let sent = Promise.resolve();

function bind({ name, input, read, shown = String }) {
  function commit() {
    return attempt(() => {
      const changes = { [name]: read() };
      // One after another, so that a held arrow key ends on its last value.
      return (sent = sent.catch(() => {}).then(() => changeSettings(changes)));
    });
  }
  const show = follow(input, commit);
  followers.push((settings) => show(shown(settings[name])));
}

for (const name of ["gain", "assist"]) {
  const [slider, box] = [$(`#${name}-slider`), $(`#${name}`)];
  function read() {
    if (box.value === "") throw new Error(`The ${name} takes a number.`);
    return box.valueAsNumber;
  }
  // While the slider is held, the box shows what letting go will send.
  const shown = (value) => (slider.matches(":active") ? slider.value : value);
  slider.addEventListener("input", () => (box.value = slider.value));
  bind({ name, input: slider, read: () => slider.valueAsNumber });
  bind({ name, input: box, read, shown });
}

lazyFields($("#settings"), "Settings", ["gain", "assist", "stop"], (fields) => {
  for (const { input } of fields) $("option[value='']", input)?.remove();
  fields.forEach(bind);
  changed();
});

onPress($("#recenter"), () => request("POST", "/v1/trajectory/reset"));

onChange(() => {
  const { settings, status } = state;
  if (!settings) return;
  for (const show of followers) show(settings);
  const ramping = settings.assist && settings.assist_ramp_trials;
  setText($("#assist-now"), ramping ? `now ${fixed(status.assist, 2)}` : "");
});
