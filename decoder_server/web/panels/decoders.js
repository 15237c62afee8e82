// The decoders side by side with their held-out scores: activate, roll back, delete.

import { onPress } from "../actions.js";
import { request } from "../api.js";
import { $, facts, make, setText } from "../dom.js";
import { blockName, decoderName, few, fixed, joined, methodName } from "../format.js";
import { percent, short, trustIn, when } from "../format.js";
import { changed, onChange, state } from "../store.js";
import { deleteButton, link, openingRow, pagedList } from "./rows.js";

const ORIGINS = {
  refit: "refit",
  smoothbatch: "adapted",
  mask: "masked",
  realign: "realigned",
  tune: "tuned",
};
const LAST = Number.MAX_VALUE;
const RANKS = {
  created: () => 0,
  r2: ({ scores }) => -(scores.r2 ?? -LAST),
  angle: ({ scores }) => scores.angle_error_deg ?? LAST,
};

let order = "created";

const show = pagedList($("#decoders"), $("#more-decoders"), 5, (decoder) => {
  const { r2, angle_error_deg, better_than_chance } = decoder.scores;
  const bar = r2 !== null && make("progress", { value: Math.max(r2, 0), ariaHidden: "true" });
  const scores = [
    make("span.score", { title: "Held-out R²" }, fixed(r2, 2), bar),
    make("span.score", { title: "Held-out angle error" }, fixed(angle_error_deg, 0, "°")),
  ];
  const activate = onPress(make("button.small.activate.control"), () =>
    request("PUT", "/v1/active-decoder", { id: decoder.id }),
  );
  const row = openingRow([], [...scores, activate], () => describe(decoder));
  const trouble =
    r2 !== null && !better_than_chance ? "at chance" : decoder.warnings.length > 0 && "warning";

  function update(latest) {
    const swapped = latest.active !== decoder.active;
    decoder = latest;
    const method = decoder.name && methodName(decoder.method);
    const active = decoder.active && state.frame.read_only && "active";
    const kind = joined(method, ORIGINS[decoder.origin], decoder.click && "click");
    const summary = joined(active, trouble, kind, when(decoder.created));
    row.label(decoderName(decoder), summary, Boolean(trouble));
    row.element.classList.toggle("active", decoder.active);
    setText(activate, decoder.active ? "Active" : "Activate");
    const isNext = state.nextStep === "decoders" && decoder === state.decoders.at(-1);
    activate.classList.toggle("primary", isNext);
    if (swapped) row.refresh();
  }
  return { element: row.element, update };
});

function gateFacts({ r2, r2_ungated, rest_speed_ratio }) {
  const atRest = rest_speed_ratio != null && `${percent(rest_speed_ratio)} of the speed at rest`;
  return joined(`R² ${fixed(r2_ungated, 2)} → ${fixed(r2, 2)}`, atRest);
}

function clickFacts({ hit_rate, delay_s, false_per_min }) {
  const caught = `${percent(hit_rate)} caught, after ${fixed(delay_s, 2, " s")}`;
  return joined(caught, `${fixed(false_per_min, 1)} false a minute`);
}

function tuningFacts({ gain, smoothing_s, trial_s_before, trial_s_after }) {
  const trial = `predicted trial ${fixed(trial_s_before, 2)} → ${fixed(trial_s_after, 2, " s")}`;
  return joined(`gain ${fixed(gain, 2)}`, `smoothing ${fixed(smoothing_s, 2, " s")}`, trial);
}

function responseFacts({ half_rise_s, gentle_gain }) {
  const gentle = `gain ${fixed(gentle_gain, 2)} at gentle effort`;
  return joined(`half-rise in ${fixed(half_rise_s, 2, " s")}`, gentle);
}

function describe(decoder) {
  const path = `/v1/decoders/${decoder.id}`;
  const named = (list, id, name) => {
    const found = list.find((item) => item.id === id);
    return found ? name(found) : id;
  };
  const deactivate = onPress(make("button.small.control", {}, "Deactivate"), () =>
    request("DELETE", "/v1/active-decoder"),
  );
  const { chance_r2 } = decoder.scores;
  const layout = [
    `${decoder.n_channels} channels`,
    `${decoder.dims}-D`,
    `${short(1000 * decoder.bin_s)} ms`,
  ];
  return [
    ...decoder.warnings.map((warning) => make("p.warn", {}, warning)),
    decoder.preferred && make("p", {}, decoder.preferred),
    facts([
      ["Id", decoder.id],
      ["Takes", joined(...layout)],
      ["Lead", `${short(1000 * decoder.lead_s)} ms`],
      ["Intent", decoder.intent],
      ["Chance", chance_r2 > 0 && `R² ${fixed(chance_r2, 2)}, with counts shuffled between trials`],
      ["Response", decoder.response && responseFacts(decoder.response)],
      ["Gate", decoder.gate && gateFacts(decoder.gate)],
      ["Click", decoder.click && clickFacts(decoder.click)],
      ["Tuned", decoder.tuning && tuningFacts(decoder.tuning)],
      ["Prior", decoder.prior && `a weight of ${percent(decoder.prior.weight)}`],
      ["Blocks", few(decoder.blocks.map((id) => named(state.blocks, id, blockName)))],
      ["Parent", decoder.parent && named(state.decoders, decoder.parent, decoderName)],
      ["Not used", few(decoder.excluded.map(({ name, reason }) => `${name} (${reason})`))],
      ["Trust", decoder.trust && trustIn(decoder)],
      ["Distrusted", few(decoder.distrusted ?? [], 20)],
      ["Cost a bin", decoder.cost_per_bin_s && `${short(1e6 * decoder.cost_per_bin_s)} µs`],
    ]),
    make(
      "div.line",
      {},
      decoder.active ? deactivate : deleteButton(path),
      link("Download", `${path}/file`),
    ),
  ];
}

onPress($("#roll-back"), async () => {
  return `Rolled back to ${decoderName(await request("POST", "/v1/active-decoder/rollback"))}.`;
});

const sorters = [...$("#decoder-order").children];
for (const button of sorters) {
  button.onclick = () => {
    order = button.dataset.order;
    changed();
  };
}

onChange(() => {
  const { decoders } = state;
  for (const button of sorters) button.ariaPressed = String(button.dataset.order === order);
  $("#no-decoders").hidden = decoders.length > 0;
  $("#decoder-order").hidden = $("#roll-back").hidden = !decoders.length;
  const sorted = [...decoders].reverse().sort((a, b) => RANKS[order](a) - RANKS[order](b));
  show(sorted, (decoder) => decoder.active);
});
