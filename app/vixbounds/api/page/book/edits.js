// What the user may change of a book: its positions, and the marks, settlements and scenarios that go with it.
import { fitInUse, heldBook, options } from "../common/day.js";
import { byId, chip, replaceKeepingFocus } from "../common/dom.js";
import { facts } from "../common/facts.js";
import { counted } from "../common/format.js";
import { fieldProblem, tried, upload } from "../common/service.js";
import { newId, set } from "../common/store.js";
import { Editor } from "./editor.js";

const EDITED = {
  code: "edited_book",
  message: "The book was changed on the page, so it is no longer as its file has it.",
};
const TYPES = ["future", "call", "put", "share", "swap", "cap", "digital"];

/** Gives the book with these changes. Each position keeps its `row` in the file beside it while it is edited. */
export function edited({ book, ...held }, { rows = null, ...changes }) {
  const lists = rows && {
    positions: rows.map(({ row, ...position }) => position),
    rows: rows.map(({ row }) => row ?? null),
  };
  const warnings = [...(book.warnings ?? []).filter(({ code }) => code !== EDITED.code), EDITED];
  return { ...held, id: newId(), book: { ...book, ...changes, ...lists, warnings } };
}

export const rowsOf = ({ positions, rows = [] }) =>
  positions.map((position, place) => ({ ...position, row: rows[place] ?? null }));

export const addPositions = (positions) =>
  set({ book: edited(heldBook(), { rows: [...rowsOf(heldBook().book), ...positions] }) });

/** Turns an editor's rows of names and prices into a request's. A row that is half typed waits. */
export const byName = (rows) =>
  Object.fromEntries(rows.filter(({ name, price }) => name && price != null).map(({ name, price }) => [name, price]));

/** The service speaks of the index's move as a return, and the editor takes it in percent. */
export function inTheEditorsUnits(error) {
  for (const fault of error.errors ?? []) {
    if (/^scenarios\.\d+\.index$/.test(fault.field))
      fault.message = "give a percentage between -100 and 100: -10 is a fall of 10%";
  }
  throw error;
}

export class Edits {
  constructor() {
    const text = (field, label, more = {}) => ({ field, label, isText: true, ...more });
    const number = (field, label, more = {}) => ({ field, label, ...more });
    const editor = (name, columns) =>
      new Editor(byId(`${name}-editor`), name, columns, (rows) => set({ options: { ...options(), [name]: rows } }));
    const positions = [
      text("id", "Label"),
      text("underlying", "Underlying", { choices: facts.underlyings, hint: "VIX" }),
      text("type", "Type", { choices: TYPES }),
      ...[
        number("expiry", "Expiry"),
        number("strike", "Strike"),
        number("quantity", "Quantity", { isRequired: true }),
        number("cost", "Cost"),
      ],
      ...[number("mark", "Mark"), number("since_mark", "Earlier mark"), text("trade_date", "Traded on")],
      ...[number("future", "On the future"), number("multiplier", "Multiplier")],
    ];
    this.editors = {
      positions: new Editor(byId("positions-editor"), "positions", positions, (rows) =>
        set({ book: edited(heldBook(), { rows }) }),
      ),
      marks: editor("marks", [
        text("name", "Underlying", { choices: facts.underlyings.slice(1), hint: "VXX" }),
        number("price", "Price"),
      ]),
      settlements: editor("settlements", [
        text("name", "Expiry", { hint: "2027-01-20, or SPX 2027-01-15" }),
        number("price", "Settled at"),
      ]),
      scenarios: editor("scenarios", [
        text("name", "Name"),
        ...[number("index", "Index, %", { scale: 100 }), number("sensitivity", "Futures’ response", { hint: "1" })],
        ...[number("futures", "Every future"), number("front", "Front month"), number("volatility", "VIX volatility")],
        ...[
          number("index_volatility", "SPX volatility"),
          number("fund_volatility", "Funds’ volatility"),
          number("days", "Days"),
        ],
      ]),
    };
    for (const name of ["marks", "settlements", "scenarios"])
      byId(`add-${name}`).onclick = () => this.editors[name].add();
  }

  /** The service reads the symbol, as it would in a broker's file. */
  async addTyped() {
    const typed = Object.fromEntries(
      ["symbol", "quantity", "cost", "mark"].map((name) => [name, byId(`new-${name}`).value.trim()]),
    );
    if (!typed.symbol) throw fieldProblem("new.symbol", "Give a symbol, such as VXH27, VIX270317C00020000 or VXX.");
    if (!typed.quantity) throw fieldProblem("new.quantity", "Give the quantity, with a minus sign if it is short.");
    const [book, fault] = await tried(upload("book", [new File([JSON.stringify([typed])], "The new position")]));
    const doubt = fault?.message ?? book.warnings[0]?.message;
    if (doubt) throw fieldProblem("new.symbol", doubt.replace(/^.*?a row \(.*?\): /, ""));
    const moment = byId("new-is-trade").checked && fitInUse()?.fit.valuation_date;
    await addPositions(book.positions.map((each) => (moment ? { ...each, trade_date: moment } : each)));
    byId("new-position").reset();
    byId("new-symbol").focus();
  }

  inputFor(field) {
    const [head, name] = field.split(".");
    if (head === "new") return byId(`new-${name}`);
    if (head === "positions" || head === "scenarios") return this.editors[head].inputFor(field);
    const place = this.editors[head]?.rows.findIndex((row) => row.name === name);
    return this.editors[head]?.inputFor(place < 0 ? `${head}.0` : `${head}.${place}.price`);
  }

  show() {
    const [held, chosen] = [heldBook(), options()];
    const { positions = [], skipped = [] } = held?.book ?? {};
    this.editors.positions.show(held ? rowsOf(held.book) : []);
    for (const name of ["marks", "settlements", "scenarios"]) this.editors[name].show(chosen[name]);
    const count = (size) => (size ? ` (${size.toLocaleString("en")})` : "");
    byId("positions-summary").textContent = `Edit the ${counted(positions.length, "position")}`;
    byId("prices-summary").textContent =
      `Marks and settlements${count(chosen.marks.length + chosen.settlements.length)}`;
    byId("scenarios-summary").textContent = `Your own scenarios${count(chosen.scenarios.length)}`;
    const forget = (place) => set({ book: edited(heldBook(), { skipped: skipped.toSpliced(place, 1) }) });
    const unread = skipped
      .slice(0, 50)
      .map(({ id, row }, place) => chip(id ?? `Row ${row}`, "not read", () => forget(place)));
    replaceKeepingFocus(byId("unread-rows"), unread);
  }
}
