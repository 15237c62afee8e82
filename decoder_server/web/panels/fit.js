// The ways to make a decoder from the ticked blocks, and SmoothBatch.

import { onPress, warn } from "../actions.js";
import { request, runJob } from "../api.js";
import { $, setText } from "../dom.js";
import { blockName, count, decoderName, fixed, methodName } from "../format.js";
import { changed, onChange, state } from "../store.js";
import { offerMethods, offerPriors } from "./choices.js";
import { chosenValues, drawerTitle, labelledField } from "./fields.js";

const SWITCHES = ["gate", "click"]; // these have a place outside the drawer

const [menu, prior] = [$("#method"), $("#fit-prior")];
const fields = new Map(); // by id, so that a value outlives a look at another method
let shown = { method: null, fields: [] };

/** An option of GET /v1/methods, as the JSON schema that fields are made from. */
function schemaOf({ kind, help, choices, default: usual }) {
  const types = {
    choice: { enum: choices },
    channels: { type: "array", items: { type: "integer" } },
  };
  return { ...(types[kind] ?? { type: kind }), description: help, default: usual };
}

function fieldFor(method, option) {
  const prefix = `fit-${option.common ? "any" : method.name}`;
  const id = `${prefix}-${option.name}`;
  if (!fields.has(id)) {
    const field = labelledField(prefix, option.name, schemaOf(option));
    fields.set(id, { ...field, common: option.common });
  }
  return fields.get(id);
}

function showOptions(method) {
  if (method === shown.method) return;
  const options = method.options.filter(({ name }) => !SWITCHES.includes(name));
  const ownFirst = options.sort((a, b) => a.common - b.common);
  shown = { method, fields: ownFirst.map((option) => fieldFor(method, option)) };
  $("#method-fields").replaceChildren(...shown.fields.map(({ element }) => element));
  setText($("#method-notes"), method.notes);
}

const tickedBlocks = () => state.blocks.filter((block) => state.ticked.has(block.id));
const blockIds = () => tickedBlocks().map((block) => block.id);
const name = () => $("#decoder-name").value.trim();
const switches = () => Object.fromEntries(SWITCHES.map((key) => [key, $(`#fit-${key}`).checked]));
const makeChild = (how, body) =>
  runJob("POST", `/v1/decoders/${state.active.id}/${how}`, { ...body, name: name() });

/** News of what was made. With warnings, it stays until it is dismissed. */
const announce = (made, { warnings }) =>
  warnings.length ? warn([made, ...warnings].join("\n")) : `${made} Activate it to use it.`;

function outcome(decoder) {
  if (!decoder) return "Cancelled. Nothing was changed.";
  const { r2, better_than_chance } = decoder.scores;
  const score = r2 === null ? "" : `, with a held-out R² of ${fixed(r2, 2)}`;
  const made = `Made ${decoderName(decoder)}${score}.`;
  const isUnsaid = r2 !== null && !better_than_chance && !decoder.warnings.length;
  return isUnsaid ? warn(`${made} That is no better than chance.`) : announce(made, decoder);
}

onPress($("#fit-button"), async () => {
  const options = { ...switches(), ...chosenValues(shown.fields), prior: prior.value || null };
  const body = { blocks: blockIds(), name: name(), method: menu.value, ...options };
  return outcome(await runJob("POST", "/v1/decoders", body));
});

onPress($("#compare"), async () => {
  const options = { ...switches(), ...chosenValues(shown.fields.filter(({ common }) => common)) };
  const body = { blocks: blockIds(), name: name(), ...options };
  const ranked = await runJob("POST", "/v1/decoders/compare", body);
  if (!ranked) return outcome(null);
  const [first] = ranked;
  const choice = first.preferred ?? `${methodName(first.method)} is the first choice.`;
  return announce(`Made ${count(ranked.length, "decoder")}. ${choice}`, first);
});

onPress($("#refit"), async () => outcome(await makeChild("refit", { blocks: blockIds() })));
onPress($("#realign"), async () => outcome(await makeChild("realign", { block: blockIds()[0] })));

onPress($("#tune"), async () => {
  const decoder = await makeChild("tune", { blocks: blockIds() });
  if (!decoder) return outcome(null);
  const { trial_s_before: before, trial_s_after: after } = decoder.tuning;
  const gain = `A trial should take ${fixed(after, 2, " s")} instead of ${fixed(before, 2, " s")}`;
  return announce(`Made ${decoderName(decoder)}. ${gain}.`, decoder);
});

onPress($("#adapt"), () => {
  const body = { half_life_s: $("#half-life").valueAsNumber, batch_s: $("#batch").valueAsNumber };
  return request("PUT", "/v1/adaptation", body);
});

menu.addEventListener("change", changed);
$("#fit-options form").addEventListener("submit", (event) => event.preventDefault());
prior.addEventListener("change", () => {
  const method = state.decoders.find(({ id }) => id === prior.value)?.method;
  if (state.methods.some(({ name }) => name === method)) menu.value = method;
  changed();
});

onChange(() => {
  offerMethods(menu);
  offerPriors(prior);
  const method = state.methods.find(({ name }) => name === menu.value);
  if (method) showOptions(method);
  setText($("#fit-options summary"), drawerTitle("Name and options", shown.fields));

  const blocks = tickedBlocks();
  const from = blocks.length === 1 ? blockName(blocks[0]) : count(blocks.length, "block");
  const none = state.blocks.some((block) => !block.collecting) ? "Tick a block" : "Needs a block";
  setText($("#fit-from"), blocks.length ? `on ${from}` : none);
  $("#fit-button").disabled = $("#compare").disabled = !blocks.length;
  $("#fit-button").classList.toggle("primary", state.nextStep === "fit");
  $("#refit").disabled = $("#tune").disabled = !state.active || !blocks.length;
  $("#realign").disabled = !state.active || blocks.length !== 1;
  $("#adapt").disabled = !state.active;
  setText($("#adapt"), state.status?.adaptation.running ? "Update" : "Adapt");
});
