// The dashboard: joins the feed to the store, and the store to the panels and plots.

import { hasToken, setToken, takeTokenFromAddress } from "./api.js";
import { $ } from "./dom.js";
import { openFeed } from "./feed.js";
import { onChange, setLink, state, takeFrame } from "./store.js";

import "./panels/health.js";
import "./panels/guide.js";
import "./panels/notices.js";
import "./panels/settings.js";
import "./panels/collect.js";
import "./panels/blocks.js";
import "./panels/fit.js";
import "./panels/decoders.js";
import "./panels/replay.js";
import "./panels/jobs.js";
import "./plots/workspace.js";
import "./plots/vector.js";
import "./plots/velocity.js";
import "./plots/channels.js";
import "./plots/tuning.js";

takeTokenFromAddress();

const reconnect = openFeed(takeFrame, (link) => {
  $("#token-refused").hidden = !hasToken();
  setLink(link);
  if (link === "locked") $("#token").focus();
});

addEventListener("hashchange", () => takeTokenFromAddress() && reconnect());

$("#sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken($("#token").value);
  $("#token").value = "";
  reconnect();
});

onChange(() => {
  const readOnly = state.frame?.read_only ?? false;
  document.body.dataset.link = state.link;
  document.body.classList.toggle("read-only", readOnly);
  document.body.classList.toggle("stale", !state.status?.streaming);
  $("#view-only").hidden = !readOnly || state.link === "locked";
  $("#sign-in").hidden = state.link !== "locked";
});
