// Inputs built from JSON schemas. Each input's id is its path in the request, as the service's errors spell it.
import { byId, element } from "./dom.js";

export class FieldError extends Error {
  constructor(field, message) {
    super(message);
    this.errors = [{ field, message }];
  }
}

export const described = (schema) => (schema.description ?? "").replaceAll("`", "");

function resolve(spec, schema) {
  return schema.$ref ? { ...spec.components.schemas[schema.$ref.split("/").pop()], ...schema, $ref: null } : schema;
}

export const requestSchema = (spec, route) => resolve(spec, spec.paths[route].post.requestBody.content["application/json"].schema);

/** The schemas of a union, by their `type`. */
export function choicesOf(spec, union) {
  return new Map(union.oneOf.map((schema) => resolve(spec, schema)).map((schema) => [schema.properties.type.const, schema]));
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
  } catch (error) {
    throw new FieldError(path, `not JSON: ${error.message}`);
  }
}

export const asList = (text) => text.split(text.includes(";") ? ";" : ",").map((item) => item.trim()).filter(Boolean);

/** Fills `parent` with an input for each property. Returns a function that reads them back. */
export function buildFields(spec, schema, parent, prefix, values, skipped = ["type"]) {
  parent.replaceChildren();
  const isRequired = (name) => Number(schema.required?.includes(name) ?? false);
  const readers = Object.keys(schema.properties)
    .filter((name) => !skipped.includes(name))
    .sort((a, b) => isRequired(b) - isRequired(a))
    .map((name) => {
      const property = resolve(spec, schema.properties[name]);
      const kinds = (property.anyOf ?? [property]).map((kind) => resolve(spec, kind)).filter((k) => k.type !== "null");
      const isOneKind = kinds.length === 1 || kinds.every((kind) => kind.type === "string");
      const field = { name, path: prefix + name, property, kind: isOneKind ? kinds[0] : {}, value: values?.[name] };
      return [name, field.kind.properties ? addGroup(spec, parent, field, isRequired(name)) : addInput(parent, field)];
    });
  return () => Object.fromEntries(readers.map(([name, read]) => [name, read()]).filter(([, v]) => v !== undefined));
}

function addGroup(spec, parent, { name, path, kind, value }, required) {
  const inner = element("div", { className: "fields" });
  const read = buildFields(spec, kind, inner, `${path}.`, value);
  const toggle = element("input", { type: "checkbox", id: path, checked: Boolean(required || value), hidden: required });
  toggle.onchange = () => (inner.hidden = !toggle.checked);
  toggle.onchange();
  const legend = element("legend", {}, element("label", {}, toggle, ` ${name}`));
  parent.append(element("fieldset", { className: "wide" }, legend, element("small", {}, described(kind)), inner));
  return () => (toggle.checked ? read() : undefined);
}

function addInput(parent, { name, path, property, kind, value }) {
  const isNames = kind.type === "array" && kind.items?.type === "string";
  const isJson = !isNames && !["number", "integer", "string", "boolean"].includes(kind.type);
  const isLong = isJson && !kind.prefixItems;
  const input = element(isLong ? "textarea" : kind.enum ? "select" : "input", { id: path, spellcheck: false, autocomplete: "off" });
  input.setAttribute("aria-describedby", `${path}-hint`);
  const hint = element("small", { id: `${path}-hint` }, described(property));
  const label = element("label", { htmlFor: path }, name);
  parent.append(element("div", { className: isLong || kind.format ? "field wide" : "field" }, label, input, hint));

  if (kind.type === "boolean") {
    Object.assign(input, { type: "checkbox", checked: value ?? property.default });
    return () => input.checked;
  }
  if (kind.enum) input.append(new Option("default", ""), ...kind.enum.map((choice) => new Option(choice)));
  if (typeof property.default === "number") input.placeholder = Number(property.default.toPrecision(6));
  if (value != null) input.value = isJson ? JSON.stringify(value) : [value].flat().join(", ");
  return () => {
    const text = input.value.trim();
    if (!text) return undefined;
    if (isNames) return asList(text);
    if (isJson) return asJson(text, path);
    return kind.type === "string" ? text : asNumber(text);
  };
}
