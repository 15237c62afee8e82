// How the subject is doing: recent figures, and each across the day with the changes of decoder.

import { get, pause } from "../api.js";
import { $, setText } from "../dom.js";
import { clock, count, decoderName, fixed, percent, short } from "../format.js";
import { changed, onChange, state } from "../store.js";
import { largest, roundUp } from "../vectors.js";
import { Plot } from "./canvas.js";

const POLL_MS = 1500;
const PATIENCE_MS = 20_000;
const [LEFT, RIGHT, TOP, BOTTOM, GAP] = [34, 8, 6, 15, 7]; // TOP and BOTTOM match the style sheet
const SHORTEST_SPAN_S = 120;
const BREAK_S = 600; // a longer pause lifts the pen
const TICKS_MIN = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440];
const TICK_WIDTH = 70;
const MEASURES = [
  { key: "success_rate", top: 1, text: percent, tick: percent },
  { key: "time_to_target_s", text: (s) => fixed(s, 2, " s"), tick: (s) => `${short(s)} s` },
  { key: "bit_rate", text: (bits) => fixed(bits, 2, " bit/s"), tick: short },
];

let day = null; // the answer of GET /v1/performance
let marks = []; // the changes of decoder that are drawn: {x, time, decoder}

async function poll() {
  let askedAt = null;
  for (;;) {
    // Nothing can change unless bins come, or the server is another.
    const { run, bins, decoder } = state.status ?? {};
    const at = `${run} ${bins?.received} ${decoder}`;
    if (state.link === "live" && at !== askedAt) {
      try {
        day = await get("/v1/performance", AbortSignal.timeout(PATIENCE_MS));
        askedAt = at;
        changed();
      } catch {
        // The feed says when the server is lost.
      }
    }
    await pause(day ? POLL_MS : 100);
  }
}

function timeAxis(plot) {
  const end = day.series.at(-1).time;
  const last = Math.max(end, day.decoder_changes.at(-1)?.time ?? end);
  const spanS = 1.04 * Math.max(last - day.series[0].time, SHORTEST_SPAN_S);
  const start = day.series[0].time - 0.02 * spanS;
  const width = plot.width - LEFT - RIGHT;
  const x = (time) => LEFT + (width * (time - start)) / spanS;
  const stepS = 60 * (TICKS_MIN.find((min) => (60 * min * width) / spanS > TICK_WIDTH) ?? 10_080);
  const zoneS = -60 * new Date().getTimezoneOffset(); // so that ticks fall on the local hours
  let time = Math.ceil((start + zoneS) / stepS) * stepS - zoneS;
  for (; x(time) < plot.width - 14; time += stepS)
    plot.text(clock(1000 * time), [x(time), plot.height - 5]);
  return x;
}

function drawStrip(plot, { key, top: fixedTop, tick }, x, [upper, lower]) {
  const known = day.series.filter((point) => point[key] !== null);
  for (const y of [upper, lower]) {
    plot.line(
      [
        [LEFT, y],
        [plot.width, y],
      ],
      { stroke: "line", alpha: y === lower ? 1 : 0.5 },
    );
  }
  if (!known.length) {
    const why = key === "bit_rate" ? "Of the grid task" : "No target was reached";
    return plot.text(why, [(LEFT + plot.width) / 2, (upper + lower) / 2]);
  }
  const top = fixedTop ?? roundUp(largest(known.map((point) => point[key])));
  plot.text(tick(top), [LEFT - 5, upper + 2], "right");
  plot.text("0", [LEFT - 5, lower - 3], "right");
  const at = (point) => [x(point.time), lower - ((lower - upper) * point[key]) / top];
  const line = day.series.flatMap((point, i) => {
    if (point.assisted || point[key] === null) return [null];
    return point.time - day.series[i - 1]?.time > BREAK_S ? [null, at(point)] : [at(point)];
  });
  plot.line(line, { stroke: "accent", width: 1.5 });
  const radius = known.length > 80 ? 1.4 : 2.4;
  for (const point of known) {
    const style = point.assisted
      ? { fill: "card", stroke: "measured", width: 1.3 }
      : { fill: "accent" };
    plot.circle(at(point), radius, style);
  }
}

const plot = new Plot(
  "#performance",
  (plot) => {
    marks = [];
    if (!day?.series.length)
      return plot.placeholder("Trials appear here as the subject does them.");
    const x = timeAxis(plot);
    marks = day.decoder_changes.map((change) => ({ ...change, x: x(change.time) }));
    marks = marks.filter((mark) => mark.x >= LEFT);
    const lines = marks.flatMap(({ x }) => [[x, 0], [x, plot.height - BOTTOM], null]);
    plot.line(lines, { stroke: "quiet", dash: [2, 3], alpha: 0.8 });
    const height = (plot.height - TOP - BOTTOM) / MEASURES.length;
    MEASURES.forEach((measure, i) => {
      drawStrip(plot, measure, x, [TOP + i * height + GAP / 2, TOP + (i + 1) * height - GAP]);
    });
    const { recent } = day;
    return recent.trials ? `last ${count(recent.trials, "trial")}` : "no unassisted trial yet";
  },
  () => day,
);

plot.canvas.addEventListener("pointermove", ({ offsetX }) => {
  const near = marks.filter(({ x }) => Math.abs(x - offsetX / plot.unitPx) < 5);
  const lines = near.map(({ time, decoder: id }) => {
    const decoder = state.decoders.find((known) => known.id === id);
    return `${clock(1000 * time)} ${decoder ? decoderName(decoder) : (id ?? "No decoder")}`;
  });
  plot.canvas.title = lines.join("\n");
});

onChange(() => {
  for (const { key, text } of MEASURES) setText($(`[data-measure=${key}]`), text(day?.recent[key]));
});

poll();
