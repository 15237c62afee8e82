// Menus whose choices the server gives: its methods, and its decoders.

import { decoderName } from "../format.js";
import { state } from "../store.js";

/** Make a menu hold these [value, text] pairs. An open menu is left alone unless they changed. */
function offer(select, pairs) {
  const offered = [...select.options].map((option) => [option.value, option.text]);
  if (JSON.stringify(offered) === JSON.stringify(pairs)) return;
  const chosen = select.value;
  select.replaceChildren(...pairs.map(([value, text]) => new Option(text, value)));
  if (pairs.some(([value]) => value === chosen)) select.value = chosen;
}

export function offerMethods(select, usual = "ole") {
  if (select.options.length) return;
  for (const { name, title, installed } of state.methods) {
    const text = installed ? title : `${title} (not installed)`;
    select.append(new Option(text, name, name === usual, name === usual));
  }
}

/** The decoders that a fit could start from, the newest first. */
export function offerPriors(select) {
  const fitted = state.decoders.filter(({ origin }) => origin !== "adoption").reverse();
  const priors = fitted.map((decoder) => [decoder.id, `From ${decoderName(decoder)}`]);
  offer(select, [["", "From scratch"], ...priors]);
  select.hidden = !priors.length;
}
