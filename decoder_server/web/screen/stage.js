// Draws a scene: the workspace, the target, the cursor and the flashes.

import { clamp, minus, norm } from "../vectors.js";
import { viewOf } from "./room.js";

// Okabe and Ito's colours, which colour-blind viewers can tell apart. Shapes differ too.
const COLOURS = {
  page: "#06080c",
  floor: "#131923",
  wall: "#0b0f15",
  rule: "#2f3b4e",
  hover: "#2b3748",
  target: "#2f86c9",
  reached: "#7cc8f5",
  asked: "#f0e442",
  cursor: "#ffffff",
  clicks: "#ffffff",
  hits: "#19c794",
  misses: "#e8681a",
};
const CURSOR_SHARE = 0.028; // its radius, of the extent
const CELL_GAP = 0.006;
const FLOOR_RULES = 6;
const TURN = 2 * Math.PI;

export class Stage {
  #view = null;

  constructor(canvas, onResize) {
    this.canvas = canvas;
    this.context = canvas.getContext("2d", { alpha: false });
    new ResizeObserver(([{ contentRect }]) => {
      canvas.width = canvas.height = Math.round(contentRect.width * devicePixelRatio);
      const half = canvas.width / 2;
      this.context.setTransform(half, 0, 0, half, half, half);
      this.context.lineCap = "round";
      this.#clear();
      onResize();
    }).observe(canvas);
  }

  /** Where a pointer event is, in the task's space; null if that cannot be said. */
  positionOf({ clientX, clientY }) {
    const { left, top, width } = this.canvas.getBoundingClientRect();
    const [x, y] = [clientX - left, clientY - top].map((pixels) => (2 * pixels) / width - 1);
    return this.#view?.positionAt(x, y) ?? null;
  }

  draw(scene, cursor, flashes) {
    this.#clear();
    if (!scene) return;
    this.#view = viewOf(scene);
    if (this.#view.isDeep) this.#drawBox();
    else if (scene.cells) this.#drawGrid(scene, cursor);
    else this.#paint(this.#outline([0, 0], scene.extent, true), { fill: "floor", stroke: "rule" });

    const bodies = [
      scene.target && { at: scene.target, draw: () => this.#drawTarget(scene) },
      { at: cursor, draw: () => this.#drawCursor(cursor) },
    ].filter(Boolean);
    if (this.#view.isDeep) {
      if (scene.target) this.#drawShadow(scene.target, scene.radius, "target");
      this.#drawShadow(cursor, CURSOR_SHARE * scene.extent, "cursor");
      bodies.sort((a, b) => b.at[1] - a.at[1]); // the nearer hides the farther
    }
    for (const flash of flashes) this.#drawFlash(flash, Boolean(scene.cells));
    for (const body of bodies) body.draw();
  }

  #clear() {
    this.context.globalAlpha = 1;
    this.context.fillStyle = COLOURS.page;
    this.context.fillRect(-1, -1, 2, 2);
  }

  #paint(path, { fill, stroke, width = 0.004, alpha = 1 }) {
    const { context } = this;
    context.globalAlpha = alpha;
    if (fill) {
      context.fillStyle = COLOURS[fill];
      context.fill(path);
    }
    if (stroke) {
      Object.assign(context, { strokeStyle: COLOURS[stroke], lineWidth: width });
      context.stroke(path);
    }
  }

  /** A disc about a position, or a square of that half-width. */
  #outline(position, radius, isSquare = false) {
    const { x, y, scale } = this.#view.place(position);
    const path = new Path2D();
    const half = Math.max(radius * scale - (isSquare ? CELL_GAP : 0), CELL_GAP);
    if (isSquare) path.roundRect(x - half, y - half, 2 * half, 2 * half, Math.min(0.02, half / 5));
    else path.arc(x, y, half, 0, TURN);
    return path;
  }

  #through(...positions) {
    const path = new Path2D();
    for (const { x, y } of positions.map(this.#view.place)) path.lineTo(x, y);
    return path;
  }

  #drawGrid({ cells, extent }, cursor) {
    const half = extent / cells;
    const hovered = cellAt(cursor, { cells, extent });
    for (let column = 0; column < cells; column++) {
      for (let row = 0; row < cells; row++) {
        const middle = [column, row].map((index) => (2 * index + 1) * half - extent);
        const fill = norm(minus(middle, hovered)) < half ? "hover" : "floor";
        this.#paint(this.#outline(middle, half, true), { fill, stroke: "rule", width: 0.002 });
      }
    }
  }

