// A block's scores, as its row and a finished task show them.

import { runJob } from "../api.js";
import { facts } from "../dom.js";
import { count, fixed, joined, percent } from "../format.js";

/** Null if the job was cancelled. */
export const readScores = (block) => runJob("GET", `/v1/blocks/${block}/scores`);

const success = (scores) => `${percent(scores.success_rate)} of ${count(scores.trials, "trial")}`;
const bitRate = ({ bit_rate }) => bit_rate != null && fixed(bit_rate, 2, " bit/s");
const assisted = ({ assisted_trials: n }) => n && count(n, "assisted trial");

export function scoreLine(scores) {
  if (!scores.trials)
    return assisted(scores) ? `${assisted(scores)}, not scored` : "no whole trial";
  return joined(success(scores), fixed(scores.time_to_target_s, 2, " s"), bitRate(scores));
}

export function scoreFacts(scores) {
  const unscored = ["Not scored", assisted(scores)];
  if (!scores.trials) return facts([unscored]);
  return facts([
    ["Success", success(scores)],
    ["Time to target", fixed(scores.time_to_target_s, 2, " s")],
    ["Bit rate", bitRate(scores)],
    ["Path efficiency", percent(scores.path_efficiency)],
    ["Angle error", fixed(scores.angle_error_deg, 0, "°")],
    ["Throughput", fixed(scores.throughput_bits_s, 2, " bit/s")],
    unscored,
  ]);
}
