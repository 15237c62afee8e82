// The last seconds of velocity, decoded against measured, with a strip for each axis,
// and under them the gate's probability and the clicks.

import { $ } from "../dom.js";
import { axisName, short } from "../format.js";
import { WINDOW_S } from "../recent.js";
import { state } from "../store.js";
import { largest, roundUp, same } from "../vectors.js";
import { Plot } from "./canvas.js";
import { projection } from "./projection.js";

const LEFT = 16;
const BOTTOM = 13;
const INTENT_HEIGHT = 13;
const TRACES = [
  {
    name: "raw_velocity",
    style: { stroke: "edge" },
    isIn: (row) => row.decoder && !same(row.raw_velocity, row.velocity),
  },
  {
    name: "measured_velocity",
    style: { stroke: "measured", width: 1.3, dash: [3, 3] },
    isIn: (row) => row.measured_velocity,
  },
  { name: "velocity", style: { stroke: "accent", width: 1.5 }, isIn: (row) => row.velocity },
];

/** Rounded up in finer steps than a ruler's, as the strips are low. */
function fullScale(peak) {
  const round = roundUp(peak);
  return [0.6, 0.8, 1].map((share) => share * round).find((limit) => limit >= peak) ?? round;
}

/** A band that is as full as the subject is likely to be moving, with a mark for each click. */
function drawIntent(plot, rows, xOf) {
  const floor = plot.height - BOTTOM;
  const gated = rows.filter((row) => row.moving !== null);
  if (gated.length) {
    const tops = gated.flatMap((row, i) => {
      const top = [xOf(row), floor - (INTENT_HEIGHT - 2) * row.moving];
      return i && row.gap ? [[xOf(gated[i - 1]), floor], [xOf(row), floor], top] : [top];
    });
    const outline = [[xOf(gated[0]), floor], ...tops, [xOf(gated.at(-1)), floor]];
    plot.line(outline, { fill: "good", alpha: 0.35 });
  }
  for (const row of rows.filter(({ click }) => click)) {
    plot.circle([xOf(row), floor - INTENT_HEIGHT / 2], 3.5, { fill: "text", stroke: "card" });
  }
}

new Plot("#velocity", (plot) => {
  const { rows, last } = state.recent;
  const traces = TRACES.filter(({ isIn }) => rows.some(isIn));
  for (const trace of TRACES) $(`[data-trace=${trace.name}]`).hidden = !traces.includes(trace);
  const isGated = rows.some(({ moving }) => moving !== null);
  const clicks = Boolean(state.active?.click);
  $("#moving-key").hidden = !isGated;
  $("#click-key").hidden = !clicks;
  if (!traces.length) return plot.placeholder("No velocity yet.");

  const seen = projection();
  const axes = seen.dims <= 3 ? [0, 1, 2].slice(0, seen.dims) : seen.axes;
  const sizes = traces.flatMap(({ name }) =>
    rows.flatMap((row) => axes.map((a) => Math.abs(row[name]?.[a] ?? 0))),
  );
  const limit = fullScale(largest(sizes));
  const x = (agoS) => plot.width - 1 - (agoS / WINDOW_S) * (plot.width - 1 - LEFT);
  const strip = (plot.height - BOTTOM - (isGated || clicks ? INTENT_HEIGHT : 0)) / axes.length;

  for (let agoS = 0; agoS <= WINDOW_S; agoS += 2) {
    plot.line(
      [
        [x(agoS), 0],
        [x(agoS), plot.height - BOTTOM],
      ],
      { stroke: "line", alpha: 0.6 },
    );
    const align = agoS === 0 ? "right" : agoS === WINDOW_S ? "left" : "center";
    plot.text(agoS ? `−${agoS} s` : "now", [x(agoS), plot.height - 5], align);
  }
  axes.forEach((axis, i) => {
    const y = (value) => strip * (i + 0.5 - (0.48 * value) / limit);
    plot.line(
      [
        [LEFT, y(0)],
        [plot.width, y(0)],
      ],
      { stroke: "line" },
    );
    plot.text(axisName(axis, seen.dims), [0, y(0)], "left");
    for (const { name, style } of traces) {
      const at = (row) => row[name] && [x(last.time_s - row.time_s), y(row[name][axis])];
      plot.line(
        rows.flatMap((row) => (row.gap ? [null, at(row)] : [at(row)])),
        style,
      );
    }
  });
  drawIntent(plot, rows, (row) => x(last.time_s - row.time_s));
  return `±${short(limit)} units/s`;
});
