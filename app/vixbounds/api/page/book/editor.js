// A table whose cells are edited in place. Each input's id is its path in the request, as the service's errors spell it.
import { button, element, replaceKeepingFocus } from "../common/dom.js";
import { asNumber } from "../common/fields.js";

const ROWS_AT_FIRST = 100;

/**
 * A column shows one field. A number is shown times its `scale`, and `choices` are suggested.
 * @typedef {{ field: string, label: string, isText?: boolean, isRequired?: boolean, scale?: number, choices?: string[], hint?: string }} Column
 */

export class Editor {
  /**
   * @param {HTMLElement} parent
   * @param {string} path
   * @param {Column[]} columns
   * @param {(rows: object[]) => void} onEdit
   */
  constructor(parent, path, columns, onEdit) {
    this.parent = parent;
    this.path = path;
    this.columns = columns;
    this.onEdit = onEdit;
    this.most = ROWS_AT_FIRST;
    /** @type {Record<string, any>[]} */
    this.rows = [];
  }

  /** Rows that the editor itself gave are on the screen already, and the user may be typing in the next cell. */
  show(rows) {
    if (JSON.stringify(rows) === JSON.stringify(this.rows)) return;
    this.rows = rows;
    this.draw();
  }

  add() {
    this.change([...this.rows, {}]);
    this.inputFor(`${this.path}.${this.rows.length - 1}`)?.focus();
  }

  change(rows) {
    this.show(rows);
    this.onEdit(rows);
  }

  /** Finds the cell behind a field, or else the first of its row. */
  inputFor(field) {
    const [, place, name] = field.split(".");
    if (Number(place) >= this.most) this.showAll();
    const cell = (each) => document.getElementById(`${this.path}.${place}.${each}`);
    return cell(name) ?? cell(this.columns[0].field);
  }

  showAll() {
    this.most = Number.POSITIVE_INFINITY;
    this.draw();
  }

  draw() {
    if (!this.rows.length) return replaceKeepingFocus(this.parent, []);
    const head = element(
      "tr",
      {},
      ...this.columns.map(({ label }) => element("th", { className: "text" }, label)),
      element("td"),
    );
    const lines = this.rows.slice(0, this.most).map((row, place) => {
      const remove = button("×", () => this.change(this.rows.toSpliced(place, 1)));
      remove.ariaLabel = `Remove row ${place + 1} of the ${this.path}`;
      return element(
        "tr",
        {},
        ...this.columns.map((column) => element("td", {}, this.cell(row, place, column))),
        element("td", {}, remove),
      );
    });
    const lists = this.columns
      .filter(({ choices }) => choices)
      .map(({ field, choices = [] }) =>
        element("datalist", { id: `${this.path}-${field}` }, ...choices.map((choice) => new Option(choice))),
      );
    const more =
      this.rows.length > this.most &&
      button(`Show all ${this.rows.length.toLocaleString("en")} rows`, () => this.showAll(), "more");
    const table = element("table", { className: "editor" }, element("thead", {}, head), element("tbody", {}, ...lines));
    replaceKeepingFocus(this.parent, [element("div", { className: "scroll" }, table), ...lists, more]);
  }

  /** @param {Column} column */
  cell(row, place, column) {
    const { field, label, isText, isRequired, scale = 1, choices, hint = "" } = column;
    const rounded = (value) => (typeof value === "number" ? Number(value.toPrecision(10)) : value);
    const value = typeof row[field] === "number" ? rounded(row[field] * scale) : (row[field] ?? "");
    const properties = {
      id: `${this.path}.${place}.${field}`,
      ariaLabel: `${label}, row ${place + 1}`,
      placeholder: hint,
      autocomplete: "off",
    };
    const input = element("input", { ...properties, value, className: field });
    if (choices) input.setAttribute("list", `${this.path}-${field}`);
    input.onchange = () => {
      if (isRequired && !input.value.trim()) input.value = this.rows[place][field];
      const text = input.value.trim();
      const typed = isText ? text : asNumber(scale === 100 ? text.replace(/ *%$/, "") : text);
      const { [field]: _, ...others } = this.rows[place];
      const read = typeof typed === "number" ? rounded(typed / scale) : typed;
      this.rows = this.rows.with(place, read === "" ? others : { ...others, [field]: read });
      this.onEdit(this.rows);
    };
    return input;
  }
}
