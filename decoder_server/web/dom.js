// Building and updating elements. Text only ever goes in as text, never as markup.

export const $ = (selector, root = document) => root.querySelector(selector);

/** An element, from "tag.class.class", its properties and its children. */
export function make(name, properties = {}, ...children) {
  const [tag, ...classes] = name.split(".");
  const element = Object.assign(document.createElement(tag), properties);
  element.classList.add(...classes);
  element.append(...children.filter(Boolean));
  return element;
}

/** Leaves unchanged text alone, which keeps a selection and spares screen readers. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/**
 * A function that shows items, each with an `id`, in a list. `build(item)` returns
 * `{element, update}`. Rows are kept between calls, and with them the focus and what is open.
 */
export function keyedList(list, build) {
  let rows = new Map();
  return (items) => {
    const next = new Map(items.map((item) => [item.id, rows.get(item.id) ?? build(item)]));
    const focused = document.activeElement;
    for (const [id, row] of rows) if (!next.has(id)) row.element.remove();
    items.forEach((item, i) => {
      const { element, update } = next.get(item.id);
      update(item);
      if (list.children[i] !== element) list.insertBefore(element, list.children[i] ?? null);
    });
    if (focused !== document.activeElement && list.contains(focused)) focused.focus();
    rows = next;
  };
}

/** A list of [name, value] pairs, less those with no value. */
export function facts(pairs) {
  const known = pairs.filter(([, value]) => value);
  return make("dl.facts", {}, ...known.flatMap(([k, v]) => [make("dt", {}, k), make("dd", {}, v)]));
}

/**
 * Keep an input at the server's value, except while the user is in the middle of an edit.
 * `commit()` sends the edit; whether or not it is taken, the input then follows the server again.
 */
export function follow(input, commit) {
  const property = input.type === "checkbox" ? "checked" : "value";
  let editing = false;
  let sending = 0;
  input.addEventListener("input", () => (editing = true));
  input.addEventListener("blur", () => (editing = false));
  // A slider that is let go where it began gives no change event.
  if (input.type === "range") input.addEventListener("pointerup", () => (editing = false));
  input.addEventListener("change", async () => {
    editing = false;
    sending += 1;
    await commit();
    sending -= 1;
  });
  return (value) => {
    if (!editing && !sending && String(input[property]) !== String(value)) input[property] = value;
  };
}
