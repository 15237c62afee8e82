// The ways to make a decoder from the ticked blocks, and SmoothBatch.

import { onPress } from "../actions.js";
import { request, runJob } from "../api.js";
import { $, setText } from "../dom.js";
import { METHODS, blockName, count, decoderName, fixed } from "../format.js";
import { onChange, state } from "../store.js";
import { chosenValues, edited, lazyFields } from "./fields.js";

const options = lazyFields($("#fit-options"), "FitRequest", ["blocks", "name", "method"]);

$("#method").append(...Object.entries(METHODS).map(([id, { long }]) => new Option(long, id)));

const tickedBlocks = () => state.blocks.filter((block) => state.ticked.has(block.id));
const name = () => $("#decoder-name").value.trim();
const common = () => ({ blocks: tickedBlocks().map((block) => block.id), name: name() });

function outcome(decoder) {
  if (!decoder) return "Cancelled. Nothing was changed.";
  const { r2, better_than_chance } = decoder.scores;
  const score = r2 === null ? "" : `, with a held-out R² of ${fixed(r2, 2)}`;
  const verdict =
    r2 === null || better_than_chance ? "Activate it to use it." : "That is no better than chance.";
  return `Made ${decoderName(decoder)}${score}. ${verdict}`;
}

onPress($("#fit-button"), async () => {
  const body = { ...common(), ...chosenValues(options), method: $("#method").value };
  return outcome(await runJob("/v1/decoders", body));
});

onPress($("#compare"), async () => {
  const ranked = await runJob("/v1/decoders/compare", { ...common(), ...chosenValues(options) });
  if (!ranked) return outcome(null);
  return `Made ${count(ranked.length, "decoder")}. ${METHODS[ranked[0].method].long} scored best.`;
});

onPress($("#refit"), async () => {
  return outcome(await runJob(`/v1/decoders/${state.active.id}/refit`, common()));
});

onPress($("#realign"), async () => {
  const body = { block: tickedBlocks()[0].id, name: name() };
  return outcome(await runJob(`/v1/decoders/${state.active.id}/realign`, body));
});

onPress($("#adapt"), () => {
  const body = { half_life_s: $("#half-life").valueAsNumber, batch_s: $("#batch").valueAsNumber };
  return request("PUT", "/v1/adaptation", body);
});

onChange(() => {
  const blocks = tickedBlocks();
  const from = blocks.length === 1 ? blockName(blocks[0]) : count(blocks.length, "block");
  const none = state.blocks.some((block) => !block.collecting) ? "Tick a block" : "Needs a block";
  setText($("#fit-from"), blocks.length ? `on ${from}` : none);
  const set = edited(options).length; // they apply even while their drawer is shut
  setText($("#fit-options summary"), `Name and options${set ? ` (${set} set)` : ""}`);
  $("#fit-button").disabled = $("#compare").disabled = !blocks.length;
  $("#fit-button").classList.toggle("primary", state.nextStep === "fit");
  $("#refit").disabled = !state.active || !blocks.length;
  $("#realign").disabled = !state.active || blocks.length !== 1;
  $("#adapt").disabled = !state.active;
  setText($("#adapt"), state.status?.adaptation.running ? "Update" : "Adapt");
});
