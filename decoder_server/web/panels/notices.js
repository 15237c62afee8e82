// What needs attention, in words, each with its cure where there is one.

import { changeSettings, maskChannels, onPress } from "../actions.js";
import { request } from "../api.js";
import { $, keyedList, make, setText } from "../dom.js";
import { count, few, joined } from "../format.js";
import { onChange, state } from "../store.js";
import { advice } from "./guide.js";

let dismissedError = null;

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

function lastError({ last_error: text }) {
  const act = () => void (dismissedError = text);
  const notice = { id: "error", tone: "bad", title: "Last error", text };
  return text && text !== dismissedError && { ...notice, cure: "Dismiss", act, forAnyone: true };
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
    lastError(status),
    ...[...new Set(status.warnings)].map((text, i) => ({
      id: i,
      tone: "warn",
      title: "Warning",
      text,
    })),
    flagged(status),
    adapting(status),
    adrift && !settings?.recenter_on_trial && ADRIFT,
    next && { id: "next", title: "Next", text: next },
  ];
}

onChange(() => show(notices(state).filter(Boolean)));
