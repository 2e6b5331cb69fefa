// Names and messages are users' text: they reach the page only as text nodes and property values.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** A new copy of a <template>'s one element, with every control as the page's author left it. */
export const fresh = (id) => document.importNode(byId(id).content.firstElementChild, true);

/** A number with commas between thousands, and at least seven significant digits where it has them. */
export const figure = (value) =>
  value?.toLocaleString("en", Math.abs(value) < 1e5 ? { maximumSignificantDigits: 7 } : { maximumFractionDigits: 2 }) ?? "";

export const counted = (count, noun) => `${figure(count)} ${noun}${count === 1 ? "" : "s"}`;

/** Chooses `value` in a <select>, which gains an option for it if it has none, or types it in an <input>. */
export function setValue(control, value) {
  if (control.options && ![...control.options].some((option) => option.value === value)) control.add(new Option(value, value));
  control.value = value;
}
