// The user names a column that the readers do not know, by its header and by what it holds.
import { button, chip, element, setChoices } from "./dom.js";
import { fieldName } from "./words.js";

const CONTRACT = ["symbol", "type", "expiry", "strike"];
export const QUOTE_ROLES = [
  ...["bid", "ask", "price", "call_bid", "call_ask", "call_price", "put_bid", "put_ask", "put_price", ...CONTRACT],
  ...["underlying", "years", "days", "minutes", "date", "time", "forward", "discount", "rate", "spot"],
];
export const BOOK_ROLES = [
  "quantity",
  "side",
  "cost",
  "total_cost",
  "contract_cost",
  "mark",
  "since_mark",
  "trade_date",
  "multiplier",
  "id",
  "underlying",
  ...CONTRACT,
];

export class ColumnNames {
  constructor(parent, roles) {
    const id = (part) => `${parent.id}-${part}`;
    const field = (text, input) =>
      element("div", { className: "field" }, element("label", { htmlFor: input.id }, text), input);
    this.header = element("input", { id: id("header"), autocomplete: "off", placeholder: "its header in the file" });
    this.header.setAttribute("list", id("headers"));
    this.role = element("select", { id: id("role") });
    setChoices(this.role, roles, roles[0], (role) => fieldName(role, "column"));
    this.headers = element("datalist", { id: id("headers") });
    this.list = element("ul", { className: "chips wide" });
    const another = button("Name another", () => this.set(this.read()));
    parent.append(field("The column", this.header), field("holds", this.role), another, this.headers, this.list);
    /** @type {Record<string, string>} */
    this.named = {};
  }

  /** Gives headers by role, with the one that is still being typed. */
  read() {
    const header = this.header.value.trim();
    return header ? { ...this.named, [this.role.value]: header } : this.named;
  }

  set(named) {
    this.named = named;
    this.header.value = "";
    const without = (role) => Object.fromEntries(Object.entries(named).filter(([each]) => each !== role));
    const item = ([role, header]) => chip(header, `holds: ${fieldName(role, "column")}`, () => this.set(without(role)));
    this.list.replaceChildren(...Object.entries(named).map(item));
  }

  suggest(sources = []) {
    const sheets = sources.flatMap((source) => source.sheets);
    const headers = new Set(
      sheets.flatMap(({ columns, ignored }) => [...ignored, ...columns.map(({ header }) => header)]),
    );
    this.headers.replaceChildren(...[...headers].map((header) => new Option(header)));
  }
}
