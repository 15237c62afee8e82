// The tab that a Report link opens. It follows the job, and then becomes the report.
// A link straight to the report would hold one of the browser's six connections meanwhile.

import { address, request, runJob, takeTokenFromAddress } from "./api.js";
import { $, setText } from "./dom.js";

let pending = null;

function show(job) {
  pending = job.id;
  $("progress").value = job.progress;
  if (job.step) setText($("p"), job.step);
}

function end(reason) {
  setText($("h2"), "No report");
  $("progress").hidden = true;
  setText($("p"), reason);
}

// Nobody will read the report of a tab that was closed.
addEventListener("pagehide", () => {
  if (pending) request("DELETE", `/v1/jobs/${pending}`, null, { keepalive: true }).catch(() => {});
});

takeTokenFromAddress();
const block = encodeURIComponent(new URLSearchParams(location.search).get("block"));
try {
  const made = await runJob("GET", `/v1/blocks/${block}/report`, null, show);
  pending = null;
  if (made) location.replace(address(made.url));
  else end("It was cancelled.");
} catch (error) {
  pending = null;
  end(error.message);
}
