// The request to price as a form: showing one, reading it back, and finding the input behind a field.
import { byId, chip, setChoices } from "./dom.js";
import { FieldError, asJson, asList, asNumber, buildFields, choicesOf, described, nearestInput, requestSchema } from "./fields.js";
import { fitName } from "./fit.js";
import { counted } from "./format.js";
import { typeChoice } from "./words.js";

const FIRST_EXAMPLE = "cev_heston_paper";
const MOST_STRIKES = 2000;
const unique = (items) => [...new Set(items)];
const presetName = (preset) => preset.replaceAll("_", " ") || "your own";

export class RequestForm {
  constructor(spec) {
    const body = spec.paths["/price"].post.requestBody.content["application/json"];
    this.spec = spec;
    this.schema = requestSchema(spec, "/price");
    this.presets = Object.fromEntries(Object.entries(body.examples).map(([name, { value }]) => [name, value]));
    this.readers = {};
    this.book = [];
    this.fit = null;
    this.gridSize = this.typedSize = 0;
    byId("preset").onchange = ({ target }) => target.value && this.show(this.presets[target.value], target.value);
    byId("method.type").onchange = ({ target }) => this.showChoice("method", { type: target.value });
    byId("model.type").onchange = ({ target }) => this.showModel(target.value);
    byId("leave-fit").onclick = () => this.showFit(null);
  }

  /** A whole fit stands for the model until the user leaves it. Its parameters wait behind it. */
  showFit(fit) {
    this.fit = fit;
    byId("fit-in-use").textContent = fit && fitName(fit);
    byId("from-fit").hidden = !fit;
    byId("from-parameters").hidden = byId("parameters").hidden = Boolean(fit);
  }

  /** The paper's own example is first, since its rounds of paths show the bounds closing. */
  showFirstExample() {
    this.show(this.presets[FIRST_EXAMPLE], FIRST_EXAMPLE);
  }

  showModel(type) {
    const [preset] = this.presetsOf(type);
    this.show(this.presets[preset] ?? { model: { type }, instruments: [{ type: "future", expiry: 0.25 }] }, preset);
  }

  /** A book that is loaded stays in place of the request's instruments, and so does its valuation date. */
  show(request, preset = "") {
    const kept = this.book.length && (preset || !request.valuation_date) ? { valuation_date: byId("valuation_date").value } : {};
    const model = request.model.model ?? request.model;
    this.showFit(model === request.model ? null : request.model);
    this.showChoice("model", model);
    this.showChoice("method", request.method ?? { type: this.types("method")[0] });
    setChoices(byId("preset"), [...(preset ? [] : [""]), ...this.presetsOf(model.type)], preset, presetName);
    const shownElsewhere = ["model", "method", "instruments", "compare"];
    this.readers.rest = buildFields(this.spec, this.schema, byId("request-fields"), "", { ...request, ...kept }, shownElsewhere);
    if (!this.book.length) this.showInstruments(request.instruments);
  }

  /** `show` fills out the grid of expiries and strikes, and a link must give back its own instruments and no more. */
  showExactly(request) {
    this.showBook();
    this.show(request);
    if (JSON.stringify(this.read().instruments) === JSON.stringify(request.instruments)) return;
    this.showInstruments([]);
    byId("others").value = JSON.stringify(request.instruments);
  }

  showBook(name, instruments = []) {
    this.book = instruments;
    byId("book-list").replaceChildren(...(name ? [chip(name, counted(instruments.length, "instrument"), () => this.showBook())] : []));
    if (name) this.showInstruments([]);
  }

  showInstruments(instruments) {
    const fitsGrid = (entry) => ["future", "call", "put"].includes(entry.type) && entry.id == null && entry.future == null;
    const grid = instruments.filter(fitsGrid);
    const others = instruments.filter((entry) => !fitsGrid(entry));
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
    const typed = grid.concat(asJson(byId("others").value.trim() || "[]", "others"));
    this.typedSize = typed.length;
    const instruments = typed.concat(this.book);
    return { model: this.fit ?? this.readers.model(), instruments, method: this.readers.method(), ...this.readers.rest() };
  }

  inputFor(field) {
    const [head, index, name] = field.split(".");
    if (head === "files" || (head === "instruments" && index >= this.typedSize)) return byId("book");
    if (head === "instruments") return byId(index >= this.gridSize ? "others" : name === "strike" ? "strikes" : "expiries");
    return nearestInput(field);
  }

  types(name) {
    return [...choicesOf(this.spec, this.schema.properties[name]).keys()];
  }

  presetsOf(type) {
    return Object.keys(this.presets).filter((name) => this.presets[name].model.type === type);
  }

  showChoice(name, values) {
    const schema = choicesOf(this.spec, this.schema.properties[name]).get(values.type);
    setChoices(byId(`${name}.type`), this.types(name), values.type, typeChoice);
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
