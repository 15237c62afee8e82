// Arithmetic on plain arrays of any length.

export const norm = (a) => Math.hypot(...a);
export const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0);
export const minus = (a, b) => a.map((value, i) => value - b[i]);
export const times = (a, factor) => a.map((value) => value * factor);
export const same = (a, b) => Boolean(a && b) && a.every((value, i) => value === b[i]);
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
export const largest = (values) => values.reduce((most, value) => Math.max(most, value), 0);

export function angleDeg(a, b) {
  return (Math.acos(clamp(dot(a, b) / (norm(a) * norm(b)), -1, 1)) * 180) / Math.PI;
}

/** The least of 1, 2, 5, 10, 20, … that reaches `value`. */
export function roundUp(value) {
  if (!(value > 0)) return 1;
  const decade = 10 ** Math.floor(Math.log10(value));
  return decade * [1, 2, 5, 10].find((step) => step * decade >= value * (1 - 1e-9));
}
