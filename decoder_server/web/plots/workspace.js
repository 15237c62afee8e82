// The cursor, the target, and the paths of recent trials in their targets' colours.

import { $, setText } from "../dom.js";
import { joined, percent, point, short } from "../format.js";
import { cursorOf, targetColour } from "../recent.js";
import { onChange, state } from "../store.js";
import { clamp, largest, minus, norm, roundUp } from "../vectors.js";
import { Plot } from "./canvas.js";
import { drawAxes, projection } from "./projection.js";

const MARGIN = 1.18;
const SETTLED_TARGETS = 6;
const TAIL_S = 0.4;
const CLICK_S = 0.5;
const SQUARE_MARGIN = 18; // room for the legend
const ROAMING_TRAILS = 5; // more paths that cross would be a tangle

let viewSize = 0; // half the view's width, in the task's unit

const showsHand = (row) => state.recent.hasHand && row.position && row.measured_position;

/** The points that the view must hold. A cursor that runs away does not shrink the targets. */
function landmarks({ recent, settings }, dims) {
  const center = settings?.center?.length === dims ? settings.center : Array(dims).fill(0);
  const targets = [...recent.targets.values()];
  const points = targets.map(({ target }) => target);
  if (targets.length >= SETTLED_TARGETS) return points;
  // Until most targets have been seen, leave room for those on the other side.
  for (const { target, from } of targets) {
    points.push(target.map((value, i) => 2 * (from ?? center)[i] - value));
  }
  if (points.some((other) => String(other) !== String(points[0]))) return points;
  if (settings?.bounds?.length === dims)
    return [0, 1].map((end) => settings.bounds.map((b) => b[end]));
  return [center, ...recent.rows.flatMap((row) => [row.position, row.measured_position])].filter(
    Boolean,
  );
}

/** A built-in task that uses its whole workspace says how large that is. */
function fitSquare(plot, { extent }) {
  viewSize = extent * MARGIN;
  const scale = (Math.min(plot.width, plot.height) / 2 - SQUARE_MARGIN) / extent;
  const place = ([x, y]) => [plot.width / 2 + x * scale, plot.height / 2 - y * scale];
  return { place, scale, middle: [0, 0] };
}

function drawSquare(plot, { place, scale }, { extent, cells }, { target, radius }) {
  const rules = Array.from(
    { length: (cells ?? 1) + 1 },
    (_, i) => extent * ((2 * i) / (cells ?? 1) - 1),
  );
  for (const at of rules) {
    plot.line([place([at, -extent]), place([at, extent])], { stroke: "line" });
    plot.line([place([-extent, at]), place([extent, at])], { stroke: "line" });
  }
  if (!target) return;
  const [shape, hue] = [cells ? "square" : "circle", targetColour(target)];
  plot[shape](place(target), radius * scale, { fill: hue, alpha: 0.4 });
  plot[shape](place(target), radius * scale, { stroke: hue, width: 2.5 });
}

function drawClicks(plot, place, { rows, last }) {
  for (const { position, time_s } of rows.filter(({ click }) => click)) {
    const age = (last.time_s - time_s) / CLICK_S;
    if (age < 1)
      plot.circle(place(position), 9 + 9 * age, { stroke: "text", width: 2, alpha: 1 - age });
  }
}

function fitView(plot, { dims, flat }) {
  const points = landmarks(state, dims);
  const middle = points[0].map((_, axis) => {
    const values = points.map((p) => p[axis]).sort((a, b) => a - b);
    return (values[0] + values.at(-1)) / 2;
  });
  const targets = [...state.recent.targets.values()];
  const offsets = points.map((p) => minus(p, middle));
  const reach = largest(offsets.map((offset) => norm(flat(offset))));
  // With no targets the view follows the cursor, in steps so that it does not breathe.
  const size = targets.length
    ? reach + largest(targets.map(({ radius }) => radius ?? 0))
    : roundUp(reach);
  viewSize = (size || 1) * MARGIN;
  const scale = Math.min(plot.width, plot.height) / 2 / viewSize;
  function place(vector) {
    const [right, up] = flat(minus(vector, middle));
    return [plot.width / 2 + right * scale, plot.height / 2 - up * scale];
  }
  return { place, scale, middle };
}

