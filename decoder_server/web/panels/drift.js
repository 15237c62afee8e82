// The drift meter, and its cure: realigning the active decoder while it is in use.

import { onPress } from "../actions.js";
import { request } from "../api.js";
import { $, setText } from "../dom.js";
import { UNKNOWN, count, duration, fixed } from "../format.js";
import { onChange, state } from "../store.js";

const PATH = "/v1/active-decoder/realignment";
const FULL_SCALE = 1.5; // alarm levels; the style sheet's tick is at 1 / 1.5

const button = $("#realign-live");

export const isRealigning = ({ realignment }) =>
  ["collecting", "fitting"].includes(realignment?.state);
export const startRealigning = () => request("POST", PATH, {});

onPress(button, () => (isRealigning(state.status) ? request("DELETE", PATH) : startRealigning()));

function progress({ state, collected_s, seconds }) {
  if (state === "fitting") return "Realigning…";
  return `Listening to ordinary use: ${duration(collected_s)} of ${duration(seconds)}`;
}

onChange(() => {
  if (!state.status) return;
  const { drift, realignment, decoder, bins } = state.status;
  const busy = isRealigning(state.status);
  $("#drift").hidden = !decoder;
  $("#drift progress").value = drift ? drift.level / drift.alarm / FULL_SCALE : 0;
  $("#drift").classList.toggle("alarmed", Boolean(drift?.warning));
  setText($("#drift-level"), drift ? fixed(drift.level, 2) : UNKNOWN);
  setText($("#drift-alarm"), drift ? `warns at ${fixed(drift.alarm, 2)}` : "not measured yet");
  setText(button, busy ? "Stop realigning" : "Realign live");
  setText($("#drift-news"), busy ? progress(realignment) : "");
  const bounded = `A channel was bounded in ${count(bins.bounded, "bin")}.`;
  setText($("#bounded"), bins.bounded ? bounded : "");
});
