// From the task's dimensions to the screen's two. The workspace and the vector share the choice.

import { $ } from "../dom.js";
import { axisName } from "../format.js";
import { changed, onChange, state } from "../store.js";

const AZIMUTH = (25 * Math.PI) / 180;
const ELEVATION = (22 * Math.PI) / 180;

const select = $("#projection");
let offeredDims = null;

function oblique([x, y, z]) {
  const depth = y * Math.cos(AZIMUTH) - x * Math.sin(AZIMUTH);
  const right = x * Math.cos(AZIMUTH) + y * Math.sin(AZIMUTH);
  return [right, z * Math.cos(ELEVATION) + depth * Math.sin(ELEVATION)];
}

/** `flat(vector)` gives [right, up]; `axes` are the dimensions that can be seen. */
export function projection() {
  const dims = state.status.dims ?? 2;
  if (dims !== offeredDims) offer(dims);
  if (select.value === "oblique") return { dims, axes: [0, 1, 2], flat: oblique };
  const axes = dims === 1 ? [0] : select.value.split(" ").map(Number);
  return { dims, axes, flat: (vector) => [vector[axes[0]] ?? 0, vector[axes[1]] ?? 0] };
}

function offer(dims) {
  const options = dims > 2 ? [new Option("3-D view", "oblique")] : [];
  for (let a = 0; a < dims; a++) {
    for (let b = a + 1; b < dims; b++) {
      options.push(new Option(`${axisName(a, dims)}–${axisName(b, dims)} plane`, `${a} ${b}`));
    }
  }
  select.replaceChildren(...options);
  select.hidden = dims < 3;
  offeredDims = dims;
}

/** The visible axes through `middle`, each `reach` long both ways, with their names. */
export function drawAxes(plot, middle, reach) {
  const { dims, axes, flat } = projection();
  for (const axis of axes) {
    const [right, up] = flat(Array.from({ length: dims }, (_, i) => Number(i === axis)));
    const at = (length) => [middle[0] + right * length, middle[1] - up * length];
    plot.line([at(-reach), at(reach)], { stroke: "line" });
    plot.text(axisName(axis, dims), at(reach + 7 / Math.hypot(right, up)));
  }
}

select.addEventListener("change", changed);
onChange(() => state.status && projection());
