// A book that comes from a list of holdings: the table that the service read, and the choosers that override it.

import { counted, element, figure } from "./dom.js";
import { warningItem } from "./history.js";
import { post } from "./service.js";
import { Step, formFor } from "./step.js";

const UNITS = { positions: "Money", quantities: "Quantities", weights: "Weights" };
// What was said about one column, or one table, does not hold for another.
const DEPENDENTS = { amount_column: ["holdings_unit"], holdings_header_line: ["name_column", "amount_column", "holdings_unit"] };

const row = (...cells) => element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
const withDecimals = (value, decimals) => value.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });

export class ListedBook extends Step {
  isTest = false;

  /** `list` is a file, or pasted text. */
  constructor(history, list) {
    super("listed-step");
    Object.assign(this, { history, list });
    this.root.addEventListener("input", ({ target }) => {
      for (const name of DEPENDENTS[target.name] ?? []) this.control(name).value = "";
    });
  }

  draw() {
    this.offer({ kind: !this.history.table.kind });
  }

  form() {
    const rates = (text) => text.split(/[\s,;]+(?=[A-Za-z]{3}\s*=)/).map((rate) => rate.replace(/\s/g, ""));
    return super.form().flatMap(([name, value]) => (name === "holdings_fx" ? rates(value) : [value]).map((text) => [name, text]));
  }

  set(name, values, label) {
    if (name === "holdings_fx") super.set(name, [values.join(", ")]);
    else if (name === "quantities") super.set("holdings_unit", values.map((value) => (value === "true" ? "quantities" : "positions")));
    else super.set(name, values, label);
  }

  read() {
    const form = formFor("holdings", [...this.history.form(), ...this.form()]);
    const read = async () => {
      this.part("#found").hidden = true;
      return (await post("v1/holdings", [...form, ["ask_unit", "true"], ["file", this.list], this.history.source("prices")])).json();
    };
    return this.readOnce(form, read, (found) => this.#show(found));
  }

  /** The fields for a report. */
  request() {
    return [...this.form(), ["holdings", this.list]];
  }

  #show(found) {
    const how = found.read_as;
    this.#offerColumns("name_column", how.columns);
    this.#offerColumns("amount_column", how.number_columns);
    this.#offerColumns("currency_column", ["none", ...how.columns]);
    const used = { ...how, holdings_unit: UNITS[found.unit], holdings_header_line: how.header_line ?? 0, holdings_sheet: how.sheet };
    for (const control of this.root.querySelectorAll(".reads [name]:not([type=hidden], [data-typed])")) {
      const guess = control.value === "" ? used[control.name] ?? null : null;
      const text = guess === null ? "Automatic" : `${guess} (automatic)`;
      if (control.options) control.options[0].text = text;
      else control.placeholder = text;
    }
    this.part("#holdings-warnings").replaceChildren(...found.warnings.map(warningItem));
    this.#showHoldings(found);
    this.part("#omissions").hidden = !found.left_out.length;
    this.part("#left-out-as").textContent = `${counted(found.left_out.length, "line")} left out`;
    this.#fill("#left-out tbody", found.left_out.map(({ line, name, reason }) => row(line, name, reason)));
    this.part("#found").hidden = false;
  }

  #offerColumns(field, names) {
    const select = this.control(field);
    const chosen = select.value;
    const options = [...new Set([...names, chosen])].filter(Boolean).map((name) => new Option(name, name));
    select.replaceChildren(select.options[0], ...options);
    select.value = chosen;
  }

  #showHoldings(found) {
    const { short_when: shortWhen, lines_where: linesWhere, name_column: nameColumn } = found.read_as;
    const names = Object.keys(found.holdings);
    const shorts = names.filter((name) => found.holdings[name] < 0).length;
    const facts = [
      counted(names.length, "holding"),
      shorts && `${figure(shorts)} of them short${shortWhen?.includes("=") ? ` (${shortWhen})` : ""}`,
      linesWhere?.includes("=") && `from the lines with ${linesWhere}`,
    ];
    this.part("#held-as").textContent = `${this.list.name ?? "The list"}: ${facts.filter(Boolean).join(", ")}`;

    const columns = columnsOf(found, this.history.table.columns);
    this.#fill("#held thead", [element("tr", {}, ...[nameColumn, ...columns.map(({ head }) => head)].map((head) => element("th", {}, head)))]);
    this.#fill("#held tbody", names.map((name, place) => row(name, ...columns.map(({ values, show }) => show(values[place], name)))));
    const total = (label, size) => row(label, ...columns.map(({ values, show, addsUp }) =>
      (addsUp ? show(values.reduce((sum, value) => sum + size(value), 0), names[0]) : "")));
    const all = `of ${counted(names.length, "holding")}`;
    const totals = shorts ? [total(`Net ${all}`, Number), total("Gross", Math.abs)] : [total(`Total ${all}`, Number)];
    this.#fill("#held tfoot", columns.some(({ addsUp }) => addsUp) ? totals : []);
  }

  /** A list can have more rows than a call has room for arguments. */
  #fill(selector, rows) {
    const section = this.part(selector);
    section.replaceChildren();
    for (const each of rows) section.append(each);
  }
}

/** The table's columns of figures. Quantities do not add up, and nor do amounts in several currencies. */
function columnsOf({ holdings, unit, currencies, read_as: how }, histories) {
  const [names, values] = [Object.keys(holdings), Object.values(holdings)];
  const head = `${UNITS[unit]}, from “${how.amount_column}”`;
  if (unit === "weights") return [{ head, values, show: (weight) => `${withDecimals(100 * weight, 2)}%`, addsUp: true }];
  const codes = new Map(Object.entries(currencies));
  const money = (title, amounts) => {
    const decimals = amounts.every((amount) => amount.toFixed(2).endsWith(".00")) ? 0 : 2;
    const show = (amount, name) => `${withDecimals(amount, decimals)} ${codes.get(name) ?? ""}`.trim();
    return { head: title, values: amounts, show, addsUp: new Set(names.map((name) => codes.get(name))).size === 1 };
  };
  if (unit === "positions") return [money(head, values)];
  // The page has a file's values, and none of a dataset's.
  const lasts = names.map((name) => histories[name]?.findLast((value) => value !== null));
  const valued = lasts.every((last) => last > 0) ? [money("Times the last value", values.map((size, place) => size * lasts[place]))] : [];
  return [{ head, values, show: figure }, ...valued];
}
