// Calls to the server's public routes, with the token if there is one.

const JOB_POLL_MS = 200;

let token = stored();

/** `status` is the HTTP status, or 0 if the server did not answer. */
export class Refusal extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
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

export async function request(method, path, body, signal) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  if (body && !(body instanceof FormData)) {
    headers["Content-Type"] = "application/json";
    body = JSON.stringify(body);
  }
  let response, answer;
  try {
    response = await fetch(path, { method, headers, body, signal });
    const isJson = response.headers.get("Content-Type")?.startsWith("application/json");
    answer = isJson && response.status !== 204 ? await response.json() : null;
  } catch {
    throw new Refusal("The server did not answer.", 0);
  }
  if (response.ok) return answer;
  throw new Refusal(answer?.detail ?? `The server answered ${response.status}.`, response.status);
}

export const get = (path, signal) => request("GET", path, undefined, signal);

/** Start long work and follow it to its result, which is null if it was cancelled. */
export async function runJob(path, body) {
  let job = await request("POST", `${path}?wait=false`, body);
  while (job.state === "queued" || job.state === "running") {
    await pause(JOB_POLL_MS);
    job = await get(`/v1/jobs/${job.id}`);
  }
  if (job.state === "failed") throw new Refusal(job.error, 422);
  return job.result;
}
