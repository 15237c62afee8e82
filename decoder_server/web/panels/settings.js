// Gain, assist, the click threshold and recentering under the workspace, and the rest in a drawer.

import { attempt, changeSettings, onPress } from "../actions.js";
import { request } from "../api.js";
import { $, follow, setText } from "../dom.js";
import { fixed } from "../format.js";
import { changed, onChange, state } from "../store.js";
import { lazyFields } from "./fields.js";

const SLIDERS = ["gain", "assist", "click_threshold"];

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

for (const name of SLIDERS) {
  const [slider, box] = [$(`#${name}-slider`), $(`#${name}`)];
  function read() {
    if (box.value !== "") return box.valueAsNumber;
    if (name === "click_threshold") return null; // the decoder's own
    throw new Error(`The ${name} takes a number.`);
  }
  // While the slider is held, the box shows what letting go will send.
  const shown = (value) => (slider.matches(":active") ? slider.value : value);
  slider.addEventListener("input", () => (box.value = slider.value));
  bind({ name, input: slider, read: () => slider.valueAsNumber });
  bind({ name, input: box, read, shown });
}

lazyFields($("#settings"), "Settings", [...SLIDERS, "stop"], (fields) => {
  for (const { input } of fields) $("option[value='']", input)?.remove();
  fields.forEach(bind);
  changed();
});

onPress($("#recenter"), () => request("POST", "/v1/trajectory/reset"));
onPress($("#own-threshold"), () => changeSettings({ click_threshold: null }));

onChange(() => {
  const { settings, status } = state;
  if (!settings) return;
  const click = state.active?.click;
  const threshold = settings.click_threshold ?? Number(click?.threshold.toFixed(3) ?? 0.5);
  for (const show of followers) show({ ...settings, click_threshold: threshold });
  $("#click-setting").hidden = !click;
  $("#own-threshold").disabled = settings.click_threshold === null;
  const ramping = settings.assist && settings.assist_ramp_trials;
  setText($("#assist-now"), ramping ? `now ${fixed(status.assist, 2)}` : "");
});
