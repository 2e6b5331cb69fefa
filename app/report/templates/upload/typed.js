// A book that is typed: a tick and a position for each column of the history.

import { readAmount, writeAmount } from "./amounts.js";
import { counted, element, figure } from "./dom.js";
import { Refusal } from "./service.js";
import { Step } from "./step.js";

const FORECASTS = ["var", "es"];
// The roles of the columns that "All columns" must not add to the rest.
const APART = [...FORECASTS, "total", "factor"];
// A dataset can have more series than a page can list, or anybody would tick.
const MOST_ROWS = 2000;

const UNITS = {
  money: {
    head: "Position",
    name: "an amount of money",
    hint: "A position is the amount held, such as 250k or 1.5m; negative is short. Left at 1, P&L is added up, and anything else has equal weights, with figures in percent.",
  },
  units: {
    head: "Units held",
    name: "a number of units",
    hint: "A position is a number of units, such as shares or barrels, and not money: it gains that much when its series rises by 1. Negative is short.",
  },
  multiple: {
    head: "Multiplier",
    name: "a multiplier of its column",
    hint: "Each column is multiplied by its position. Leave all at 1 to add them up as they stand.",
  },
};

/** One column of the history: whether it is held, and how much of it. */
class Row {
  /** The key in UNITS that the amount was typed as, or null while it is the 1 that it began with. */
  unit = null;

  constructor(name, isHeld) {
    this.name = name;
    this.tick = element("input", { type: "checkbox", name: "columns", value: name, checked: isHeld });
    this.input = element("input", { className: "amount", value: "1", autocomplete: "off", spellcheck: false, ariaLabel: `Position in ${name}` });
    this.echo = element("output", {});
  }

  get amount() {
    return readAmount(this.input.value);
  }

  draw(values, role) {
    const present = values.filter((value) => value !== null);
    Object.assign(this, { role, last: present.at(-1) });
    return element("tr", {},
      element("td", {}, element("label", {}, this.tick, this.name, role === "factor" ? element("small", { className: "note" }, "risk factor") : "")),
      ...[present.length || null, present[0], this.last].map((value) => element("td", { className: "optional" }, figure(value))),
      element("td", {}, this.input, this.echo));
  }

  write(value, unit) {
    this.input.value = writeAmount(value);
    this.unit = unit;
  }

  showAmount() {
    const { value, fault } = this.amount;
    this.input.ariaInvalid = Boolean(fault);
    this.echo.textContent = fault ?? (this.unit ? `${figure(Math.abs(value))} ${value < 0 ? "short" : "long"}` : "");
  }
}

export class TypedBook extends Step {
  #table = null;
  #rows = [];
  #hasDeclinedVar = false;

