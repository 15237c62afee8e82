// From the task's space to the stage, whose own runs from −1 to 1 with y down.
// A view's `place(position)` gives {x, y, scale, depth}; `scale` is stage lengths for one unit.

const FLAT_SHARE = 0.975; // leaves room for a cursor at the wall

// In 3-D the subject looks into a box from the front and a little above: x right, y away, z up.
const EYE = { away: -4.2, up: 1.5 }; // in extents
const BOX_SHARE = 0.94;

function flatView(extent) {
  const scale = FLAT_SHARE / extent;
  return {
    place: ([x, y = 0]) => ({ x: x * scale, y: -y * scale, scale, depth: 0 }),
    positionAt: (x, y) => [x / scale, -y / scale],
  };
}

function deepView(extent) {
  const shrinkAt = (away) => (-1 - EYE.away) / (away - EYE.away); // 1 at the front of the box
  const top = EYE.up + shrinkAt(1) * (1 - EYE.up); // the back wall's upper edge
  const size = (2 * BOX_SHARE) / (top + 1);
  function place([x, y, z]) {
    const shrink = shrinkAt(y / extent);
    const up = EYE.up + shrink * (z / extent - EYE.up);
    const scale = (size * shrink) / extent;
    return { x: x * scale, y: -size * (up - (top - 1) / 2), scale, depth: y };
  }
  return { place, positionAt: () => null };
}

export function viewOf({ position, extent }) {
  const isDeep = position.length > 2;
  return { isDeep, extent, ...(isDeep ? deepView(extent) : flatView(extent)) };
}
