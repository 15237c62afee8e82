// The dashboard: joins the feed to the store, and the store to the panels and plots.

import { $ } from "./dom.js";
import { openFeed } from "./feed.js";
import { onChange, setLink, state, takeFrame } from "./store.js";

import "./panels/health.js";
import "./panels/stop.js";
import "./panels/guide.js";
import "./panels/notices.js";
import "./panels/settings.js";
import "./panels/calibration.js";
import "./panels/task.js";
import "./panels/drift.js";
import "./panels/uploads.js";
import "./panels/collect.js";
import "./panels/blocks.js";
import "./panels/fit.js";
import "./panels/decoders.js";
import "./panels/replay.js";
import "./panels/jobs.js";
import "./plots/workspace.js";
import "./plots/performance.js";
import "./plots/vector.js";
import "./plots/velocity.js";
import "./plots/channels.js";
import "./plots/tuning.js";

const FEED = "/v1/live?rate_hz=30&rates=true";
const SILENT_MS = 4000;

openFeed(FEED, { onFrame: takeFrame, onDown: setLink, silentMs: SILENT_MS });

onChange(() => {
  const readOnly = state.frame?.read_only ?? false;
  document.body.dataset.link = state.link;
  document.body.classList.toggle("read-only", readOnly);
  document.body.classList.toggle("stale", !state.status?.streaming);
  $("#view-only").hidden = !readOnly || state.link === "locked";
});