function drawFrame(plot, { place, scale }, { dims, axes }) {
  drawAxes(plot, [plot.width / 2, plot.height / 2], Math.min(plot.width, plot.height) / 2 - 14);
  const length = roundUp(viewSize / 6);
  const [right, y] = [plot.width - 2, plot.height - 21];
  plot.line(
    [
      [right - length * scale, y],
      [right, y],
    ],
    { stroke: "quiet", width: 1.5 },
  );
  plot.text(short(length), [right - (length * scale) / 2, y - 9]);

  const bounds = state.settings?.bounds;
  if (bounds?.length !== dims) return;
  const corner = (bits) =>
    place(
      bounds.map((pair, axis) => pair[axes.includes(axis) ? (bits >> axes.indexOf(axis)) & 1 : 0]),
    );
  for (let bits = 0; bits < 2 ** axes.length; bits++) {
    for (const bit of [1, 2, 4].slice(0, axes.length)) {
      if (!(bits & bit))
        plot.line([corner(bits), corner(bits | bit)], { stroke: "edge", dash: [2, 4] });
    }
  }
}

function path(rows, place) {
  return rows.flatMap((row, i) => {
    const cursor = cursorOf(row);
    const broken = row.jump || (i > 0 && row.seq > rows[i - 1].seq + 6);
    return [...(broken ? [null] : []), cursor && place(cursor)];
  });
}

function drawTargets(plot, { place, scale, middle }, { axes }) {
  const current = String(state.recent.last.target);
  for (const [key, { target, radius }] of state.recent.targets) {
    const [at, size, hue] = [
      place(target),
      Math.max((radius ?? 0) * scale, 7),
      targetColour(target),
    ];
    if (axes.length === 3) {
      // A stalk from the level of the center shows where a target is in depth.
      const foot = place(target.map((value, axis) => (axis === 2 ? middle[2] : value)));
      plot.line([place(middle), foot, at], {
        stroke: hue,
        alpha: key === current ? 0.9 : 0.3,
        dash: [1, 3],
      });
    }
    plot.circle(at, size, { fill: hue, alpha: key === current ? 0.4 : 0.08 });
    plot.circle(at, size, {
      stroke: hue,
      width: key === current ? 2.5 : 1,
      alpha: key === current ? 1 : 0.6,
    });
  }
}

function drawCursor(plot, place, row) {
  if (showsHand(row)) {
    plot.circle(place(row.measured_position), 8, { stroke: "measured", width: 2 });
  }
  if (!cursorOf(row)) return;
  const at = place(cursorOf(row));
  const seen = [clamp(at[0], 8, plot.width - 8), clamp(at[1], 8, plot.height - 8)];
  const away = minus(at, seen);
  const distance = norm(away);
  if (!distance) {
    plot.circle(at, 6.5, { fill: "text", stroke: "card", width: 2 });
  } else {
    const from = seen.map((value, i) => value - (24 * away[i]) / distance);
    plot.arrow(from, seen, { stroke: "text", width: 3 });
  }
}

new Plot("#workspace", (plot) => {
  const { rows, trials, last, scene } = state.recent;
  state.adrift = false;
  if (!last) return plot.placeholder("The cursor appears once a task or a decoder runs.");
  const seen = projection();
  const roams = scene && scene.kind !== "center-out" && seen.dims === 2;
  const view = roams ? fitSquare(plot, scene) : fitView(plot, seen);
  if (roams) {
    drawSquare(plot, view, scene, last);
  } else {
    drawFrame(plot, view, seen);
    drawTargets(plot, view, seen);
  }
  const trails = roams ? trials.slice(-ROAMING_TRAILS) : trials;
  trails.forEach(({ target, rows, assisted }, i) => {
    const age = trails.length - 1 - i;
    const stroke = target ? targetColour(target) : "quiet";
    const style = { stroke, width: age ? 1.6 : 2.6, alpha: 1 - age / (roams ? 6 : 22) };
    plot.line(path(rows, view.place), { ...style, dash: assisted ? [0.5, 4.5] : [] });
  });
  if (last.trial === null) {
    const tail = trials.length ? rows.filter((row) => row.time_s > last.time_s - TAIL_S) : rows;
    plot.line(path(tail, view.place), { stroke: "accent", width: 1.6, alpha: 0.7 });
  }
  drawClicks(plot, view.place, state.recent);
  drawCursor(plot, view.place, last);
  const start = trials.at(-1)?.rows[0].position;
  state.adrift = Boolean(start) && norm(seen.flat(minus(start, view.middle))) > 1.5 * viewSize;
  const assist = last.assist && `assist ${percent(last.assist)}`;
  return joined(
    last.trial !== null && `Trial ${last.trial}`,
    last.phase,
    assist,
    state.frame.movement,
  );
});

onChange(() => {
  const { last } = state.recent;
  const cursor = cursorOf(last) ?? [];
  setText($("#position"), point(cursor.slice(0, 3), viewSize) + (cursor.length > 3 ? ", …" : ""));
  $("#assisted-key").hidden = !state.recent.trials.some(({ assisted }) => assisted);
  $("#hand-key").hidden = !showsHand(last);
});
