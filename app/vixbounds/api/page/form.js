// The whole request as a form: showing one, reading it back, and marking the fields at fault.
import { byId, element, setChoices } from "./dom.js";
import { FieldError, asJson, asList, asNumber, buildFields, described, resolve } from "./fields.js";

const MOST_STRIKES = 2000;
const unique = (items) => [...new Set(items)];

export class RequestForm {
  constructor(spec) {
    const body = spec.paths["/price"].post.requestBody.content["application/json"];
    this.spec = spec;
    this.schema = resolve(spec, body.schema);
    this.presets = Object.fromEntries(Object.entries(body.examples).map(([name, { value }]) => [name, value]));
    this.readers = {};
    this.gridSize = 0;
    byId("preset").onchange = ({ target }) => target.value && this.show(this.presets[target.value], target.value);
    byId("method.type").onchange = ({ target }) => this.showChoice("method", { type: target.value });
    byId("model.type").onchange = ({ target }) => this.showModel(target.value);
  }

  showModel(type = this.types("model")[0]) {
    const [preset] = this.presetsOf(type);
    this.show(this.presets[preset] ?? { model: { type }, instruments: [{ type: "future", expiry: 0.25 }] }, preset);
  }

  show(request, preset = "") {
    this.markFaults([]);
    this.showChoice("model", request.model);
    this.showChoice("method", request.method ?? { type: this.types("method")[0] });
    setChoices(byId("preset"), [...(preset ? [] : [""]), ...this.presetsOf(request.model.type)], preset);
    const shownElsewhere = ["model", "method", "instruments"];
    this.readers.rest = buildFields(this.spec, this.schema, byId("request-fields"), "", request, shownElsewhere);

    const fitsGrid = (entry) => ["future", "call", "put"].includes(entry.type) && entry.id == null;
    const grid = request.instruments.filter(fitsGrid);
    const others = request.instruments.filter((entry) => !fitsGrid(entry));
    const options = grid.filter((entry) => entry.type !== "future");
    const expiries = unique(grid.map((entry) => entry.expiry));
    byId("expiries").value = expiries.join(expiries.some((expiry) => `${expiry}`.includes(",")) ? "; " : ", ");
    byId("strikes").value = unique(options.map((entry) => entry.strike)).join(", ");
    byId("kinds").value = unique(options.map((entry) => entry.type)).sort().join(" ") || "call";
    byId("others").value = others.length ? JSON.stringify(others) : "";
  }

  read() {
    const [kinds, strikes] = [byId("kinds").value.split(" "), readStrikes(byId("strikes").value)];
    const grid = asList(byId("expiries").value).map(asNumber).flatMap((expiry) => [
      { type: "future", expiry },
      ...kinds.flatMap((type) => strikes.map((strike) => ({ type, expiry, strike }))),
    ]);
    this.gridSize = grid.length;
    const instruments = grid.concat(asJson(byId("others").value.trim() || "[]", "others"));
    return { model: this.readers.model(), instruments, method: this.readers.method(), ...this.readers.rest() };
  }

  /** Puts each message beside its input, and the focus on the first. */
  markFaults(errors) {
    document.querySelectorAll(".fault").forEach((note) => note.remove());
    for (const input of document.querySelectorAll("[aria-invalid]")) {
      input.removeAttribute("aria-invalid");
      input.setAttribute("aria-describedby", `${input.id}-hint`);
    }
    for (const { field, message } of errors) {
      const input = this.inputFor(field);
      if (!input || input.hasAttribute("aria-invalid")) continue;
      input.setAttribute("aria-invalid", "true");
      input.setAttribute("aria-describedby", `${input.id}-fault`);
      input.after(element("span", { className: "fault", id: `${input.id}-fault` }, message));
    }
    document.querySelector("[aria-invalid]")?.focus();
  }

  inputFor(field) {
    const path = field.split(".");
    if (path[0] === "instruments") {
      return byId(path[1] >= this.gridSize ? "others" : path[2] === "strike" ? "strikes" : "expiries");
    }
    const ancestors = path.map((_, dropped) => path.slice(0, path.length - dropped).join("."));
    return [...ancestors, `${path[0]}.type`].map(byId).find(Boolean);
  }

  types(name) {
    return this.choices(name).map((schema) => schema.properties.type.const);
  }

  choices(name) {
    return this.schema.properties[name].oneOf.map((schema) => resolve(this.spec, schema));
  }

  presetsOf(type) {
    return Object.keys(this.presets).filter((name) => this.presets[name].model.type === type);
  }

  showChoice(name, values) {
    const schema = this.choices(name).find((choice) => choice.properties.type.const === values.type);
    setChoices(byId(`${name}.type`), this.types(name), values.type);
    byId(`${name}-about`).textContent = described(schema);
    const read = buildFields(this.spec, schema, byId(`${name}-fields`), `${name}.`, values);
    this.readers[name] = () => ({ type: values.type, ...read() });
  }
}

function readStrikes(text) {
  return text.split(/[,;\s]+/).filter(Boolean).flatMap((item) => {
    if (!item.includes(":")) return [asNumber(item)];
    const [first, last, step = 1] = item.split(":").map(Number);
    const count = Math.floor((last - first) / step + 1e-9) + 1;
    if (!(count >= 1 && count <= MOST_STRIKES)) {
      throw new FieldError("strikes", `a range is first:last:step, with 1 to ${MOST_STRIKES} strikes`);
    }
    return Array.from({ length: count }, (_, i) => Number((first + i * step).toPrecision(12)));
  });
}
