// The page's memory of the stream: the last seconds of bins, and the paths of the last trials.

import { minus, norm, same, times } from "./vectors.js";

export const WINDOW_S = 10;
const MAX_TRIALS = 16;
const MAX_TARGETS = 32;
const MAX_POINTS = 1500; // of one trial, which may never end
const COLOURS = 8;
const BRIDGED_BINS = 6.5;
const ECHO_BINS = 25;

const colours = new Map();
let coloursGiven = 0;

/** The theme's name for a target's colour. A target keeps it while the page is open. */
export function targetColour(target) {
  const key = String(target);
  if (!colours.has(key)) colours.set(key, `target-${coloursGiven++ % COLOURS}`);
  if (colours.size > 1000) colours.delete(colours.keys().next().value);
  return colours.get(key);
}

export const cursorOf = (row) => row?.position ?? row?.measured_position ?? null;

export class Recent {
  constructor() {
    this.clear();
  }

  clear() {
    this.rows = []; // a bin each, with `gap` after missing bins and `jump` after recentering too
    this.trials = []; // {trial, target, assisted, rows}
    this.targets = new Map(); // {target, radius, from}, the latest last
    this.hasHand = false; // whether the measured position is more than an echo of the cursor
    this.scene = null; // the newest of a built-in task, kept after its end
  }

  get last() {
    return this.rows.at(-1);
  }

  /** Take a frame's trajectory columns, and its scene. A built-in task measures no hand. */
  add(columns, binS, scene) {
    this.scene = scene ?? this.scene;
    const names = Object.keys(columns);
    for (let i = 0; i < columns.seq.length; i++) {
      const row = Object.fromEntries(names.map((name) => [name, columns[name][i]]));
      const before = this.last;
      row.gap = !before || row.time_s - before.time_s > BRIDGED_BINS * binS;
      row.jump = row.gap || jumped(before, row, binS);
      if (!this.scene && !row.gap && row.trial === before.trial) this.#followHand(before, row);
      this.rows.push(row);
      if (row.target) this.#noteTarget(row);
      if (row.trial !== null && (row.phase ?? "reach") === "reach") this.#extendTrial(row);
    }
    const start = this.rows.findIndex((row) => row.time_s >= this.last.time_s - WINDOW_S);
    if (start > 0) this.rows.splice(0, start);
  }

  /** A task that sends only positions still gets a measured velocity. */
  #followHand(before, row) {
    const [from, to] = [before.measured_position, row.measured_position];
    if (!from || !to) return;
    if (!row.jump && !same(from, to)) {
      this.hasHand = !this.rows.slice(-ECHO_BINS).some(({ position }) => same(position, to));
    }
    if (this.hasHand && !row.jump) {
      row.measured_velocity ??= times(minus(to, from), 1 / (row.time_s - before.time_s));
    }
  }

  #noteTarget({ target, radius, measured_position }) {
    const key = String(target);
    const from = this.targets.get(key)?.from ?? measured_position;
    this.targets.delete(key);
    this.targets.set(key, { target, radius, from });
    if (this.targets.size > MAX_TARGETS) this.targets.delete(this.targets.keys().next().value);
  }

  #extendTrial(row) {
    if (this.trials.at(-1)?.trial !== row.trial) {
      this.trials.push({ trial: row.trial, target: null, rows: [] });
      if (this.trials.length > MAX_TRIALS) this.trials.shift();
    }
    const trial = this.trials.at(-1);
    trial.target ??= row.target;
    trial.assisted ||= row.assist > 0;
    if (trial.rows.push(row) > MAX_POINTS) trial.rows.shift();
  }
}

/** Whether the cursor went somewhere that its velocity did not take it. */
function jumped(before, row, binS) {
  if (!before.position || !row.position) return before.position !== row.position;
  const step = times(row.velocity, binS);
  const unexplained = norm(minus(minus(row.position, before.position), step));
  return unexplained > 0.1 * norm(step) + 1e-6 * norm(row.position);
}
