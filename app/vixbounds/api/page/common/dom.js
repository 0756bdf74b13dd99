import { inPlainWords } from "./words.js";

const ROWS_AT_FIRST = 300; // Ten thousand rows take a browser many seconds to lay out.

/** @returns {any} The page's own markup says which kind of element it is. */
export const byId = (id) => document.getElementById(id);

/**
 * Strings become text nodes, so nothing that a user typed is ever read as HTML. Absent children are skipped.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter((child) => child != null && child !== false));
  return node;
}

/** Replaces what an element holds. If the focus was there, it goes to the control of the same name, or stays nearby. */
export function replaceKeepingFocus(parent, nodes) {
  const name = (control) => control.id || control.ariaLabel || control.textContent;
  const focused = parent.contains(document.activeElement) && name(document.activeElement);
  parent.replaceChildren(...nodes.filter(Boolean));
  if (!focused) return;
  const same = [...parent.querySelectorAll("button, input, select, summary")].find(
    (control) => name(control) === focused,
  );
  const nearby = parent.childElementCount ? parent : parent.closest("details, main");
  if (!same) nearby.tabIndex = -1;
  (same ?? nearby).focus({ preventScroll: true });
}

/** @param {(value: any) => string} label */
export function setChoices(select, values, chosen, label = String) {
  select.replaceChildren(...values.map((value) => new Option(label(value), value, false, value === chosen)));
}

export const button = (text, onclick, className = "") =>
  element("button", { type: "button", onclick, className }, text);

export const notices = (warnings) =>
  warnings.map(({ message }) => element("p", { className: "notice" }, inPlainWords(message)));

export const hint = (...text) => element("p", { className: "hint" }, ...text);

/** A cell or a label may have a second, quieter line. */
export const withNote = (text, note) =>
  element("span", { className: "noted" }, text, note ? element("small", {}, note) : null);

export function card(title, body, ...controls) {
  const head = element("div", { className: "card-head" }, element("h3", {}, title), ...controls);
  return element("section", { className: "card" }, head, ...[body].flat());
}

export function heading(title, subtitle, buttons) {
  const text = element("div", {}, element("h2", {}, title), element("p", {}, subtitle));
  return element("div", { className: "title" }, text, element("div", { className: "buttons" }, ...buttons));
}

/** Calls `take` with the files that are chosen in this input. */
export function onFiles(id, take) {
  const input = byId(id);
  input.onchange = () => {
    const files = [...input.files];
    input.value = ""; // so that choosing the same file again is a change
    if (files.length) take(files);
  };
}

/** A file that was loaded, and a way to put it back. */
export function chip(name, detail, onRemove) {
  const remove = Object.assign(button("×", onRemove), { ariaLabel: `Remove ${name}` });
  return element("li", {}, element("span", { title: name }, name), element("small", {}, detail), remove);
}

/** Each headline figure is given as [label, value, note]. Absent ones are skipped. */
export function tiles(figures, className = "") {
  const figure = (value = "") => element("strong", { className: value.length > 11 ? "long" : "" }, value);
  const tile = ([label, value, note]) =>
    element("div", {}, element("span", {}, label), figure(value), element("small", {}, note));
  return element("div", { className: `tiles ${className}` }, ...figures.filter(Boolean).map(tile));
}

/** Rows are objects by column name. A column with no values is left out. The first and those in `texts` align left. */
export function table(label, rows, { texts = [], total = null } = {}) {
  const names = Object.keys(rows[0] ?? {}).filter((name) => rows.some((row) => row[name] != null));
  const align = (name) => ({ className: name === names[0] || texts.includes(name) ? "text" : "" });
  const line = (tag, text) => element("tr", {}, ...names.map((name) => element(tag, align(name), text(name))));
  const head = element(
    "thead",
    {},
    line("th", (name) => name),
  );
  const lines = (some) => some.map((row) => line("td", (name) => row[name]));
  const body = element("tbody", {}, ...lines(rows.slice(0, ROWS_AT_FIRST)));
  const more = button(`Show all ${rows.length.toLocaleString("en")} rows`, showAll, "more");
  function showAll() {
    body.append(...lines(rows.slice(ROWS_AT_FIRST)));
    more.remove();
  }
  const foot =
    total &&
    element(
      "tfoot",
      {},
      line("td", (name) => total[name]),
    );
  const region = { className: "scroll", tabIndex: 0, role: "region", ariaLabel: label };
  return element(
    "div",
    {},
    element("div", region, element("table", {}, head, body, foot)),
    rows.length > ROWS_AT_FIRST && more,
  );
}

// What is printed is whole.
addEventListener("beforeprint", () => {
  for (const more of document.querySelectorAll("button")) if (more.classList.contains("more")) more.click();
});

export function download(name, text, type) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  element("a", { href, download: name }).click();
  URL.revokeObjectURL(href);
}

export const saveButton = (text, name, result) =>
  button(text, () => download(name, JSON.stringify(result), "application/json"));
