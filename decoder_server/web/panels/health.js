// The bar at the top: the stream's state and its vital numbers.

import { $, setText } from "../dom.js";
import { UNKNOWN, decoderName, fixed, whole } from "../format.js";
import { onChange, state } from "../store.js";

const LINKS = {
  connecting: ["Connecting", ""],
  lost: ["Connection lost", "bad"],
  locked: ["Token needed", ""],
};
const STATES = {
  waiting: ["Waiting for data", ""],
  no_decoder: ["No decoder", ""],
  decoding: ["Decoding", "good"],
  stalled: ["Stream stalled", "warn"],
  stopped: ["Output stopped", "bad"],
  restarting: ["Engine restarting", "bad"],
};

function headline({ link, status }) {
  if (link !== "live") return LINKS[link];
  const replayed = status.source?.startsWith("replay");
  if (status.state === "decoding" && status.calibration?.state === "running") {
    return ["Calibrating", "good"];
  }
  if (status.state === "decoding" && !status.decoder) return ["Assist only", "good"];
  if (status.state === "decoding" && replayed) return ["Decoding a replay", "good"];
  if (status.state === "stalled" && status.replay?.state === "paused") return ["Replay paused", ""];
  if (status.state === "stalled" && replayed && !status.replay) return ["Replay ended", ""];
  return STATES[status.state];
}

function latency({ p50_s, p99_s }) {
  if (p50_s == null) return UNKNOWN;
  const [scale, digits, unit] = p99_s < 1e-3 ? [1e6, 0, " µs"] : [1e3, 2, " ms"];
  return `${fixed(p50_s * scale, digits)} / ${fixed(p99_s * scale, digits, unit)}`;
}

onChange(() => {
  const [words, tone] = headline(state);
  setText($("#state"), words);
  $("#state").className = tone;
  if (!document.title.startsWith(words)) document.title = `${words} · decoder-server`;

  // Old numbers must not pass for current ones.
  const status = state.link === "live" ? state.status : null;
  const decoder = state.active ? decoderName(state.active) : "None";
  setText($("#health-decoder"), status ? decoder : UNKNOWN);
  setText($("#health-rate"), fixed(status?.rate_hz, 1, " Hz"));
  setText($("#health-latency"), latency(status?.latency ?? {}));
  for (const name of ["missing", "late", "rejected"]) {
    setText($(`#health-${name}`), status ? whole(status.bins[name]) : UNKNOWN);
    $(`#health-${name}`).classList.toggle("warn", status?.bins[name] > 0);
  }
  if (status) setText($("#version"), `Version ${status.version} ·`);
});
