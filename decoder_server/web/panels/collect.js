// Collecting a block from the stream, with trials per target as they come.

import { onPress } from "../actions.js";
import { request } from "../api.js";
import { $, keyedList, make, setText } from "../dom.js";
import { blockLength, blockName, count, joined, point } from "../format.js";
import { targetColour } from "../recent.js";
import { onChange, state } from "../store.js";

const [name, button] = [$("#block-name"), $("#collect-button")];

const openBlock = () => state.blocks.find((block) => block.collecting && block.origin === "live");

onPress(button, async () => {
  if (openBlock()) {
    const block = await request("POST", `/v1/blocks/${openBlock().id}/stop`);
    return `Saved ${blockName(block)}, with ${count(block.trials, "trial")}.`;
  }
  await request("POST", "/v1/blocks", { name: name.value.trim() });
  name.value = "";
});

const showTally = keyedList($("#tally"), ({ target, label }) => {
  const [title, trials] = [make("span.key.dot.clipped", {}, label ?? point(target)), make("b")];
  title.style.setProperty("--swatch", `var(--${targetColour(target ?? label)})`);
  const update = (goal) => setText(trials, String(goal.trials));
  return { element: make("li", {}, title, trials), update };
});

onChange(() => {
  const { collecting: block, streaming } = state.status ?? {};
  const open = Boolean(openBlock());
  setText(button, open ? "Finish block" : "Collect a block");
  button.classList.toggle("primary", open || (state.nextStep === "blocks" && streaming));
  name.disabled = open;
  name.placeholder = openBlock() ? blockName(openBlock()) : "Name (optional)";
  $("#collecting").hidden = !block;
  if (!block) return showTally([]);
  const progress = joined("Collecting", blockLength(block), count(block.trials, "trial"));
  setText($("#collected"), block.bins ? progress : "Collecting, but no bins have come yet");
  showTally(block.targets.map((goal) => ({ ...goal, id: `${goal.target} ${goal.label}` })));
});
