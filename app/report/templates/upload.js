// The upload page: choosing a history. What follows from it is in upload/work.js.

import { byId } from "./upload/dom.js";
import { FileHistory, StoredHistory, datasetOptions } from "./upload/history.js";
import { hideProblem, showProblem } from "./upload/problem.js";
import { ask } from "./upload/service.js";
import { Work } from "./upload/work.js";

let work = null;

/** Puts a new history in the place of the last one, and of everything that was said about that. */
function begin(history, wantsReport = false, choice = undefined) {
  work = new Work(history, work?.listFile);
  byId("work").replaceChildren(history.root);
  byId("datasets").hidden = !history.dataset;
  return work.advance(wantsReport, choice);
}

async function attempt(act) {
  hideProblem();
  try {
    await act();
  } catch (refusal) {
    showProblem(refusal, byId("start"));
  }
}

async function offerDatasets() {
  byId("dataset").replaceChildren(...await datasetOptions());
  byId("dataset").value = work?.history.dataset ?? "";
  byId("datasets").hidden = false;
  byId("dataset").focus();
}

async function demonstrate({ name, positions }) {
  const held = JSON.parse(positions);
  const fields = { columns: Object.keys(held), positions: Object.values(held).map(String) };
  await begin(new FileHistory(new File([await (await ask("demo.csv")).blob()], name)), true, { fields });
}

byId("file").addEventListener("change", ({ target }) => {
  if (target.files[0]) begin(new FileHistory(target.files[0]));
  target.value = "";
});
for (const name of ["dragover", "dragleave", "drop"]) {
  byId("drop").addEventListener(name, (event) => {
    event.preventDefault();
    byId("drop").classList.toggle("over", name === "dragover");
    if (name === "drop" && event.dataTransfer.files[0]) begin(new FileHistory(event.dataTransfer.files[0]));
  });
}
// Another sheet, or another file of an archive, is another history.
byId("work").addEventListener("change", (event) => {
  if (!["sheet", "member"].includes(event.target.name)) return;
  event.stopPropagation();
  const fields = Object.fromEntries(["sheet", "member"].map((name) => [name, [work.history.control(name).value]]));
  begin(new FileHistory(work.history.file), false, { fields });
  work.history.part("#reading").open = true;
}, { capture: true });
byId("stored").addEventListener("click", () => attempt(offerDatasets));
byId("dataset").addEventListener("change", ({ target }) => target.value && begin(new StoredHistory(target.value, target.selectedOptions[0].title)));
byId("demo").addEventListener("click", ({ currentTarget }) => attempt(() => demonstrate(currentTarget.dataset)));
byId("key")?.addEventListener("change", () => work?.advance(false));
