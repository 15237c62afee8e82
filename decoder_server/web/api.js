// Calls to the server's public routes, with the token if there is one.

const FIRST_POLL_MS = 50;
const LAST_POLL_MS = 800;

let token = stored();

/** `status` is the HTTP status, or 0 if the server did not answer. `job` is one that failed. */
export class Refusal extends Error {
  constructor(message, status, job = null) {
    super(message);
    Object.assign(this, { status, job });
  }
}

export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
export const hasToken = () => Boolean(token);

function stored() {
  try {
    return sessionStorage.getItem("token") ?? "";
  } catch {
    return ""; // a framed page may be denied storage
  }
}

export function setToken(text) {
  // A header takes only ASCII. Any other token is wrong, and the server will say so.
  token = text.trim().replace(/[^!-~]/g, "?");
  try {
    sessionStorage.setItem("token", token);
  } catch {
    // It then lasts until the page is reloaded.
  }
}

/** Move a token out of the address bar, where it would be seen and copied. */
export function takeTokenFromAddress() {
  const given = /^#token=(.*)$/.exec(location.hash)?.[1];
  if (given === undefined) return false;
  // Not URLSearchParams alone, which would turn a token's + into a space.
  setToken(new URLSearchParams(`token=${given.replaceAll("+", "%2B")}`).get("token"));
  history.replaceState(null, "", location.pathname + location.search);
  return true;
}

/** The address for a link or a WebSocket, neither of which can carry a header. */
export function address(path) {
  const url = new URL(path, location.href);
  if (token) url.searchParams.set("token", token);
  return url.href;
}

/** The address of another of our pages, which takes the token from it. */
export const pageAddress = (path) => (token ? `${path}#token=${encodeURIComponent(token)}` : path);

/** `options` are those of fetch. */
export async function request(method, path, body, options = {}) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  if (body && !(body instanceof FormData)) {
    headers["Content-Type"] = "application/json";
    body = JSON.stringify(body);
  }
  let response, answer;
  try {
    response = await fetch(path, { method, headers, body, ...options });
    const isJson = response.headers.get("Content-Type")?.startsWith("application/json");
    answer = isJson && response.status !== 204 ? await response.json() : null;
  } catch {
    throw new Refusal("The server did not answer.", 0);
  }
  if (response.ok) return answer;
  throw new Refusal(answer?.detail ?? `The server answered ${response.status}.`, response.status);
}

export const get = (path, signal) => request("GET", path, null, { signal });

/**
 * Start long work and follow it to its result, which is null if it was cancelled.
 * All long work goes this way. A browser has six connections to a server, and requests that
 * waited on it would hold up every other.
 */
export async function runJob(method, path, body, onProgress = () => {}) {
  let job = await request(method, `${path}${path.includes("?") ? "&" : "?"}wait=false`, body);
  let waitMs = FIRST_POLL_MS;
  while (job.state === "queued" || job.state === "running") {
    onProgress(job);
    await pause(waitMs);
    waitMs = Math.min(1.3 * waitMs, LAST_POLL_MS);
    job = await get(`/v1/jobs/${job.id}`);
  }
  if (job.state === "failed") throw new Refusal(job.error, 422, job);
  return job.result;
}
