// Numbers and names as people read them.

export const UNKNOWN = "–";

/** Each method's short name, once the server has listed them. */
export const methodNames = new Map([["onnx", "ONNX"]]);

const THREE_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const TIME = new Intl.DateTimeFormat([], { hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
const DAY = new Intl.DateTimeFormat([], { month: "short", day: "numeric" });

export const short = (value) => THREE_DIGITS.format(value || 0);
export const whole = (value) => WHOLE.format(value);
export const count = (n, noun) => `${whole(n)} ${noun}${n === 1 ? "" : "s"}`;
export const joined = (...parts) => parts.filter(Boolean).join(" · ");

export function fixed(value, digits, unit = "") {
  return value == null ? UNKNOWN : value.toFixed(digits).replace(/^-(?=[0.]+$)/, "") + unit;
}

export const percent = (share) => fixed(share == null ? null : 100 * share, 0, "%");

/** Every coordinate to the same decimal place: three digits of `size`. */
export function point(vector, size = Math.hypot(...vector)) {
  const digits = Math.min(Math.max(2 - Math.floor(Math.log10(size || 100)), 0), 6);
  return vector.map((value) => fixed(value, digits)).join(", ");
}

export function duration(seconds) {
  const total = Math.floor(seconds);
  const two = (value) => String(value % 60).padStart(2, "0");
  const minutes = Math.floor(total / 60);
  return `${minutes < 60 ? minutes : `${Math.floor(minutes / 60)}:${two(minutes)}`}:${two(total)}`;
}

export const clock = (timestamp) => TIME.format(timestamp);

export function when(timestamp) {
  const date = new Date(timestamp);
  if (Number.isNaN(date.getTime())) return "";
  const today = date.toDateString() === new Date().toDateString();
  return today ? TIME.format(date) : `${DAY.format(date)} ${TIME.format(date)}`;
}

export const axisName = (axis, dims) => (dims <= 3 ? "xyz"[axis] : `d${axis}`);
export const methodName = (method) => methodNames.get(method) ?? method;
export const blockName = (block) => block.name || `Block ${block.id.slice(0, 6)}`;
export const blockLength = (block) => duration(block.bins * (block.bin_s ?? 0));

export function decoderName(decoder) {
  return decoder.name || `${methodName(decoder.method)} ${decoder.id.slice(0, 6)}`;
}

/** How far to trust a realigned decoder. */
export const trustIn = ({ trust, agreement }) =>
  `${trust}: ${percent(agreement)} of the array's tuning is as it was`;

/** The first few names, and how many more there are. */
export function few(names, most = 6) {
  const rest = names.length - most;
  return names.slice(0, most).join(", ") + (rest > 0 ? ` and ${whole(rest)} more` : "");
}
