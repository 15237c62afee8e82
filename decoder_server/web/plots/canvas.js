// A canvas that follows its box, the screen's density and the theme. Its unit is a 13th of a rem.

import { $, setText } from "../dom.js";
import { onDraw, state } from "../store.js";

const UNITS_PER_REM = 13;

const theme = new Map();
const darkness = matchMedia("(prefers-color-scheme: dark)");

darkness.addEventListener("change", () => theme.clear());

/** The value of one of the theme's variables. */
export function colour(name) {
  if (!theme.has(name)) {
    theme.set(name, getComputedStyle(document.body).getPropertyValue(`--${name}`).trim());
  }
  return theme.get(name);
}

export class Plot {
  width = 0;
  height = 0;

  /**
   * `draw(plot)` paints the section's canvas, and returns the note for its header.
   * A plot that seldom changes gives `data()`, and is painted only when that changes.
   */
  constructor(section, draw, data = () => ({})) {
    this.canvas = $(`${section} canvas`);
    this.context = this.canvas.getContext("2d");
    const note = $(`${section} .note`);
    let painted;
    const paint = () => {
      if (!this.width || !this.height) return;
      this.context.clearRect(0, 0, this.width, this.height);
      if (state.status) setText(note, draw(this) ?? "");
      painted = data();
    };
    new ResizeObserver(([{ contentRect }]) => {
      this.#resize(contentRect);
      paint();
    }).observe(this.canvas);
    onDraw(() => painted === data() || paint());
    darkness.addEventListener("change", paint);
  }

  #resize({ width, height }) {
    const { fontSize, fontFamily } = getComputedStyle(document.body);
    this.unitPx = parseFloat(fontSize) / UNITS_PER_REM;
    [this.width, this.height] = [width / this.unitPx, height / this.unitPx];
    this.canvas.width = Math.round(width * devicePixelRatio);
    this.canvas.height = Math.round(height * devicePixelRatio);
    this.context.scale(this.unitPx * devicePixelRatio, this.unitPx * devicePixelRatio);
    Object.assign(this.context, { lineJoin: "round", lineCap: "round", textBaseline: "middle" });
    this.context.font = `10.5px ${fontFamily}`;
  }

  /** Paint the path that `trace(context)` makes. `fill` and `stroke` name colours of the theme. */
  shape(trace, { fill, stroke, width = 1, alpha = 1, dash = [] }) {
    const { context } = this;
    context.beginPath();
    trace(context);
    context.globalAlpha = alpha;
    if (fill) {
      context.fillStyle = colour(fill);
      context.fill();
    }
    if (stroke) {
      Object.assign(context, { strokeStyle: colour(stroke), lineWidth: width });
      context.setLineDash(dash);
      context.stroke();
    }
    context.globalAlpha = 1;
  }

  /** Through [x, y] points. A null lifts the pen. */
  line(points, style) {
    this.shape((context) => {
      points.forEach((point, i) => point && context[points[i - 1] ? "lineTo" : "moveTo"](...point));
    }, style);
  }

  circle([x, y], radius, style) {
    this.shape((context) => context.arc(x, y, radius, 0, 2 * Math.PI), style);
  }

  square([x, y], half, style) {
    this.shape((context) => context.rect(x - half, y - half, 2 * half, 2 * half), style);
  }

  arrow(from, to, style) {
    const [dx, dy] = [to[0] - from[0], to[1] - from[1]];
    const length = Math.hypot(dx, dy);
    if (length < 1) return;
    const head = Math.min(5 + 2 * style.width, length) / length;
    const neck = [to[0] - dx * head, to[1] - dy * head];
    const barb = (side) => [neck[0] - side * dy * head, neck[1] + side * dx * head];
    this.line([from, neck], style);
    this.line([to, barb(0.45), barb(-0.45)], { fill: style.stroke });
  }

  text(text, [x, y], align = "center", fill = "quiet") {
    Object.assign(this.context, { textAlign: align, fillStyle: colour(fill) });
    this.context.fillText(text, x, y);
  }

  /** In place of a plot that has nothing to show. */
  placeholder(text) {
    this.text(text, [this.width / 2, this.height / 2]);
  }
}
