// What needs attention, in words, each with its cure where there is one.

import { changeSettings, maskChannels, onPress } from "../actions.js";
import { request } from "../api.js";
import { $, keyedList, make, setText } from "../dom.js";
import { count, few, joined, trustIn } from "../format.js";
import { onChange, state } from "../store.js";
import { isRealigning, startRealigning } from "./drift.js";
import { advice } from "./guide.js";

const dismissed = new Map(); // for each kind of notice, the one that was last dismissed

const show = keyedList($("#notices"), () => {
  const [title, text] = [make("strong"), make("span")];
  let current;
  const button = onPress(make("button.small"), () => current.act());
  const element = make("li", {}, make("p", {}, title, " ", text), button);
  function update(notice) {
    current = notice;
    element.className = `notice ${notice.tone ?? ""}`;
    setText(title, notice.title);
    setText(text, notice.text);
    setText(button, notice.cure ?? "");
    button.hidden = !notice.cure || (state.frame.read_only && !notice.forAnyone);
  }
  return { element, update };
});

const LOST = {
  id: "lost",
  tone: "bad",
  title: "Connection lost",
  text: "This page is out of date, and the server may still be decoding. Reconnecting…",
};

const STOPPED = {
  id: "stopped",
  tone: "bad",
  title: "Output stopped",
  text: "The velocity is zero, and marked as not valid.",
  cure: "Resume output",
  act: () => changeSettings({ stop: false }),
};

const ADRIFT = {
  id: "adrift",
  title: "Out of view",
  text: "Trials begin with the cursor far from the targets.",
  cure: "Recenter on each trial",
  act: () => changeSettings({ recenter_on_trial: true }),
};

/** `which` tells this notice from a later one of its kind. */
function dismissible(notice, which = notice.text) {
  const act = () => void dismissed.set(notice.id, which);
  return dismissed.get(notice.id) !== which && { ...notice, cure: "Dismiss", act, forAnyone: true };
}

const lastError = ({ last_error: text }) =>
  text && dismissible({ id: "error", tone: "bad", title: "Last error", text });

const crashed = ({ crash: text }) =>
  text && dismissible({ id: "crash", tone: "bad", title: "The server crashed", text });

function failedCalibration({ calibration }) {
  if (calibration?.state !== "failed") return null;
  const notice = { id: "calibration", tone: "bad", title: "Calibration failed" };
  return dismissible({ ...notice, text: calibration.error }, calibration.id);
}

function drifted(status) {
  if (!status.drift?.warning || isRealigning(status) || realigned(status)) return null;
  const notice = { id: "drift", tone: "warn", title: "Drift", text: status.drift.warning };
  return { ...notice, cure: "Realign", act: startRealigning };
}

/** The outcome of a realignment, for as long as the decoder that it mends is the active one. */
function realigned({ realignment, decoder }) {
  if (!realignment || realignment.parent !== decoder) return null;
  if (realignment.state === "failed") {
    const notice = { id: "realigned", tone: "bad", title: "Realigning failed" };
    return dismissible({ ...notice, text: realignment.error }, realignment.block);
  }
  const child = state.decoders.find(({ id }) => id === realignment.decoder);
  if (!child) return null;
  return {
    id: "realigned",
    tone: child.trust === "poor" ? "warn" : "",
    title: "Realigned",
    text: `The new decoder is ready. Trust is ${trustIn(child)}.`,
    cure: "Activate it",
    act: () => request("PUT", "/v1/active-decoder", { id: child.id }),
  };
}

/** Less those that have a notice of their own. */
function warnings({ warnings, crash, drift }) {
  const others = [...new Set(warnings)].filter((text) => text !== crash && text !== drift?.warning);
  return others.map((text, i) => ({ id: i, tone: "warn", title: "Warning", text }));
}

function flagged({ flagged, decoder }) {
  if (!flagged.length) return null;
  function named(kind) {
    const names = flagged.filter(({ flag }) => flag === kind).map(({ name }) => name);
    return names.length && `${few(names, 4)} ${names.length === 1 ? "is" : "are"} ${kind}`;
  }
  return {
    id: "flagged",
    tone: "warn",
    title: `${count(flagged.length, "channel")} flagged`,
    text: joined(...["silent", "wild"].map(named)),
    cure: decoder && (flagged.length === 1 ? "Mask it" : "Mask them"),
    act: () => maskChannels(flagged.map(({ channel }) => channel)),
  };
}

function adapting({ adaptation: { running, steps, batch_s, error } }) {
  if (!running) return null;
  const progress = `A new decoder every ${batch_s} s; ${count(steps, "step")} so far.`;
  return {
    id: "adapting",
    tone: error && "warn",
    title: "Adapting",
    text: error ? `The last step failed. ${error}` : progress,
    cure: "End adapting",
    act: () => request("DELETE", "/v1/adaptation"),
  };
}

function notices({ link, status, frame, settings, adrift }) {
  if (link !== "live") return [link === "lost" && LOST];
  const next = settings && !frame.read_only && advice(state)[1];
  return [
    status.state === "stopped" && STOPPED,
    crashed(status),
    failedCalibration(status),
    lastError(status),
    ...warnings(status),
    drifted(status),
    realigned(status),
    flagged(status),
    adapting(status),
    adrift && !settings?.recenter_on_trial && ADRIFT,
    next && { id: "next", title: "Next", text: next },
  ];
}

onChange(() => show(notices(state).filter(Boolean)));
