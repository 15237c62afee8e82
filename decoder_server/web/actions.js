// Running what the user asked for, and saying how it went.

import { request, runJob } from "./api.js";
import { $, make } from "./dom.js";
import { count } from "./format.js";
import { reload, state } from "./store.js";

const NEWS_MS = 6000;

let newsEnds = null;

/** News, which fades. With no text, it clears the message. */
export function say(text) {
  clearTimeout(newsEnds);
  if (!text) return $("#message").replaceChildren();
  $("#message").replaceChildren(make("div.notice", {}, make("p", {}, text)));
  newsEnds = setTimeout(say, NEWS_MS);
}

/** It stays until it is dismissed, or the user does something else. `tone` is "warn" or "bad". */
export function warn(text, tone = "warn") {
  clearTimeout(newsEnds);
  const dismiss = make("button.plain", { onclick: () => say() }, "Dismiss");
  const notice = make(`div.notice.${tone}`, {}, make("p", {}, text), dismiss);
  notice.setAttribute("role", "alert");
  $("#message").replaceChildren(notice);
}

/** Run `work`, show the text that it returns or the reason that it failed, and catch up. */
export async function attempt(work) {
  say();
  try {
    const news = await work();
    if (typeof news === "string") say(news);
  } catch (error) {
    warn(error.message, "bad");
  }
  await reload();
}

/** The same, with a button that takes no second press meanwhile, but keeps the focus. */
export async function attemptWith(button, work) {
  if (button.getAttribute("aria-disabled")) return;
  button.setAttribute("aria-disabled", "true");
  await attempt(work);
  button.removeAttribute("aria-disabled");
}

export function onPress(button, work) {
  button.addEventListener("click", (event) => {
    event.preventDefault();
    // The second click of a double click would undo a toggle, or confirm a deletion.
    if (event.detail > 1) return;
    if (button.form?.reportValidity() !== false) attemptWith(button, work);
  });
  return button;
}

export const changeSettings = (changes) => request("PATCH", "/v1/settings", changes);

export async function maskChannels(channels) {
  const { id, name } = state.active;
  const made = await runJob("POST", `/v1/decoders/${id}/mask`, { channels, name });
  return made && `Masked ${count(channels.length, "channel")}. Roll back to undo it.`;
}