  constructor(history) {
    super("typed-step");
    this.history = history;
    this.root.addEventListener("input", ({ target }) => this.#onInput(target));
  }

  get isTest() {
    return this.control("var_column").value !== "";
  }

  /** False if another reading of the file has none of the columns that were ticked. */
  get fits() {
    return !this.#held().length || this.#held().some(({ name }) => Object.hasOwn(this.history.table.columns, name));
  }

  /** Lists the history's columns. Those that an earlier reading of it had too keep their ticks and amounts. */
  draw() {
    const { table } = this.history;
    if (table === this.#table) return;
    this.#table = table;
    const names = Object.keys(table.columns).slice(0, MOST_ROWS);
    const roles = new Map(Object.entries(table.roles));
    const having = (role) => names.filter((name) => roles.get(name) === role);
    this.#offerForecasts([...table.other_value_columns, ...names], having);
    const usual = having("var").length && having("hypothetical").length === 1 ? having("hypothetical") : table.suggested_columns;
    const earlier = new Map(this.#rows.map((row) => [row.name, row]));
    this.#rows = names.map((name) => earlier.get(name) ?? new Row(name, !earlier.size && usual.includes(name)));
    this.part("tbody").replaceChildren(...this.#rows.map((row) => row.draw(table.columns[row.name], roles.get(row.name))));
    this.part("#all-label").textContent = `All columns (${figure(names.length)})`;
    this.part("#columns").classList.toggle("bare", Boolean(table.kind));
    this.#refresh();
  }

  /** The fields for a report. It refuses an amount that it cannot read, or that was typed in another unit. */
  request() {
    const held = this.#held();
    if (!held.length) throw new Refusal("Tick at least one column, or give a list of holdings.");
    if (this.isTest) return this.form();
    const unread = held.find((row) => row.amount.fault);
    if (unread) {
      throw new Refusal(`The position in “${unread.name}” cannot be read. ${unread.amount.fault}`, { control: unread.input });
    }
    const stale = held.filter((row) => row.unit && row.unit !== this.#unit() && Math.abs(row.amount.value) !== 1);
    if (stale.length) throw this.#unitQuestion(stale);
    return [...this.form(), ...held.map((row) => ["positions", String(row.amount.value)])];
  }

  set(name, values, label) {
    const areAmounts = name === "positions" || (name === "quantities" && values.some((value) => !["true", "false"].includes(value)));
    if (name === "columns") this.#tickColumns(values);
    else if (areAmounts) this.#setAmounts(name, values.flatMap((value) => value.split(",")).map(Number));
    else super.set(name, values, label);
    if (name === "var_column" || name === "es_column") this.#untickForecasts();
    this.#refresh();
  }

  #held() {
    return this.#rows.filter((row) => row.tick.checked);
  }

  #unit() {
    const kind = this.#table.kind ?? this.control("kind").value;
    if (kind === "pnl" || kind === "losses") return "multiple";
    return kind === "rates" || this.control("quantities").value === "true" ? "units" : "money";
  }

  #unitQuestion(stale) {
    const [first] = stale;
    const [was, is] = [UNITS[first.unit].name, UNITS[this.#unit()].name];
    const answer = (label, change) => ({
      label, fields: { positions: this.#held().map((row) => String(stale.includes(row) ? change(row) : row.amount.value)) },
    });
    const more = stale.length > 1 ? `, and likewise for ${counted(stale.length - 1, "other position")}` : "";
    const choices = [answer(`${figure(first.amount.value)} is ${is}${more}`, (row) => row.amount.value)];
    if (this.#unit() === "multiple") choices.unshift(answer("Take the columns as they stand", () => 1));
    else if (this.#unit() === "units" && stale.every((row) => row.unit === "money" && row.last > 0)) {
      const units = (row) => row.amount.value / row.last;
      choices.unshift(answer(`It is money: ${figure(units(first))} units at the last price of ${figure(first.last)}${more}`, units));
    }
    const message = `A position is now ${is}, but ${figure(first.amount.value)} in “${first.name}” was typed as ${was}. Type it again, or say what it is.`;
    return new Refusal(message, { choices, control: first.input });
  }

  #setAmounts(field, amounts) {
    if (field === "quantities") this.control("quantities").value = "true";
    if (amounts.length) this.#held().forEach((row, place) => row.write(amounts[place] ?? amounts[0], this.#unit()));
  }

  /** An answer is some columns, one text with commas between them, or the values of a long table's every series. */
  #tickColumns(values) {
    const names = new Set(this.#rows.map((row) => row.name));
    const wanted = values.flatMap((value) => (names.has(value) ? [value] : value.split(","))).filter((name) => names.has(name));
    for (const row of this.#rows) row.tick.checked = wanted.length ? wanted.includes(row.name) : true;
  }

  #untickForecasts() {
    const tested = [this.control("var_column").value, this.control("es_column").value];
    for (const row of this.#rows) if (FORECASTS.includes(row.role) || tested.includes(row.name)) row.tick.checked = false;
  }

  /** In a long table, each desk's VaR stands in a column beside its P&L, so `testable` has more than the series. */
  #offerForecasts(testable, having) {
    // Of several, the 99% VaR is the one that the traffic light is for.
    const likelyVar = having("var").find((name) => /99(?![.,]?[1-9])/.test(name)) ?? having("var")[0];
    const likelyEs = having("var").length === 1 && !/\d/.test(having("es")[0]) ? having("es")[0] : undefined;
    for (const [select, likely] of [[this.control("var_column"), likelyVar], [this.control("es_column"), likelyEs]]) {
      const before = select.value;
      select.replaceChildren(new Option("None", ""), ...testable.map((name) => new Option(name, name)));
      select.value = testable.includes(before) ? before : this.#hasDeclinedVar ? "" : likely ?? "";
    }
  }

  #onInput(target) {
    if (target.id === "all") for (const row of this.#rows) row.tick.checked = target.checked && !APART.includes(row.role);
    if (target.name === "var_column") this.#hasDeclinedVar = !target.value;
    if (target.id === "all" || target.name === "var_column") this.#untickForecasts();
    for (const row of this.#rows) {
      if (target === row.input) row.unit = this.#unit();
      // This control says outright what the typed amounts are.
      if (target.name === "quantities" && target.value && row.unit) row.unit = target.value === "true" ? "units" : "money";
    }
    this.#refresh();
  }

  /** Shows each amount as it is read, and only the controls that the other choices leave a use for. */
  #refresh() {
    const { isTest } = this;
    for (const row of this.#rows) {
      row.input.disabled = isTest || !row.tick.checked;
      row.showAmount();
    }
    const held = this.#held().length;
    const holdable = this.#rows.filter((row) => !APART.includes(row.role)).length;
    Object.assign(this.part("#all"), { checked: held >= holdable, indeterminate: held > 0 && held < holdable });
    const { head, hint } = UNITS[this.#unit()];
    const cut = Object.keys(this.#table.columns).length > MOST_ROWS ? ` The first ${figure(MOST_ROWS)} are listed; a list of holdings can name any.` : "";
    this.part("#position-head").textContent = isTest ? "" : head;
    this.part("#position-hint").textContent = isTest ? "" : hint + cut;
    const isStored = Boolean(this.#table.kind);
    this.offer({ kind: !isStored, quantities: !isTest, var_column: !isStored && this.#rows.length > 1, es_column: isTest });
  }
}
