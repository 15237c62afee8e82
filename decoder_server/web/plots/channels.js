// A cell for each channel, shaded by its rate. A click or the arrow keys choose one.

import { $, setText } from "../dom.js";
import { joined, short, whole } from "../format.js";
import { beat, changed, onChange, state } from "../store.js";
import { clamp, roundUp } from "../vectors.js";
import { Plot } from "./canvas.js";

const SHADES = 24;
const CALM_S = 0.4; // more smoothing than the server's, or the cells would flicker
const LARGEST_CELL = 60;

let shown = [];
let shownAt = 0;
let fullHz = 1;
let grid = { columns: 1, width: 1, height: 1 };

const channelCount = () => state.tuning?.units.length ?? state.frame?.rates_hz?.length ?? 0;
export const flagOf = (channel) => state.status.flagged.find((flag) => flag.channel === channel);

export function channelName(channel) {
  return state.tuning?.units[channel]?.name ?? flagOf(channel)?.name ?? `ch${channel}`;
}

function followRates(channels) {
  const live = state.frame.rates_hz;
  const rates = live?.length === channels ? live : Array(channels).fill(0);
  const now = performance.now() / 1000;
  const share = shown.length === channels ? -Math.expm1((shownAt - now) / CALM_S) : 1;
  shown = rates.map((rate, i) => rate + (1 - share) * ((shown[i] ?? 0) - rate));
  shownAt = now;
  const high = Float64Array.from(shown).sort()[Math.floor(0.95 * (channels - 1))];
  if (high > 1.2 * fullHz || high < 0.3 * fullHz) fullHz = roundUp(high);
}

/** Nearly square cells, in rows of a multiple of 8 so that they line up with an array's banks. */
function layOut({ width, height }, channels) {
  const ideal = Math.sqrt((channels * width) / height);
  const side = (columns) => Math.min(width / columns, height / Math.ceil(channels / columns));
  const [fewer, more] = [0, 8].map((extra) =>
    clamp(8 * Math.floor(ideal / 8) + extra, 8, channels),
  );
  const columns = side(fewer) > side(more) ? fewer : more;
  const rows = Math.ceil(channels / columns);
  return {
    columns,
    width: Math.min(width / columns, LARGEST_CELL),
    height: Math.min(height / rows, LARGEST_CELL),
  };
}

function box(channel) {
  const gap = grid.width > 14 ? 2 : 1;
  const [column, row] = [channel % grid.columns, Math.floor(channel / grid.columns)];
  return [
    column * grid.width + gap / 2,
    row * grid.height + gap / 2,
    grid.width - gap,
    grid.height - gap,
  ];
}

function drawCells(plot, unused) {
  const shades = Array.from({ length: SHADES + 1 }, () => []);
  shown.forEach((rate, i) => {
    shades[Math.round(SHADES * clamp(rate / fullHz, 0, 1))].push(i);
  });
  const numbered = grid.width >= (shown.length > 100 ? 26 : 19) && grid.height >= 15;
  shades.forEach((channels, shade) => {
    const boxes = channels.map(box);
    const alpha = 0.05 + (0.67 * shade) / SHADES; // the numbers stay legible on the darkest
    plot.shape((context) => boxes.forEach((b) => context.rect(...b)), { fill: "accent", alpha });
    if (!numbered) return;
    boxes.forEach(([x, y, w, h], i) => {
      if (unused.has(channels[i]) || flagOf(channels[i])) return;
      plot.text(channels[i], [x + w / 2, y + h / 2 + 0.5], "center", "text");
    });
  });
}

function drawMarks(plot, unused) {
  const around = (channel, share, least, offsets) => {
    const [x, y, w, h] = box(channel);
    const size = Math.max(share * Math.min(w, h), least);
    return offsets.map((at) => at && [x + w / 2 + at[0] * size, y + h / 2 + at[1] * size]);
  };
  const cross = [[-1, -1], [1, 1], null, [-1, 1], [1, -1], null];
  plot.line(
    [...unused].flatMap((channel) => around(channel, 0.2, 2, cross)),
    { stroke: "text", alpha: 0.6 },
  );
  for (const { channel } of state.status.flagged) {
    plot.shape((context) => context.rect(...box(channel)), { fill: "warn-soft" });
    const triangle = around(channel, 0.34, 5, [
      [0, -1],
      [1, 0.8],
      [-1, 0.8],
      [0, -1],
    ]);
    plot.line(triangle, { fill: "flag", stroke: "warn" });
  }
  if (state.channel !== null) {
    plot.shape((context) => context.rect(...box(state.channel)), { stroke: "text", width: 2 });
  }
}

function draw(plot) {
  const channels = channelCount();
  if (!channels) return plot.placeholder("Waiting for counts.");
  const unused = new Set(state.active?.excluded.map(({ channel }) => channel));
  grid = layOut(plot, channels);
  followRates(channels);
  drawCells(plot, unused);
  drawMarks(plot, unused);
  return whole(channels);
}

const plot = new Plot("#channels", draw, beat);

function channelAt({ offsetX, offsetY }) {
  const column = Math.floor(offsetX / plot.unitPx / grid.width);
  const channel = Math.floor(offsetY / plot.unitPx / grid.height) * grid.columns + column;
  return column < grid.columns && channel >= 0 && channel < channelCount() ? channel : null;
}

function choose(channel) {
  state.channel = channel;
  changed();
}

const description = (channel) => joined(channelName(channel), flagOf(channel)?.flag);

plot.canvas.addEventListener("click", (event) => choose(channelAt(event) ?? state.channel));
plot.canvas.addEventListener("pointermove", (event) => {
  const channel = channelAt(event);
  plot.canvas.title = channel === null ? "" : description(channel);
});
plot.canvas.addEventListener("keydown", (event) => {
  const [all, { columns }] = [channelCount(), grid];
  const steps = {
    ArrowLeft: -1,
    ArrowRight: 1,
    ArrowUp: -columns,
    ArrowDown: columns,
    Home: -all,
    End: all,
  };
  if (!(event.key in steps) || !all) return;
  event.preventDefault();
  choose(state.channel === null ? 0 : clamp(state.channel + steps[event.key], 0, all - 1));
});

onChange(() => {
  if (state.channel >= channelCount()) state.channel = null;
  if (state.channel === null && state.tuning?.voters.length) {
    state.channel = state.tuning.voters.reduce((a, b) => (b.depth_hz > a.depth_hz ? b : a)).channel;
  }
  setText($("#rate-key"), channelCount() ? `0–${short(fullHz)} Hz` : "");
  plot.canvas.ariaValueMax = Math.max(channelCount() - 1, 0);
  plot.canvas.ariaValueNow = state.channel ?? 0;
  plot.canvas.ariaValueText = state.channel === null ? "None" : description(state.channel);
});
