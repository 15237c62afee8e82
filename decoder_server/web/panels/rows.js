// What the lists of blocks and of decoders share: rows that open, paging, links and deleting.

import { onPress } from "../actions.js";
import { address, request } from "../api.js";
import { keyedList, make, setText } from "../dom.js";
import { whole } from "../format.js";
import { changed } from "../store.js";

const PAGE = 25;

/** Like keyedList, but only the first rows are made, however many items there are. */
export function pagedList(list, moreButton, first, build) {
  const show = keyedList(list, build);
  let [most, hidden] = [first, 0];
  moreButton.onclick = () => {
    most = hidden ? most + PAGE : first;
    changed();
  };
  return (items, isPinned = () => false) => {
    const shown = items.filter((item, i) => i < most || isPinned(item));
    hidden = items.length - shown.length;
    moreButton.hidden = !hidden && items.length <= first + (most === first);
    setText(moreButton, hidden ? `Show more (${whole(hidden)})` : "Show fewer");
    show(shown);
  };
}

/** A row whose title opens the children that `describe()` gives, made anew each time. */
export function openingRow(before, after, describe) {
  const [name, summary] = [make("span.clipped"), make("small.clipped")];
  const title = make("button.title", {}, name, summary);
  const detail = make("div.detail", { hidden: true });
  title.setAttribute("aria-expanded", "false");
  title.onclick = () => {
    detail.hidden = !detail.hidden;
    title.setAttribute("aria-expanded", String(!detail.hidden));
    if (!detail.hidden) refresh();
  };
  function refresh() {
    if (!detail.hidden) detail.replaceChildren(...describe().filter(Boolean));
  }
  function label(nameText, summaryText, troubled) {
    setText(name, nameText);
    setText(summary, summaryText);
    if (title.title !== nameText) title.title = nameText;
    summary.classList.toggle("warn", troubled);
  }
  const element = make("li", {}, make("div.row", {}, ...before, title, ...after), detail);
  return { element, label, refresh };
}

/** It opens in a new tab, so that a refusal never replaces the dashboard. */
export const link = (text, path) => make("a", { href: address(path), target: "_blank" }, text);

/** It takes a second press. A dialog would do, but would block the stop switch. */
export function deleteButton(path) {
  const button = make("button.small.danger.control", {}, "Delete");
  button.onblur = () => setText(button, "Delete");
  return onPress(button, () => {
    if (button.textContent !== "Delete") return request("DELETE", path);
    setText(button, "Delete for good?");
  });
}
