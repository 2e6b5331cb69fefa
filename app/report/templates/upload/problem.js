// The box for a refusal or a question. It knows no question in particular.

import { byId, element } from "./dom.js";

// It moves to the step that raised it, and leaves the document when that step does.
const [box, text, answers] = ["problem", "error", "answers"].map(byId);

const controlOf = (field) => [...document.getElementsByName(field)].find((control) => control.type !== "hidden");

/** "Set kind to" becomes "Set “The history holds” to". */
export function withLabels(message) {
  return message.replace(/(?<=\b[Ss]et )\w+/g, (field) => {
    const label = controlOf(field)?.closest(".row > label")?.firstChild.textContent.trim();
    return label ? `“${label}”` : field;
  });
}

export function hideProblem() {
  box.hidden = true;
}

/** Shows a refusal under the element `place`, with a button for each choice, which is passed to `onAnswer`. */
export function showProblem({ message, field, choices = [], control = controlOf(field) }, place, onAnswer) {
  const buttons = choices.map((choice) => element("button", { type: "button", onclick: () => onAnswer(choice) }, choice.label));
  // The buttons take the place of a last sentence that says which parameter to set, unless the answer may have to be typed.
  const needsControl = !buttons.length || control?.hasAttribute("data-typed");
  text.textContent = withLabels(needsControl ? message : message.replace(/(?<=[.?]) Set \w+[^?]*$/, ""));
  answers.replaceChildren(...buttons);
  Object.assign(box, { className: buttons.length ? "question" : "", hidden: false });
  place.after(box);
  if (needsControl && control?.closest("details")) control.closest("details").open = true;
  (buttons[0] ?? control)?.focus();
  box.scrollIntoView({ block: "nearest" });
}
