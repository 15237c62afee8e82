// What the page knows of the server, and who is told when it changes.

import { get, pause } from "./api.js";
import { methodNames } from "./format.js";
import { withVoters } from "./population.js";
import { Recent } from "./recent.js";

const TEXT_EVERY_MS = 200; // numbers that change faster cannot be read
const RETRY_MS = 1000;
const PATIENCE_MS = 20_000; // a request into a dead connection would hold up every later one

export const state = {
  link: "connecting", // or "live", "lost", "locked"
  frame: null,
  status: null,
  recent: new Recent(),
  methods: [],
  blocks: [],
  decoders: [],
  settings: null,
  active: null, // the active decoder's card
  tuning: null, // and its tuning, where it has one
  ticked: new Set(), // ids of the blocks to fit on
  channel: null, // the one whose tuning curve is shown
  nextStep: null,
  adrift: false, // whether the newest trial began out of view
};

const panels = [];
const plots = [];
let beats = 0;
let textDue = null;
let drawDue = null;
let loading = null;
let stale = false;
let tuningOf = null;

/** Panels show text. They run a few times a second, and may run before the first frame. */
export const onChange = (render) => panels.push(render);
/** Plots run for each frame that the screen can show. */
export const onDraw = (draw) => plots.push(draw);

/** It changes whenever the panels run, which is often enough for a plot that hardly moves. */
export const beat = () => beats;

export function redraw() {
  drawDue ??= requestAnimationFrame(() => {
    drawDue = null;
    for (const draw of plots) draw();
  });
}

export function changed() {
  clearTimeout(textDue);
  textDue = null;
  beats += 1;
  for (const render of panels) render();
  redraw();
}

/** The last task's targets and trails would only confuse. */
function isNewTask({ scene, trajectory }, before) {
  if (scene) return scene.kind !== before.scene?.kind;
  const isLabsOwn = !before.scene && trajectory.trial.some((trial) => trial !== null);
  return isLabsOwn && state.recent.scene !== null;
}

export function takeFrame(frame, isFirst) {
  const before = state.frame;
  // A restarted server counts from the start, so nothing from an earlier connection is trusted.
  if (isFirst || frame.first !== before.first || isNewTask(frame, before)) state.recent.clear();
  state.recent.add(frame.trajectory, frame.status.bin_s, frame.scene);
  Object.assign(state, { link: "live", frame, status: frame.status });
  if (isFirst || frame.status.revision !== before.status.revision) reload();
  if (isFirst) return changed();
  textDue ??= setTimeout(changed, TEXT_EVERY_MS);
  if (frame.trajectory.seq.length || frame.status.bins.received !== before.status.bins.received) {
    redraw();
  }
}

export function setLink(link) {
  state.link = link;
  changed();
}

/** Read the lists and the settings again. Calls that overlap share one more reading. */
export function reload() {
  stale = true;
  loading ??= (async () => {
    do {
      stale = false;
      try {
        await load();
      } catch (error) {
        if (error.status === undefined) reportError(error);
        stale = true;
        await pause(RETRY_MS);
      }
    } while (stale && state.link === "live");
    loading = null;
  })();
  return loading;
}

const read = (path) => get(path, AbortSignal.timeout(PATIENCE_MS));

async function load() {
  if (!state.methods.length) {
    state.methods = await read("/v1/methods");
    for (const { name, short } of state.methods) methodNames.set(name, short);
  }
  const paths = ["/v1/blocks", "/v1/decoders", "/v1/settings"];
  const [blocks, decoders, settings] = await Promise.all(paths.map(read));
  const active = decoders.find((decoder) => decoder.active) ?? null;
  if ((active?.id ?? null) !== tuningOf) {
    state.tuning = active && (await loadTuning(active.id));
    tuningOf = active?.id ?? null;
  }
  tickNewest(blocks);
  Object.assign(state, { blocks, decoders, settings, active });
  changed();
}

async function loadTuning(id) {
  try {
    return withVoters(await read(`/v1/decoders/${id}/tuning`));
  } catch (error) {
    if (error.status === 409) return null; // it was not calibrated here
    throw error;
  }
}

/** A block that has just been finished or uploaded is the one that the user means to fit. */
function tickNewest(blocks) {
  const usable = (list) => list.filter((b) => b.bins && !b.collecting).map((b) => b.id);
  const known = new Set(usable(state.blocks));
  const fresh = usable(blocks).findLast((id) => !known.has(id));
  const kept = blocks.map((block) => block.id).filter((id) => state.ticked.has(id));
  state.ticked = new Set(fresh ? [fresh] : kept);
}
