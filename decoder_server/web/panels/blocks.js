// The stored blocks, each with its report, scores, downloads and replay.

import { onPress } from "../actions.js";
import { address, pageAddress, request, runJob } from "../api.js";
import { $, facts, make } from "../dom.js";
import { blockLength, blockName, count, joined, short, when } from "../format.js";
import { changed, onChange, state } from "../store.js";
import { deleteButton, openingRow, pagedList } from "./rows.js";
import { readScores, scoreFacts } from "./scores.js";

const FORMATS = ["npz", "csv", "mat", "nwb"];

const show = pagedList($("#blocks"), $("#more-blocks"), 3, (block) => {
  const { id } = block;
  const tick = make("input.control", { type: "checkbox", title: "Fit on this block" });
  tick.setAttribute("aria-label", `Fit on ${blockName(block)}`);
  tick.onchange = () => {
    state.ticked[tick.checked ? "add" : "delete"](id);
    changed();
  };
  const report = make("a", { target: "_blank" }, "Report");
  const replay = onPress(make("button.small.control", {}, "Replay"), () => startReplay(id));
  const row = openingRow([tick], [report, replay], () => describe(block));

  function update(latest) {
    const isNewlyDamaged = latest.damage !== block.damage;
    block = latest;
    if (isNewlyDamaged) row.refresh();
    const trouble = troubleOf(block);
    const recording = block.collecting && "recording";
    const summary = joined(trouble, recording, sizeOf(block), when(block.created));
    row.label(blockName(block), summary, Boolean(trouble));
    tick.checked = state.ticked.has(id);
    tick.disabled = replay.disabled = report.hidden = !block.bins;
    report.href = pageAddress(`/static/wait.html?block=${id}`); // the token may have changed
  }
  return { element: row.element, update };
});

function sizeOf(block) {
  // The status follows only the block of --record, so another's size would be out of date.
  if (block.collecting && block.origin !== "record") return null;
  return block.bins ? joined(blockLength(block), count(block.trials, "trial")) : "no bins";
}

function troubleOf({ damage, error, interrupted }) {
  if (damage) return "damaged";
  return error ? "ended early" : interrupted && "interrupted";
}

async function startReplay(block) {
  const { replay } = state.status;
  if (replay) await request("DELETE", `/v1/replays/${replay.id}`);
  await runJob("POST", "/v1/replays", { block });
}

function describe(block) {
  const path = `/v1/blocks/${block.id}`;
  const formats = block.origin === "upload" ? FORMATS : [...FORMATS, "journal"];
  const downloads = formats.map((format) => downloadLink(format, `${path}/file?format=${format}`));
  return [
    block.damage && make("p.bad", {}, block.damage),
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
    block.trials && block.targets.some(({ target }) => target) && scores(block.id),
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

/** The file is made by a job, and fetched only once it is ready. */
function downloadLink(text, path) {
  return onPress(make("a", { href: address(path) }, text), async () => {
    const made = await runJob("GET", path);
    if (made) make("a", { href: address(made.url), download: "" }).click();
  });
}

function scores(id) {
  const place = make("div", {}, make("p.quiet", {}, "Scoring…"));
  const showWhyNot = (why) => place.replaceChildren(make("p.quiet", {}, why));
  readScores(id).then(
    (found) => {
      if (!found) return showWhyNot("Scoring was cancelled.");
      const href = `data:application/json,${encodeURIComponent(JSON.stringify(found))}`;
      const perTrial = make("a", { href, download: `scores-${id}.json` }, "Scores per trial");
      place.replaceChildren(scoreFacts(found), perTrial);
    },
    (error) => showWhyNot(error.message),
  );
  return place;
}

onChange(() => {
  const recording = state.status?.recording;
  const listed = state.blocks
    .filter((block) => !(block.collecting && block.origin === "live"))
    .map((block) => (block.id === recording?.id ? recording : block));
  show(listed.reverse(), (block) => state.ticked.has(block.id));
});