  #drawBox() {
    const e = this.#view.extent;
    const face = (fill, ...corners) =>
      this.#paint(this.#through(...corners, corners[0]), { fill, stroke: "rule" });
    for (const x of [-e, e]) face("wall", [x, -e, -e], [x, e, -e], [x, e, e], [x, -e, e]);
    face("wall", [-e, e, -e], [e, e, -e], [e, e, e], [-e, e, e]);
    face("floor", [-e, -e, -e], [e, -e, -e], [e, e, -e], [-e, e, -e]);
    for (let i = 1; i < FLOOR_RULES; i++) {
      const at = e * ((2 * i) / FLOOR_RULES - 1);
      this.#paint(this.#through([at, -e, -e], [at, e, -e]), { stroke: "rule", width: 0.002 });
      this.#paint(this.#through([-e, at, -e], [e, at, -e]), { stroke: "rule", width: 0.002 });
    }
  }

  /** A shadow on the floor and a stalk up from it show how deep a thing is. */
  #drawShadow([x, y, z], radius, colour) {
    const floor = -this.#view.extent;
    const rim = Array.from({ length: 32 }, (_, i) => (i * TURN) / 32).map((angle) => [
      x + radius * Math.cos(angle),
      y + radius * Math.sin(angle),
      floor,
    ]);
    this.#paint(this.#through(...rim), { fill: colour, alpha: 0.5 });
    this.#paint(this.#through([x, y, floor], [x, y, z]), { stroke: colour, alpha: 0.4 });
  }

  #drawTarget(scene) {
    const { target, radius, phase, dwell } = scene;
    const shape = this.#outline(target, radius, Boolean(scene.cells));
    // Hollow means "not yet".
    if (phase === "delay") return this.#paint(shape, { stroke: "target", width: 0.008 });
    const fill = scene.click ? "asked" : isOnTarget(scene) ? "reached" : "target";
    this.#paint(shape, { fill, alpha: this.#view.isDeep ? 0.8 : 0.9 });
    if (dwell > 0) this.#drawDwell(scene);
  }

  /** In a grid a dwell selects any cell, so the ring shows on the one under the cursor. */
  #drawDwell(scene) {
    const { target, position, radius, dwell, cells } = scene;
    const { x, y, scale } = this.#view.place(cells ? cellAt(position, scene) : target);
    const ring = new Path2D();
    const size = cells ? 0.7 * radius * scale : radius * scale + 0.018;
    ring.arc(x, y, size, -TURN / 4, (dwell - 0.25) * TURN);
    this.#paint(ring, { stroke: "cursor", width: 0.012, alpha: 0.8 });
  }

  #drawCursor(cursor) {
    const shape = this.#outline(cursor, CURSOR_SHARE * this.#view.extent);
    this.#paint(shape, { fill: "cursor", stroke: "page", width: 0.007 });
  }

  #drawFlash({ kind, place, radius, age }, isGrid) {
    const alpha = 1 - age * age;
    if (kind === "clicks") {
      const ring = this.#outline(place, CURSOR_SHARE * this.#view.extent * (1.5 + 2.5 * age));
      return this.#paint(ring, { stroke: kind, width: 0.009, alpha });
    }
    this.#paint(this.#outline(place, radius, isGrid), { fill: kind, alpha });
    const { x, y, scale } = this.#view.place(place);
    const mark = new Path2D();
    const size = 0.4 * radius * scale;
    const shape = new Path2D(kind === "hits" ? "M-1 0L-.3 .7L1 -.7" : "M-.8-.8L.8 .8M.8-.8L-.8 .8");
    mark.addPath(shape, new DOMMatrix([size, 0, 0, size, x, y]));
    this.#paint(mark, { stroke: "page", width: 0.3 * size, alpha });
  }
}

/** The middle of the grid's cell that holds a position. */
function cellAt(position, { cells, extent }) {
  const width = (2 * extent) / cells;
  const indexOf = (value) => clamp(Math.floor((value + extent) / width), 0, cells - 1);
  return position.map((value) => (indexOf(value) + 0.5) * width - extent);
}

function isOnTarget({ position, target, radius, cells }) {
  const offset = minus(position, target);
  return (cells ? Math.max(...offset.map(Math.abs)) : norm(offset)) <= radius;
}
