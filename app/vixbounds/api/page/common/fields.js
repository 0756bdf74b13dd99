// Inputs built from JSON schemas. Each input's id is its path in the request, as the service's errors spell it.
import { byId, element } from "./dom.js";
import { counted } from "./format.js";
import { fieldProblem } from "./service.js";
import { fieldName, typeName } from "./words.js";

const LONGEST_SHOWN = 80; // characters of JSON; anything longer is folded away

export const described = (schema) => (schema.description ?? "").replaceAll("`", "");

function resolve(spec, schema) {
  return schema.$ref ? { ...spec.components.schemas[schema.$ref.split("/").pop()], ...schema, $ref: null } : schema;
}

export const requestSchema = (spec, route) =>
  resolve(spec, spec.paths[route].post.requestBody.content["application/json"].schema);

/** The schemas of a union, by their `type`. */
export function choicesOf(spec, union) {
  return new Map(
    union.oneOf.map((schema) => resolve(spec, schema)).map((schema) => [schema.properties.type.const, schema]),
  );
}

/** The input for a field, or for the nearest field that holds it. */
export function nearestInput(field, prefix = "") {
  const path = field.split(".");
  const ancestors = path.map((_, dropped) => path.slice(0, path.length - dropped).join("."));
  return [...ancestors, `${path[0]}.type`].map((name) => byId(prefix + name)).find(Boolean);
}

/** Text that is not a plain number goes as it is, and the service says what is wrong with it. */
export function asNumber(text) {
  const number = Number(text);
  return /^[-+]?[\d.]+(e[-+]?\d+)?$/i.test(text) && Math.abs(number) <= Number.MAX_SAFE_INTEGER ? number : text;
}

export function asJson(text, path) {
  try {
    return JSON.parse(text);
  } catch {
    throw fieldProblem(path, "This is not complete JSON. Check its brackets, commas and double quotes.");
  }
}

export const asList = (text) =>
  text
    .split(text.includes(";") ? ";" : ",")
    .map((item) => item.trim())
    .filter(Boolean);

/** Fills `parent` with an input for each property. Returns a function that reads them back. */
export function buildFields(spec, schema, parent, prefix, values, skipped = ["type"]) {
  const owner = schema.properties.type?.const;
  parent.replaceChildren();
  const isRequired = (name) => Number(schema.required?.includes(name) ?? false);
  const readers = Object.keys(schema.properties)
    .filter((name) => !skipped.includes(name))
    .sort((a, b) => isRequired(b) - isRequired(a))
    .map((name) => {
      const property = resolve(spec, schema.properties[name]);
      const kinds = (property.anyOf ?? [property]).map((kind) => resolve(spec, kind)).filter((k) => k.type !== "null");
      const isOneKind = kinds.length === 1 || kinds.every((kind) => kind.type === "string");
      const field = {
        name,
        words: fieldName(name, owner),
        path: prefix + name,
        property,
        kind: isOneKind ? kinds[0] : {},
        value: values?.[name],
      };
      return [name, field.kind.properties ? addGroup(spec, parent, field, isRequired(name)) : addInput(parent, field)];
    });
  return () => Object.fromEntries(readers.map(([name, read]) => [name, read()]).filter(([, v]) => v !== undefined));
}

function addGroup(spec, parent, { words, path, kind, value }, required) {
  const inner = element("div", { className: "fields" });
  const read = buildFields(spec, kind, inner, `${path}.`, value);
  const toggle = element("input", {
    type: "checkbox",
    id: path,
    checked: Boolean(required || value),
    hidden: required,
  });
  toggle.onchange = () => (inner.hidden = !toggle.checked);
  inner.hidden = !toggle.checked;
  const legend = element("legend", {}, element("label", {}, toggle, ` ${words}`));
  parent.append(element("fieldset", { className: "wide" }, legend, element("small", {}, described(kind)), inner));
  return () => (toggle.checked ? read() : undefined);
}

/** Numbers are shown to six digits. A value that the user leaves alone is sent with all of its own. */
const shortened = (_, value) =>
  typeof value === "number" && !Number.isInteger(value) ? Number(value.toPrecision(6)) : value;

function addInput(parent, { name, words, path, property, kind, value }) {
  const isNames = kind.type === "array" && kind.items?.type === "string";
  const isJson = !isNames && !["number", "integer", "string", "boolean"].includes(kind.type);
  const isLong = isJson && !kind.prefixItems;
  const shown =
    value == null ? "" : isJson ? JSON.stringify(value, shortened) : [shortened(name, value)].flat().join(", ");
  /** @type {any} */
  const input = element(isLong ? "textarea" : kind.enum ? "select" : "input", {
    id: path,
    spellcheck: false,
    autocomplete: "off",
  });
  input.setAttribute("aria-describedby", `${path}-hint`);
  const hint = element("small", { id: `${path}-hint` }, described(property));
  // A parameter's symbol is shown too, since the equations and the lists of parameters use it.
  const symbol =
    path.includes("model.") && words.toLowerCase() !== name.replaceAll("_", " ") && element("code", {}, ` ${name}`);
  const label = element("label", { htmlFor: path }, words, symbol);
  const isFolded = isLong && shown.length > LONGEST_SHOWN;
  const size = isFolded && counted(Object.keys(value.times ?? value).length, "entry", "entries");
  const control = isFolded ? element("details", {}, element("summary", {}, `Edit its ${size}`), input) : input;
  parent.append(element("div", { className: isLong || kind.format ? "field wide" : "field" }, label, control, hint));

  if (kind.type === "boolean") {
    Object.assign(input, { type: "checkbox", checked: value ?? property.default });
    return () => input.checked;
  }
  if (kind.enum)
    input.append(new Option("the default", ""), ...kind.enum.map((choice) => new Option(typeName(choice), choice)));
  if (typeof property.default === "number") input.placeholder = shortened(name, property.default);
  if (isLong) input.rows = isFolded ? 8 : 1;
  input.value = shown;
  return () => {
    const text = input.value.trim();
    if (!text) return undefined;
    if (text === shown) return value;
    if (isNames) return asList(text);
    if (isJson) return asJson(text, path);
    return kind.type === "string" ? text : asNumber(text);
  };
}
