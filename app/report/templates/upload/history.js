// The history that a report rests on: a file, or a stored dataset.

import { counted, element } from "./dom.js";
import { withLabels } from "./problem.js";
import { get, post } from "./service.js";
import { Step, formFor } from "./step.js";

const SEPARATORS = { ",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces" };

export const warningItem = ({ message, severity }) => element("li", { className: severity }, withLabels(message));

class History extends Step {
  /** As /v1/tables gives it, once it is read. */
  table = null;

  constructor(name) {
    super("history-step");
    this.name = name;
    this.part("#read-as").textContent = name;
  }

  show(table, facts) {
    this.table = table;
    this.part("#read-as").textContent = `${this.name}: ${facts.filter(Boolean).join(", ")}.`;
    this.part("#warnings").replaceChildren(...table.warnings.map(warningItem));
  }
}

export class FileHistory extends History {
  constructor(file) {
    super(file.name);
    this.file = file;
  }

  /** The history as a form's pair. Routes differ in what they call a file. */
  source(field) {
    return [field, this.file];
  }

  read() {
    const form = formFor("tables", this.form());
    const read = async () => (await post("v1/tables", [...form, this.source("file")])).json();
    return this.readOnce(form, read, (table) => this.show(table, factsOf(table)));
  }
}

function factsOf({ observations, dates, read_as: how }) {
  return [
    counted(observations, "row"),
    dates && `${dates[0]} to ${dates.at(-1)}`,
    dates && `dates ${how.date_format.replace("_", " ")}`,
    how.sheet && `sheet ${how.sheet}`,
    SEPARATORS[how.separator] && `separated by ${SEPARATORS[how.separator]}`,
    `decimal ${how.decimal === "." ? "point" : "comma"}`,
    how.header_line && `header on line ${how.header_line}`,
    how.value_column && `values from “${how.value_column}”`,
    how.encoding,
  ];
}

export class StoredHistory extends History {
  /** `dataset` is an id or an alias. */
  constructor(dataset, name) {
    super(name);
    this.dataset = dataset;
    this.part("#reading").remove();
  }

  source() {
    return ["dataset", this.dataset];
  }

  read() {
    return this.readOnce([], () => get(`v1/datasets/${encodeURIComponent(this.dataset)}`), (stored) => {
      const instruments = Object.keys(stored.instruments);
      const columns = Object.fromEntries([...instruments, ...stored.series].map((name) => [name, []]));
      const factors = instruments.length ? stored.series.filter((name) => !Object.hasOwn(stored.instruments, name)) : [];
      const roles = Object.fromEntries(factors.map((name) => [name, "factor"]));
      this.show({ columns, kind: stored.kind, roles, suggested_columns: [], other_value_columns: [], warnings: stored.warnings }, [
        `${counted(stored.rows, "row")} of ${stored.series.length.toLocaleString("en")} series`,
        stored.as_of && `${stored.first_date} to ${stored.as_of}`,
        instruments.length && counted(instruments.length, "instrument"),
        stored.currency && `results in ${stored.currency}`,
      ]);
    });
  }
}

/** The options of a <select>: the caller's aliases, and then the newest datasets. Each has a short name as `title`. */
export async function datasetOptions() {
  const [{ aliases }, { datasets }] = await Promise.all([get("v1/aliases"), get("v1/datasets?limit=500")]);
  const option = (value, title, stored) => element("option", { value, title },
    [title, stored && `${stored.series_count.toLocaleString("en")} series`, stored?.as_of && `to ${stored.as_of}`].filter(Boolean).join(", "));
  const group = (label, options) => element("optgroup", { label, hidden: !options.length }, ...options);
  return [
    new Option("Choose one", ""),
    group("Aliases", aliases.map(({ alias, dataset }) => option(alias, alias, datasets.find(({ id }) => id === dataset)))),
    group("Datasets, newest first", datasets.map((stored) => option(stored.id, stored.name ?? stored.id, stored))),
  ];
}
