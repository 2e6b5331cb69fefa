"use strict";

// Names and messages are users' text: they only ever reach the page through textContent.

const byId = (id) => document.getElementById(id);
const SEPARATORS = { ",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces" };

let chosenFile = null;
// Each new action takes a turn, so that a slow answer to an earlier one is ignored.
let turn = 0;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

async function ask(path, options = {}) {
  const key = byId("key")?.value.trim();
  const response = await fetch(path, { ...options, headers: key ? { "X-API-Key": key } : {} }).catch(() => {
    throw new Error("The service cannot be reached, or the file has changed. Try again.");
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({ detail: `The service answered ${response.status}.` }));
  throw Object.assign(new Error(problem.detail), { problem });
}

function showError(error) {
  const isKey = error.problem?.status === 401;
  byId("error").textContent = isKey ? "Enter a valid API key above." : error.message;
  byId("error").hidden = false;
  const control = document.getElementsByName(error.problem?.errors?.[0]?.field)[0];
  if (control && byId("reading").contains(control)) byId("reading").open = true;
  (isKey ? byId("key") : control)?.focus();
  byId("error").scrollIntoView({ block: "nearest" });
}

async function act(work) {
  const mine = ++turn;
  byId("error").hidden = byId("result").hidden = true;
  try {
    await work(() => mine === turn);
  } catch (error) {
    if (mine === turn) showError(error);
  } finally {
    if (mine === turn) setBusy(false);
  }
}

function setBusy(isBusy) {
  byId("run").disabled = isBusy;
  byId("progress").hidden = !isBusy;
  byId("progress").removeAttribute("value");
}

function fileAndOptions() {
  const form = new FormData(byId("options"));
  form.append("file", chosenFile);
  return form;
}

function columnRow(name, values, position) {
  const present = values.filter((value) => value !== null);
  const shown = (value) => value?.toLocaleString("en", { maximumSignificantDigits: 7 }) ?? "";
  const tick = element("input", { type: "checkbox", name: "columns", value: name, checked: position !== undefined });
  const amount = element("input", {
    type: "number", name: "positions", step: "any", required: true, value: position ?? 1,
    disabled: !tick.checked, ariaLabel: `Position in ${name}`,
  });
  tick.addEventListener("change", () => { amount.disabled = !tick.checked; });
  return element("tr", {},
    element("td", {}, element("label", {}, tick, name)),
    element("td", { className: "optional" }, shown(present.length)),
    element("td", { className: "optional" }, shown(present[0])),
    element("td", {}, shown(present.at(-1))),
    element("td", {}, amount));
}

function showTable(table, positions) {
  const how = table.read_as;
  const facts = [
    `${table.observations.toLocaleString("en")} rows`,
    table.dates && `${table.dates[0]} to ${table.dates.at(-1)}`,
    table.dates && `dates ${how.date_format.replace("_", " ")}`,
    how.sheet && `sheet ${how.sheet}`,
    SEPARATORS[how.separator] && `separated by ${SEPARATORS[how.separator]}`,
    `decimal ${how.decimal === "." ? "point" : "comma"}`,
    how.header_line && `header on line ${how.header_line}`,
    how.encoding,
  ];
  byId("read-as").textContent = `${chosenFile.name}: ${facts.filter(Boolean).join(", ")}.`;
  byId("warnings").replaceChildren(...table.warnings.map((warning) => element("li", {}, warning.message)));
  const held = new Map(positions ? Object.entries(positions) : [[table.suggested_column, 1]]);
  byId("columns").tBodies[0].replaceChildren(
    ...Object.entries(table.columns).map(([name, values]) => columnRow(name, values, held.get(name))));
  byId("choices").hidden = false;
}

async function readFile(isCurrent, positions) {
  byId("choices").hidden = true;
  byId("reading").hidden = false;
  const table = await (await ask("v1/tables", { method: "POST", body: fileAndOptions() })).json();
  if (isCurrent()) showTable(table, positions);
}

async function reportAsJob(form, isCurrent) {
  let job = await (await ask("v1/jobs/report", { method: "POST", body: form })).json();
  try {
    while (isCurrent() && (job.status === "queued" || job.status === "running")) {
      if (job.status === "running") byId("progress").value = job.progress;
      job = await (await ask(`v1/jobs/${job.id}?wait=0.3`)).json();
    }
    return await (await ask(`v1/jobs/${job.id}/result`)).text();
  } finally {
    await ask(`v1/jobs/${job.id}`, { method: "DELETE" }).catch(() => {});
  }
}

async function makeReport(isCurrent) {
  const form = fileAndOptions();
  for (const [name, value] of new FormData(byId("request"))) form.append(name, value);
  if (!form.has("columns")) throw new Error("Tick at least one column.");
  setBusy(true);
  const page = await reportAsJob(form, isCurrent).catch(async (error) => {
    if (!["jobs_unavailable", "queue_full"].includes(error.problem?.code)) throw error;
    return (await ask("v1/report", { method: "POST", body: form })).text();
  });
  if (!isCurrent()) return;
  URL.revokeObjectURL(byId("open").href);
  byId("open").href = byId("download").href = URL.createObjectURL(new Blob([page], { type: "text/html" }));
  byId("download").download = `${chosenFile.name.replace(/\.[^.]*$/, "")}-report.html`;
  byId("report").srcdoc = page;
  byId("result").hidden = false;
  byId("result").scrollIntoView({ behavior: "smooth" });
}

function choose(file) {
  chosenFile = file;
  byId("options").reset();
  byId("request").elements.kind.value = "";
}

function onFile(file) {
  if (!file) return;
  choose(file);
  act(readFile);
}

byId("file").addEventListener("change", ({ target }) => { onFile(target.files[0]); target.value = ""; });
for (const id of ["options", "key"]) byId(id)?.addEventListener("change", () => chosenFile && act(readFile));
byId("options").addEventListener("submit", (event) => event.preventDefault());
byId("request").addEventListener("submit", (event) => { event.preventDefault(); act(makeReport); });
byId("demo").addEventListener("click", ({ currentTarget: { dataset } }) => act(async (isCurrent) => {
  choose(new File([await (await ask("demo.csv")).blob()], dataset.name));
  await readFile(isCurrent, JSON.parse(dataset.positions));
  if (isCurrent()) await makeReport(isCurrent);
}));
for (const name of ["dragover", "dragleave", "drop"]) {
  byId("drop").addEventListener(name, (event) => {
    event.preventDefault();
    byId("drop").classList.toggle("over", name === "dragover");
    if (name === "drop") onFile(event.dataTransfer.files[0]);
  });
}
