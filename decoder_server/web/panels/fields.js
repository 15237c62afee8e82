// Form fields made from the server's own descriptions, so their help and limits are its own.

import { warn } from "../actions.js";
import { get } from "../api.js";
import { $, make } from "../dom.js";

let schemas = null;

/**
 * A labelled field for a JSON schema: {name, input, element, read(), shown(value)}.
 * `prefix` keeps its id apart from those of other forms.
 */
export function labelledField(prefix, name, schema) {
  const field = makeField(name, schema);
  const id = (field.input.id = `${prefix}-${name}`);
  const help = make("small", { id: `${id}-help` }, helpText(schema));
  field.input.setAttribute("aria-describedby", help.id);
  const element = make(
    "div.field",
    {},
    make("label", { htmlFor: id }, label(name)),
    field.input,
    help,
  );
  return { ...field, element };
}

/**
 * Fill the form inside `details` from a schema of the OpenAPI document, when it is first opened.
 * Returns a list that then holds the fields.
 */
export function lazyFields(details, schemaName, skipped, onMade = () => {}) {
  const form = $("form", details);
  const fields = [];
  form.addEventListener("submit", (event) => event.preventDefault());
  details.addEventListener("toggle", async () => {
    try {
      schemas ??= (await get("/openapi.json")).components.schemas;
    } catch (error) {
      return warn(error.message, "bad");
    }
    if (fields.length) return;
    for (const [name, schema] of Object.entries(schemas[schemaName].properties)) {
      if (!skipped.includes(name)) fields.push(labelledField(details.id, name, schema));
    }
    form.append(...fields.map(({ element }) => element));
    onMade(fields);
  });
  return fields;
}

/** The fields that are shown, and not left at their defaults. */
export const edited = (fields) =>
  fields
    .filter(({ element }) => !element.hidden)
    .filter(({ input }) =>
      input.type === "checkbox"
        ? input.checked !== input.defaultChecked
        : input.value || input.validity.badInput,
    );

export const chosenValues = (fields) =>
  Object.fromEntries(edited(fields).map(({ name, read }) => [name, read()]));

/** Options apply even while their drawer is shut, so its title says how many are set. */
export function drawerTitle(title, fields) {
  const set = edited(fields).length;
  return set ? `${title} (${set} set)` : title;
}

function label(name) {
  const words = name
    .replace(/_(s|ms)$/, " ($1)")
    .replace(/_hz$/, " (Hz)")
    .replaceAll("_", " ");
  return words[0].toUpperCase() + words.slice(1);
}

const helpText = (schema) => (schema.description ?? "").replace(/\bnull\b/g, "empty");

function makeField(name, schema) {
  const rules = schema.anyOf?.find(({ type }) => type !== "null") ?? schema;
  const fallback = schema.default ?? null;
  const field = { name, shown: (value) => value ?? "" };
  if (rules.type === "boolean") {
    const input = make("input", { type: "checkbox", defaultChecked: fallback === true });
    return { ...field, input, read: () => input.checked };
  }
  if (rules.enum) {
    const input = make(
      "select",
      {},
      new Option("default", ""),
      ...rules.enum.map((v) => new Option(v)),
    );
    return { ...field, input, read: () => input.value || fallback };
  }
  if (rules.type === "array") return { ...field, ...listField(name, rules.items, fallback) };
  const numeric = rules.type !== "string";
  const input = make("input", { type: numeric ? "number" : "text", placeholder: fallback ?? "" });
  if (numeric) input.step = rules.type === "integer" ? "1" : "any";
  function read() {
    if (input.validity.badInput) throw new Error(`${label(name)} takes a number.`);
    return input.value === "" ? fallback : numeric ? input.valueAsNumber : input.value;
  }
  return { ...field, input, read };
}

/** Texts take a line each; numbers are set apart by commas, and rows of them by semicolons. */
function listField(name, items, fallback) {
  if (items.type === "string") {
    const input = make("textarea", { placeholder: "One a line" });
    return { input, read: () => input.value.split("\n").filter((line) => line.trim()) };
  }
  const nested = items.type === "array";
  const placeholder = nested ? "-100, 100; -100, 100" : items.type === "integer" ? "3, 17" : "0, 0";
  const input = make("input", {
    placeholder: nested ? "low, high; low, high" : `e.g. ${placeholder}`,
  });
  function numbers(text) {
    const values = text
      .split(/[\s,]+/)
      .filter(Boolean)
      .map(Number);
    if (values.every(Number.isFinite)) return values;
    throw new Error(`${label(name)} takes numbers, such as ${placeholder}.`);
  }
  function read() {
    if (!input.value.trim()) return fallback;
    return nested ? input.value.split(";").map(numbers) : numbers(input.value);
  }
  const shown = (value) =>
    (value ? (nested ? value : [value]) : []).map((row) => row.join(", ")).join("; ");
  return { input, read, shown };
}
