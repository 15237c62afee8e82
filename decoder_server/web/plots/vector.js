// The vector cluster of the 1986 paper: a thin line for each unit, and their sum in bold.

import { $, setText } from "../dom.js";
import { fixed, whole } from "../format.js";
import { populationVector, trueDirection } from "../population.js";
import { onChange, state } from "../store.js";
import { angleDeg, largest, norm } from "../vectors.js";
import { Plot } from "./canvas.js";
import { drawAxes, projection } from "./projection.js";

const FORGET_S = 15;

// The sum is many times longer than a vote, so each has a scale of its own: its recent peak.
const peaks = { vote: 0, sum: 0, time_s: 0, tuning: null };
let errorDeg = null;

function followPeaks(votes, sum) {
  const now = state.recent.last?.time_s ?? 0;
  const keep =
    peaks.tuning === state.tuning ? Math.exp(-Math.abs(now - peaks.time_s) / FORGET_S) : 0;
  // Not the longest vote, or one wild channel would shrink all the others.
  const long = Float64Array.from(votes, norm).sort()[Math.floor(0.95 * (votes.length - 1))];
  peaks.vote = Math.max(keep * peaks.vote, long, 1e-9);
  peaks.sum = Math.max(keep * peaks.sum, norm(sum), 1e-9);
  Object.assign(peaks, { time_s: now, tuning: state.tuning });
}

function whyNot({ active, tuning, frame }) {
  if (!active) return "Activate a decoder to see its units vote.";
  if (!tuning) return "This decoder's file has no tuning.";
  if (!tuning.voters.length) return "None of this decoder's units is cosine-tuned.";
  if (!frame.rates_hz) return "Waiting for counts.";
  const fits = frame.rates_hz.length === tuning.units.length && state.status.dims === active.dims;
  return fits ? null : "The stream does not match the decoder.";
}

new Plot("#vector", (plot) => {
  errorDeg = null;
  const reason = whyNot(state);
  if (reason) return plot.placeholder(reason);
  const { tuning, frame, recent } = state;
  const { votes, sum } = populationVector(tuning.voters, frame.rates_hz);
  followPeaks(votes, sum);

  const { flat } = projection();
  const middle = [plot.width / 2, plot.height / 2];
  const radius = Math.max(Math.min(...middle) - 13, 1);
  function tip(vector, fullLength) {
    const [right, up] = flat(vector);
    const scale = radius / Math.max(fullLength, norm(vector));
    return [middle[0] + right * scale, middle[1] - up * scale];
  }
  plot.circle(middle, radius, { stroke: "line" });
  drawAxes(plot, middle, radius);
  const lines = votes.flatMap((vote) => [middle, tip(vote, 1.1 * peaks.vote), null]);
  const crowded = votes.length > 200;
  plot.line(lines, { stroke: "accent", width: crowded ? 0.5 : 0.9, alpha: crowded ? 0.45 : 0.7 });

  const peakSpeed = largest(recent.rows.map((row) => norm(row.measured_velocity ?? [])));
  const truth = trueDirection(recent.last, peakSpeed);
  if (truth) {
    plot.arrow(middle, tip(truth, 0), { stroke: "measured", width: 2, dash: [4, 4] });
    if (norm(sum)) errorDeg = angleDeg(sum, truth);
  }
  plot.arrow(middle, tip(sum, peaks.sum), { stroke: "text", width: 3.5 });
  return `${whole(votes.length)} tuned units of ${whole(tuning.units.length)}`;
});

onChange(() => {
  setText($("#vector-error"), errorDeg === null ? "" : `${fixed(errorDeg, 0, "°")} off`);
  setText(
    $("#truth-key"),
    state.recent.rows.some((row) => row.measured_velocity) ? "True movement" : "To the target",
  );
});
