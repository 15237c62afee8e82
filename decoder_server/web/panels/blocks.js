// The stored blocks, each with its report, scores, downloads and replay.

import { onPress } from "../actions.js";
import { address, get, request } from "../api.js";
import { $, facts, make } from "../dom.js";
import { blockLength, blockName, count, fixed, joined, percent, short, when } from "../format.js";
import { changed, onChange, state } from "../store.js";
import { deleteButton, link, openingRow, pagedList } from "./rows.js";

const FORMATS = ["npz", "csv", "mat", "nwb"];

const show = pagedList($("#blocks"), $("#more-blocks"), 3, (block) => {
  const { id } = block;
  const tick = make("input.control", { type: "checkbox", title: "Fit on this block" });
  tick.setAttribute("aria-label", `Fit on ${blockName(block)}`);
  tick.onchange = () => {
    state.ticked[tick.checked ? "add" : "delete"](id);
    changed();
  };
  const report = link("Report", `/v1/blocks/${id}/report`);
  const replay = onPress(make("button.small.control", {}, "Replay"), () => startReplay(id));
  const row = openingRow([tick], [report, replay], () => describe(block));

  function update(latest) {
    block = latest;
    const trouble = block.error ? "ended early" : block.interrupted && "interrupted";
    const size = block.bins ? joined(blockLength(block), count(block.trials, "trial")) : "no bins";
    const summary = joined(trouble, block.collecting && "recording", size, when(block.created));
    row.label(blockName(block), summary, Boolean(trouble));
    tick.checked = state.ticked.has(id);
    tick.disabled = replay.disabled = report.hidden = !block.bins;
    report.href = address(`/v1/blocks/${id}/report`); // the token may have changed
  }
  return { element: row.element, update };
});

async function startReplay(block) {
  const { replay } = state.status;
  if (replay) await request("DELETE", `/v1/replays/${replay.id}`);
  await request("POST", "/v1/replays", { block });
}

function describe(block) {
  const path = `/v1/blocks/${block.id}`;
  const formats = block.origin === "upload" ? FORMATS : [...FORMATS, "journal"];
  const downloads = formats.map((format) => link(format, `${path}/file?format=${format}`));
  return [
    block.error && make("p.bad", {}, block.error),
    facts([
      ["Id", block.id],
      [
        "Channels",
        block.channels && joined(String(block.channels), block.dims && `${block.dims}-D`),
      ],
      ["Bins", block.bins && `${count(block.bins, "bin")} of ${short(1000 * block.bin_s)} ms`],
      ["Targets", block.targets.length && targetSummary(block.targets)],
    ]),
    block.trials && block.targets.some(({ target }) => target) && scores(path),
    ...block.notes.map((note) => make("p.quiet", {}, note)),
    block.bins && make("div.line", {}, make("span.quiet", {}, "Download"), ...downloads),
    !block.collecting && make("div.line", {}, deleteButton(path)),
  ];
}

function targetSummary(targets) {
  const trials = targets.map((goal) => goal.trials);
  const [least, most] = [Math.min(...trials), Math.max(...trials)];
  return `${targets.length}, with ${least < most ? `${least} to ` : ""}${count(most, "trial")} each`;
}

function scores(path) {
  const place = make("div", {}, make("p.quiet", {}, "Scoring…"));
  get(`${path}/scores`).then(
    (found) => place.replaceChildren(scoreFacts(found), link("Scores per trial", `${path}/scores`)),
    (error) => place.replaceChildren(make("p.quiet", {}, error.message)),
  );
  return place;
}

function scoreFacts(scores) {
  const assisted = [
    "Not scored",
    scores.assisted_trials && count(scores.assisted_trials, "assisted trial"),
  ];
  if (!scores.trials) return facts([assisted]);
  return facts([
    ["Success", `${percent(scores.success_rate)} of ${count(scores.trials, "trial")}`],
    ["Time to target", fixed(scores.time_to_target_s, 2, " s")],
    ["Path efficiency", percent(scores.path_efficiency)],
    ["Angle error", fixed(scores.angle_error_deg, 0, "°")],
    ["Throughput", fixed(scores.throughput_bits_s, 2, " bits/s")],
    assisted,
  ]);
}

onChange(() => {
  const recording = state.status?.recording;
  const listed = state.blocks
    .filter((block) => !(block.collecting && block.origin === "live"))
    .map((block) => (block.id === recording?.id ? recording : block));
  show(listed.reverse(), (block) => state.ticked.has(block.id));
});
