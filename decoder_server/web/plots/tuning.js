// The chosen channel's mean rate in each direction, with its fitted cosine.

import { maskChannels, onPress } from "../actions.js";
import { $ } from "../dom.js";
import { fixed, joined, short } from "../format.js";
import { beat, onChange, state } from "../store.js";
import { angleDeg, largest, mean, roundUp } from "../vectors.js";
import { Plot } from "./canvas.js";
import { channelName, flagOf } from "./channels.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [42, 14, 20, 15];

const bearingDeg = ([x, y]) => ((Math.atan2(y, x) * 180) / Math.PI + 360) % 360;

/** In a plane the axis is the direction itself; otherwise, its angle from the preferred one. */
function directionAxis({ preferred_direction: preferred }) {
  if (preferred.length === 2)
    return { spanDeg: 360, peakDeg: bearingDeg(preferred), of: bearingDeg };
  return { spanDeg: 180, peakDeg: 0, of: (direction) => angleDeg(direction, preferred) || 0 };
}

function drawCurve(plot, unit, directions) {
  const { spanDeg, peakDeg, of } = directionAxis(unit);
  const swingHz = (deg) => unit.depth_hz * Math.cos(((deg - peakDeg) * Math.PI) / 180);
  // The points are of movement only, which raises many units above their baseline.
  const levels = directions.map((direction, i) => unit.curve_hz[i] - swingHz(of(direction)));
  const levelHz = levels.length ? mean(levels) : unit.baseline_hz;
  const highest = largest([...unit.curve_hz, levelHz + unit.depth_hz, unit.baseline_hz]);
  const stepHz = roundUp(highest / 10);
  const topHz = stepHz * Math.max(Math.ceil(highest / stepHz), 1);
  const at = (deg, hz) => [
    LEFT + (deg / spanDeg) * (plot.width - LEFT - RIGHT),
    TOP + (1 - Math.max(hz, 0) / topHz) * (plot.height - TOP - BOTTOM),
  ];
  for (const hz of [0, topHz]) {
    plot.line([at(0, hz), at(spanDeg, hz)], { stroke: "line" });
    plot.text(hz ? `${short(hz)} Hz` : "0", [LEFT - 5, at(0, hz)[1]], "right");
  }
  for (let deg = 0; deg <= spanDeg; deg += spanDeg / 4) {
    plot.text(`${deg}°`, [at(deg, 0)[0], plot.height - 5]);
  }
  plot.line([at(0, unit.baseline_hz), at(spanDeg, unit.baseline_hz)], {
    stroke: "edge",
    dash: [2, 4],
  });
  const cosine = Array.from({ length: 61 }, (_, i) => {
    const deg = (i * spanDeg) / 60;
    return at(deg, levelHz + swingHz(deg));
  });
  plot.line(cosine, { stroke: "accent", width: 2 });
  directions.forEach((direction, i) => {
    plot.circle(at(of(direction), unit.curve_hz[i]), 3, { fill: "text", stroke: "card" });
  });
  const peak = spanDeg === 360 ? `prefers ${fixed(peakDeg, 0, "°")}` : "angle from preferred";
  const depth = `depth ${fixed(unit.depth_hz, 1, " Hz")}`;
  plot.text(joined(peak, depth, `r² ${fixed(unit.r2, 2)}`), [plot.width, 7], "right");
}

function draw(plot) {
  const { channel, tuning, active } = state;
  const unit = tuning?.units[channel];
  if (unit) drawCurve(plot, unit, tuning.directions);
  else if (tuning) plot.placeholder("Click a channel.");
  else plot.placeholder(active ? "This decoder's file has no tuning." : "Needs an active decoder.");
  if (channel !== null) return joined(channelName(channel), flagOf(channel)?.flag, unit?.excluded);
}

new Plot("#tuning", draw, beat);

onPress($("#mask"), () => maskChannels([state.channel]));

onChange(() => {
  const { active, channel } = state;
  $("#mask").disabled = !active || channel === null || active.masked.includes(channel);
});
