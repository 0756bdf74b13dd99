export const byId = (id) => document.getElementById(id);

/** Strings become text nodes, so nothing that a user typed is ever read as HTML. Absent children are skipped. */
export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter((child) => child != null && child !== false));
  return node;
}

export function setChoices(select, values, chosen) {
  select.replaceChildren(...values.map((value) => new Option(value, value, false, value === chosen)));
}

export const button = (text, onclick, className = "") => element("button", { type: "button", onclick, className }, text);

export const notices = (warnings) => warnings.map(({ message }) => element("p", { className: "notice" }, message));

/** Calls `take` with the files that are chosen in this input, or dropped on its field. */
export function onFiles(id, take) {
  const input = byId(id);
  input.onchange = () => {
    const files = [...input.files];
    input.value = ""; // so that choosing the same file again is a change
    if (files.length) take(files);
  };
  input.parentElement.ondrop = (event) => {
    event.preventDefault();
    if (event.dataTransfer.files.length) take([...event.dataTransfer.files]);
  };
}

/** A file that was loaded, and a way to put it back. */
export function chip(name, detail, onRemove) {
  const remove = Object.assign(button("×", onRemove), { ariaLabel: `Remove ${name}` });
  return element("li", {}, element("span", { title: name }, name), element("small", {}, detail), remove);
}

/** Headline figures, each given as [value, caption]. */
export function tiles(figures) {
  const tile = ([value, caption]) => element("div", {}, element("strong", {}, value), element("span", {}, caption));
  return element("div", { className: "tiles" }, ...figures.map(tile));
}

/** Rows are objects by column name. A column with no values is left out, and those in `texts` align left. */
export function fillTable(table, rows, texts) {
  const names = Object.keys(rows[0]).filter((name) => rows.some((row) => row[name] != null));
  const line = (tag, text) =>
    element("tr", {}, ...names.map((name) => element(tag, { className: texts.includes(name) ? "text" : "" }, text(name))));
  table.replaceChildren(
    element("thead", {}, line("th", (name) => name)),
    element("tbody", {}, ...rows.map((row) => line("td", (name) => row[name]))),
  );
  return table;
}

export function scrollingTable(label, rows, texts) {
  const region = { className: "scroll", tabIndex: 0, role: "region", ariaLabel: label };
  return element("div", region, fillTable(element("table"), rows, texts));
}

export function download(name, text, type) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  element("a", { href, download: name }).click();
  URL.revokeObjectURL(href);
}
