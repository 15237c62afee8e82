// Where to draw the cursor between two bins.

import { clamp } from "../vectors.js";

const LONGEST_BIN_MS = 250;
const FOLLOWING = 0.1; // the weight of the newest interval

/**
 * Bins and frames come at different rates, so a cursor that moved only on a bin would judder.
 * Interpolating would add a bin of delay. So it goes on at its velocity, for one bin at most.
 */
export class Glide {
  #scene = null;
  #takenAt = 0;
  #binMs = null;

  take(scene, now) {
    const bins = scene.seq - (this.#scene?.seq ?? Infinity);
    const intervalMs = (now - this.#takenAt) / bins;
    if (bins > 0 && intervalMs <= LONGEST_BIN_MS) {
      this.#binMs ??= intervalMs;
      this.#binMs += FOLLOWING * (intervalMs - this.#binMs);
    }
    this.#scene = scene;
    this.#takenAt = now;
  }

  at(now) {
    const { position, velocity, extent, recenter } = this.#scene;
    if (!velocity || recenter) return position; // the task is holding it
    const aheadS = clamp(now - this.#takenAt, 0, this.#binMs ?? 0) / 1000;
    return position.map((value, i) => clamp(value + aheadS * velocity[i], -extent, extent));
  }
}
