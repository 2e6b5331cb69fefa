import { element, fresh, setValue } from "./dom.js";

/** The fields that each route for reading takes. A report takes them all. */
const TAKEN = JSON.parse(document.body.dataset.fields);

export const takes = (route, field) => TAKEN[route].includes(field);
export const formFor = (route, form) => form.filter(([field]) => takes(route, field));

/**
 * A part of the page that belongs to one file: its controls, and the answers that were given about it.
 *
 * All of that lives in `root`, a new copy of a template. Another file gets another step, so nothing
 * has to be cleared and nothing can carry over.
 */
export class Step {
  #readings = new Map();

  constructor(template) {
    this.root = fresh(template);
  }

  part(selector) {
    return this.root.querySelector(selector);
  }

  /** The control for a form field, if this step has one. */
  control(name) {
    return this.#named().find((control) => control.name === name && control.type !== "hidden");
  }

  /** Shows or hides controls, by field. A hidden one sends nothing. */
  offer(isOfferedByField) {
    for (const [name, isOffered] of Object.entries(isOfferedByField)) {
      this.control(name).closest("label").hidden = this.control(name).disabled = !isOffered;
    }
  }

  /** What the step sends, as [field, value] pairs. */
  form() {
    const isSent = (control) => !control.disabled && control.value !== "" && (control.type !== "checkbox" || control.checked);
    return this.#named().filter(isSent).map(({ name, value }) => [name, value]);
  }

  /** Gives a field the values of an answer. Without a control for it, the answer is listed, and can be taken back. */
  set(name, values, label) {
    const control = this.control(name);
    if (control) return setValue(control, values[0] ?? "");
    const list = this.part(".given");
    const earlier = [...list.querySelectorAll("input")].filter((input) => input.name === name);
    for (const input of earlier) if (!values.includes(input.value)) input.remove();
    const added = values.filter((value) => !earlier.some((input) => input.value === value));
    const item = [...list.children].find((other) => other.firstChild.data === label) ?? givenAnswer(label, list);
    item.append(...added.map((value) => element("input", { type: "hidden", name, value })));
    for (const other of [...list.children]) if (!other.querySelector("input")) other.remove();
  }

  /** Calls `read`, and `show` with its result, unless the last reading was of the same `form` and succeeded. */
  async readOnce(form, read, show) {
    const key = JSON.stringify(form);
    if (!this.#readings.has(key)) this.#readings = new Map([[key, read().then((found) => this.#readings.has(key) && show(found))]]);
    try {
      await this.#readings.get(key);
    } catch (error) {
      this.#readings.delete(key);
      throw error;
    }
  }

  #named() {
    return [...this.root.querySelectorAll("[name]")].filter((control) => control.closest(".step") === this.root);
  }
}

function givenAnswer(label, list) {
  const undo = element("button", { type: "button", ariaLabel: `Take back: ${label}` }, "Take back");
  const item = element("li", {}, label, undo);
  undo.onclick = () => {
    item.remove();
    list.dispatchEvent(new Event("change", { bubbles: true }));
  };
  return list.appendChild(item);
}
