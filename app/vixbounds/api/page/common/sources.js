// What was made of each file: its layout, its sheets and its columns.
import { element, hint, table, withNote } from "./dom.js";
import { fieldName } from "./words.js";

export function sourceList(sources) {
  const item = ({ name, sha256, sheets }) =>
    element(
      "li",
      {},
      element("strong", {}, name),
      ...sheets.flatMap(sheetLines),
      sha256 && hint("SHA-256 ", element("code", {}, sha256)),
    );
  return element("ul", { className: "sources" }, ...sources.map(item));
}

function sheetLines({ name, layout, columns, ignored, note }) {
  const subject = name ? `Its part “${name}”` : "It";
  if (!layout) return [element("p", {}, `${subject} was not used: ${note}.`)];
  const column = ({ header, role }) =>
    element("li", {}, withNote(header, `as ${fieldName(role, "column").toLowerCase()}`));
  return [
    element("p", {}, `${subject} was read in the layout “${layout}”.`),
    element("ul", { className: "columns" }, ...columns.map(column)),
    ignored.length > 0 && hint(`Not used: ${ignored.join(", ")}.`),
  ];
}

/** This shorter form is for the record of a fit or a book. */
export function sourceTable(sources) {
  const row = ({ name, layout, sha256 }) => ({
    File: name,
    Layout: layout,
    "SHA-256": sha256 && element("code", {}, sha256),
  });
  return sources?.length
    ? table("Files", sources.map(row), { texts: ["Layout", "SHA-256"] })
    : hint("No files are on record.");
}

export const sourceNames = (sources) => (sources ?? []).map(({ name }) => name).join(", ");
