// The way from one history to its report: read the history, read the book, ask for the report.

import { ListedBook } from "./listed.js";
import { hideProblem, showProblem } from "./problem.js";
import { showReport, withdrawReport } from "./result.js";
import { fetchReport } from "./service.js";
import { takes } from "./step.js";
import { TypedBook } from "./typed.js";

/** Everything on the page about one history. Another history gets another Work, and another list of holdings another book. */
export class Work {
  // Each action takes a turn, so that a slow answer to an earlier one is ignored.
  #turn = 0;

  /** `earlierList` is a holdings file that went with the history before. It is offered, and not applied. */
  constructor(history, earlierList) {
    this.history = history;
    this.earlierList = earlierList;
    this.#useList(null);
    this.#listen();
  }

  /** The holdings file that the next history may want too. */
  get listFile() {
    return this.book.list instanceof File ? this.book.list : this.earlierList;
  }

  /**
   * Reads whatever has changed, and goes on to the report if `wantsReport`. `answer` is a choice of a question.
   * A refusal is shown under the step that raised it, and its answer resumes from here.
   */
  async advance(wantsReport, answer = { fields: {} }) {
    const isCurrent = this.#withdraw();
    const fields = Object.entries(answer.fields);
    const isOfHistory = ([name]) => takes("tables", name) || this.history.control(name);
    let place = this.#part("#read");
    try {
      for (const [name, values] of fields.filter(isOfHistory)) this.history.set(name, values, answer.label);
      await this.history.read();
      if (!isCurrent()) return;
      if (this.book.fits === false) this.#useList(null);
      this.#part("#choices").hidden = false;

      place = this.book.root;
      this.book.draw();
      // Amounts go to the columns that are ticked, in the unit that the other fields give them.
      const rank = ([name]) => ["positions", "quantities"].includes(name);
      const ofBook = fields.filter((field) => !isOfHistory(field)).sort((one, other) => rank(one) - rank(other));
      for (const [name, values] of ofBook) this.book.set(name, values, answer.label);
      this.#refresh();
      await this.book.read?.();
      if (!isCurrent() || !wantsReport) return;

      place = this.#part("#choices");
      await this.#report(isCurrent);
    } catch (refusal) {
      if (!isCurrent()) return;
      if (place.id === "read") this.#part("#choices").hidden = true;
      showProblem(refusal, place, (choice) => this.advance(wantsReport, choice));
    } finally {
      if (isCurrent()) this.#setBusy(false);
    }
  }

  async #report(isCurrent) {
    const form = [...this.history.form(), this.history.source("file"), ...this.book.request()];
    this.#setBusy(true);
    const html = await fetchReport(form, isCurrent, (done) => { if (isCurrent()) this.#part("#progress").value = done; });
    if (isCurrent()) showReport(html, this.history.name.replace(/\.[^.]*$/, ""));
  }

  /** Takes away the report or question of earlier choices, finished or not. Gives a test of whether this is still the last action. */
  #withdraw() {
    const mine = ++this.#turn;
    hideProblem();
    withdrawReport();
    this.#setBusy(false);
    return () => mine === this.#turn && this.history.root.isConnected;
  }

  #part(selector) {
    return this.history.part(selector);
  }

  #setBusy(isBusy) {
    this.#part("#run").ariaDisabled = isBusy;
    this.#part("#progress").hidden = !isBusy;
    this.#part("#progress").removeAttribute("value");
  }

  /** `list` is a file or text of holdings. Without one, the book is typed. */
  #useList(list) {
    this.book = list ? new ListedBook(this.history, list) : new TypedBook(this.history);
    this.#part("#book").replaceChildren(this.book.root);
    const isFile = list instanceof File;
    if (isFile) this.#part("#pasted").value = "";
    this.#part("#pasted").closest("label").hidden = isFile;
    this.#part("#read-list").hidden = isFile || !list;
    Object.assign(this.#part("#forget"), { hidden: !isFile, textContent: `Remove ${list?.name}` });
    Object.assign(this.#part("#again"), { hidden: Boolean(list) || !this.earlierList, textContent: `Use ${this.earlierList?.name} again` });
    if (list || this.earlierList) this.#part("#listed").open = true;
  }

  #refresh() {
    this.#part("#listed").hidden = this.book.isTest;
    this.history.offer({ horizon: !this.book.isTest });
  }

  #listen() {
    const on = (selector, event, act) => this.#part(selector).addEventListener(event, act);
    const readList = (list) => {
      this.#useList(list);
      this.advance(false);
    };
    this.history.root.addEventListener("input", ({ target }) => {
      if (target.type === "file") return;
      // A level that was given for one VaR would misjudge another.
      if (target.name === "var_column") this.history.set("level", []);
      this.#withdraw();
      this.#refresh();
    });
    this.history.root.addEventListener("change", ({ target }) => (target.closest(".reads") ? this.advance(false) : null));
    on("#holdings", "change", ({ target }) => {
      if (target.files[0]) readList(target.files[0]);
      target.value = "";
    });
    on("#pasted", "input", ({ target }) => {
      this.#useList(target.value.trim() ? target.value : null);
      this.book.draw();
    });
    on("#read-list", "click", () => this.advance(false));
    on("#again", "click", () => readList(this.earlierList));
    on("#forget", "click", () => {
      readList(null);
      this.#part("#pasted").focus();
    });
    on("#request", "submit", (event) => {
      event.preventDefault();
      if (this.#part("#progress").hidden) this.advance(true);
    });
  }
}
