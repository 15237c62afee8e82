// New blocks: collected from the stream, with trials per target as they come, or uploaded.

import { attemptWith, onPress, say } from "../actions.js";
import { request, runJob } from "../api.js";
import { $, keyedList, make, setText } from "../dom.js";
import { blockLength, blockName, count, joined, point } from "../format.js";
import { targetColour } from "../recent.js";
import { onChange, state } from "../store.js";
import { chosenValues, lazyFields } from "./fields.js";

const [name, button, picker] = [$("#block-name"), $("#collect-button"), $("#block-file")];
const uploadOptions = lazyFields($("#upload-options"), "Upload", ["file", "name"]);

const openBlock = () => state.blocks.find((block) => block.collecting && block.origin === "live");

onPress(button, async () => {
  if (openBlock()) {
    const block = await request("POST", `/v1/blocks/${openBlock().id}/stop`);
    return `Saved ${blockName(block)}, with ${count(block.trials, "trial")}.`;
  }
  await request("POST", "/v1/blocks", { name: name.value.trim() });
  name.value = "";
});

for (const opener of [$("#upload"), $("#welcome-upload")]) opener.onclick = () => picker.click();

picker.addEventListener("change", () => {
  const files = [...picker.files];
  picker.value = ""; // so that the same file can be chosen again, with other options
  if (files.length) attemptWith($("#upload"), () => upload(files));
});

async function upload(files) {
  const form = new FormData();
  for (const file of files) form.append("file", file);
  for (const [key, value] of Object.entries(chosenValues(uploadOptions))) {
    for (const part of [value].flat()) form.append(key, part);
  }
  say(`Uploading ${files[0].name}…`);
  try {
    const block = await runJob("/v1/blocks/upload", form);
    if (!block) return "Cancelled. Nothing was kept.";
    // Options describe one file. Left set, `rates` would silently rescale the next.
    $("#upload-options form").reset();
    $("#upload-options").open = false;
    return `Read ${blockName(block)}: ${count(block.channels, "channel")}.`;
  } catch (error) {
    // The reader names the command line's option, and the same one is in the drawer.
    if (error.message.includes("--")) $("#upload-options").open = true;
    throw error;
  }
}

const showTally = keyedList($("#tally"), ({ target, label }) => {
  const [title, trials] = [make("span.key.dot.clipped", {}, label ?? point(target)), make("b")];
  title.style.setProperty("--swatch", `var(--${targetColour(target ?? label)})`);
  const update = (goal) => setText(trials, String(goal.trials));
  return { element: make("li", {}, title, trials), update };
});

onChange(() => {
  const block = state.status?.collecting;
  const open = Boolean(openBlock());
  setText(button, open ? "Finish block" : "Collect a block");
  const isNext = state.nextStep === "blocks" && Boolean(state.status.streaming);
  button.classList.toggle("primary", open || isNext);
  name.disabled = open;
  name.placeholder = open ? blockName(openBlock()) : "Name (optional)";
  $("#collecting").hidden = !block;
  if (!block) return showTally([]);
  const progress = joined("Collecting", blockLength(block), count(block.trials, "trial"));
  setText($("#collected"), block.bins ? progress : "Collecting, but no bins have come yet");
  showTally(block.targets.map((goal) => ({ ...goal, id: `${goal.target} ${goal.label}` })));
});
