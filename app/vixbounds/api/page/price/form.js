// The request to price as a form: showing one, reading it back, and finding the input behind a field.
import { fitInUse, rivalFits } from "../common/day.js";
import { byId, chip, replaceKeepingFocus, setChoices } from "../common/dom.js";
import { facts } from "../common/facts.js";
import {
  asJson,
  asList,
  asNumber,
  buildFields,
  choicesOf,
  described,
  nearestInput,
  requestSchema,
} from "../common/fields.js";
import { counted, isMonthly } from "../common/format.js";
import { fieldProblem } from "../common/service.js";
import { typeChoice, typeName } from "../common/words.js";
import { fitName } from "../fit/view.js";

const MOST_STRIKES = 2000;
const MOST_EXPIRIES = 6; // in the request that a fit opens with
const SOURCES = {
  fit: "the fit in use",
  edited: "the fit in use, with its parameters edited",
  linked: "the fit that came with this request",
  parameters: "a model’s parameters",
};
const unique = (items) => [...new Set(items)];
const presetName = (preset) => preset.replaceAll("_", " ") || "your own";

/** Pricing reads only the VIX quotes, and the others could take the request past its limit. */
const forPricing = ({ number, ...fit }) => ({
  ...fit,
  quotes: fit.quotes.filter((quote) => quote.underlying === "VIX"),
});

export class RequestForm {
  constructor(spec) {
    const body = spec.paths["/price"].post.requestBody.content["application/json"];
    this.spec = spec;
    this.schema = requestSchema(spec, "/price");
    this.presets = Object.fromEntries(Object.entries(body.examples).map(([name, { value }]) => [name, value]));
    /** @type {Record<string, () => any>} */
    this.readers = {};
    this.list = [];
    /** @type {keyof typeof SOURCES} */
    this.source = "parameters";
    this.linked = null;
    this.gridSize = 0;
    this.typedSize = 0;
    byId("preset").onchange = ({ target }) => target.value && this.show(this.presets[target.value], target.value);
    byId("method.type").onchange = ({ target }) => this.showChoice("method", { type: target.value });
    byId("model.type").onchange = ({ target }) => this.showModel(target.value);
    byId("source").onchange = ({ target: { value } }) => {
      if (value === "parameters") this.showFirstExample();
      else if (this.source === "parameters") this.showInFit(value);
      else this.showSource(value);
    };
  }

  /** Gives the fit that the prices are in, if they are in one. */
  fit() {
    return this.source === "linked" ? this.linked : this.source === "parameters" ? null : fitInUse()?.fit;
  }

  modelName() {
    if (!this.fit()) return typeName(byId("model.type").value);
    const name = fitName(this.source === "linked" ? this.linked : { ...this.fit(), number: fitInUse().number });
    return this.source === "edited" ? `${name}, with its parameters edited` : name;
  }

  /** @param {keyof typeof SOURCES} source */
  showSource(source) {
    this.source = source;
    const offered = [
      ...(fitInUse() || source === "fit" ? ["fit"] : []),
      ...(fitInUse() ? ["edited"] : []),
      ...(this.linked ? ["linked"] : []),
      "parameters",
    ];
    setChoices(byId("source"), offered, source, (each) => SOURCES[each]);
    byId("source").parentElement.hidden = offered.length === 1;
    byId("from-fit").hidden = source === "parameters";
    byId("fit-in-use").textContent = this.fit()
      ? this.modelName()
      : "There is no fit in use. Fit the day’s quotes, or drop a saved fit.";
    byId("from-parameters").hidden = source !== "parameters";
    byId("parameters").hidden = source !== "parameters" && source !== "edited";
    if (source === "edited") this.showChoice("model", this.fit().model);
  }

  /** The fit in use has changed. Edits of the old one's parameters do not carry over. */
  offerFit(shouldFollow, isNewToFits) {
    if (shouldFollow && isNewToFits) this.showInFit();
    else this.showSource(this.source === "edited" ? "fit" : this.source);
  }

  /** Shows futures and calls on the fit's first contracts, unless a list of instruments is loaded. */
  showInFit(source = "fit") {
    this.showRest(requestIn(fitInUse().fit));
    this.showSource(/** @type {keyof typeof SOURCES} */ (source));
  }

  showFirstExample() {
    this.show(this.presets[facts.reference.example], facts.reference.example);
  }

  showModel(type) {
    const [preset] = this.presetsOf(type);
    this.show(this.presets[preset] ?? { model: { type }, instruments: [{ type: "future", expiry: 0.25 }] }, preset);
  }

  /** A request's model may be a whole fit. One with no model is in the fit in use. */
  show(request, preset = "") {
    const { model } = request;
    if (model?.model) this.linked = model;
    else if (model) {
      this.showChoice("model", model);
      setChoices(byId("preset"), [...(preset ? [] : [""]), ...this.presetsOf(model.type)], preset, presetName);
    }
    this.showSource(!model ? "fit" : model.model ? "linked" : "parameters");
    // A list that is loaded stays in place of the request's instruments, and so does its valuation date.
    const kept = this.list.length &&
      model &&
      (preset || !request.valuation_date) && { valuation_date: byId("valuation_date").value };
    this.showRest({ ...request, ...kept });
  }

  showRest(request) {
    this.showChoice("method", request.method ?? { type: this.types("method")[0] });
    this.readers.rest = buildFields(this.spec, this.schema, byId("request-fields"), "", request, [
      "model",
      "method",
      "instruments",
      "compare",
    ]);
    if (!this.list.length) this.showInstruments(request.instruments);
  }

  /** `show` fills out the grid of expiries and strikes, and a link must give back its own instruments and no more. */
  showExactly(request) {
    this.showList();
    this.show(request);
    if (JSON.stringify(this.instruments()) === JSON.stringify(request.instruments)) return;
    this.showInstruments([]);
    byId("others").value = JSON.stringify(request.instruments);
  }

  showList(name = "", instruments = []) {
    this.list = instruments;
    replaceKeepingFocus(byId("book-list"), [
      name && chip(name, counted(instruments.length, "instrument"), () => this.showList()),
    ]);
    if (name) this.showInstruments([]);
  }

  showInstruments(instruments) {
    const fitsGrid = (entry) =>
      ["future", "call", "put"].includes(entry.type) && entry.id == null && entry.future == null;
    const grid = instruments.filter(fitsGrid);
    const others = instruments.filter((entry) => !fitsGrid(entry));
    const options = grid.filter((entry) => entry.type !== "future");
    const expiries = unique(grid.map((entry) => entry.expiry));
    byId("expiries").value = expiries.join(expiries.some((expiry) => `${expiry}`.includes(",")) ? "; " : ", ");
    byId("strikes").value = unique(options.map((entry) => entry.strike)).join(", ");
    byId("kinds").value =
      unique(options.map((entry) => entry.type))
        .sort()
        .join(" ") || "call";
    byId("others").value = others.length ? JSON.stringify(others) : "";
    byId("future").value = byId("minus").value = "";
  }

  /** Each expiry has its future, or else the future or the spread that its options are on. */
  instruments() {
    const [kinds, strikes] = [byId("kinds").value.split(" "), readStrikes(byId("strikes").value)];
    const legs = Object.fromEntries(
      ["future", "minus"].map((name) => [name, asNumber(byId(name).value.trim())]).filter(([, leg]) => leg !== ""),
    );
    const grid = asList(byId("expiries").value)
      .map(asNumber)
      .flatMap((expiry) => [
        "minus" in legs
          ? { type: "swap", expiry, strike: 0, ...legs }
          : { type: "future", expiry: legs.future ?? expiry },
        ...kinds.flatMap((type) => strikes.map((strike) => ({ type, expiry, strike, ...legs }))),
      ]);
    const text = byId("others").value.trim();
    const typed = grid.concat(
      /^[[{]/.test(text)
        ? asJson(text, "others")
        : text
            .split(/[,;\n]/)
            .map((symbol) => symbol.trim())
            .filter(Boolean),
    );
    this.gridSize = grid.length;
    this.typedSize = typed.length;
    return typed.concat(this.list);
  }

  /** An edited model stays inside its fit, which keeps the fit's date and discounting. */
  read() {
    if (this.source !== "parameters" && !this.fit())
      throw fieldProblem("source", "There is no fit in use. Fit the day’s quotes, or price from parameters.");
    const edits = this.source === "edited" && { model: this.readers.model() };
    const model = this.fit() ? { ...forPricing(this.fit()), ...edits } : this.readers.model();
    const rivals = this.rivals().map(({ fit }) => forPricing(fit));
    return {
      model,
      instruments: this.instruments(),
      method: this.readers.method(),
      ...this.readers.rest(),
      ...(rivals.length > 0 && { compare: rivals }),
    };
  }

  rivals() {
    return byId("compare-fits").checked && (this.source === "fit" || this.source === "edited") ? rivalFits() : [];
  }

  /** Changes whenever the request would, and costs little however large the fit is. */
  key() {
    const inputs = [...byId("request").elements].map((each) => (each.type === "checkbox" ? each.checked : each.value));
    return JSON.stringify([
      inputs,
      this.list,
      this.source !== "parameters" && fitInUse()?.key,
      this.rivals().map(({ key }) => key),
    ]);
  }

  /** Says whether the form holds the one model whose future's true price the page knows. */
  isReference() {
    const [{ model, window }, known] = [this.read(), this.presets[facts.reference.example]];
    const names = Object.keys({ ...model, ...known.model });
    return window === known.window && names.every((name) => model[name] === known.model[name]);
  }

  inputFor(field) {
    const [head, index, name] = field.split(".");
    if (head === "files" || (head === "instruments" && Number(index) >= this.typedSize)) return byId("book");
    if (head !== "instruments") return nearestInput(field);
    return byId(
      Number(index) >= this.gridSize
        ? "others"
        : ({ strike: "strikes", future: "future", minus: "minus" }[name] ?? "expiries"),
    );
  }

  types(name) {
    return [...choicesOf(this.spec, this.schema.properties[name]).keys()];
  }

  presetsOf(type) {
    return Object.keys(this.presets).filter((name) => this.presets[name].model.type === type);
  }

  showChoice(name, values) {
    const type = values.type ?? this.types(name)[0];
    const schema = choicesOf(this.spec, this.schema.properties[name]).get(type);
    setChoices(byId(`${name}.type`), this.types(name), type, typeChoice);
    byId(`${name}-about`).textContent = described(schema);
    const read = buildFields(this.spec, schema, byId(`${name}-fields`), `${name}.`, values);
    this.readers[name] = () => ({ type, ...read() });
  }
}

function readStrikes(text) {
  return text
    .split(/[,;\s]+/)
    .filter(Boolean)
    .flatMap((item) => {
      if (!item.includes(":")) return [asNumber(item)];
      const [first, last, step = 1] = item.split(":").map(Number);
      const count = Math.floor((last - first) / step + 1e-9) + 1;
      if (!(count >= 1 && count <= MOST_STRIKES))
        throw fieldProblem("strikes", `a range is first:last:step, with 1 to ${MOST_STRIKES} strikes`);
      return Array.from({ length: count }, (_, i) => Number((first + i * step).toPrecision(12)));
    });
}

/** Gives calls on the fit's first monthly expiries, or on tenors if it has no VIX quotes. Its date is left to the fit. */
function requestIn(fit) {
  const horizon = Math.max(...fit.fit.expiries.filter((slice) => slice.fitted).map((slice) => slice.expiry));
  const listed = fit.quotes.filter((quote) => quote.type === "future" && quote.expiry <= horizon);
  const futures = (listed.some(isMonthly) ? listed.filter(isMonthly) : listed).slice(0, MOST_EXPIRIES);
  const expiries = futures.length
    ? futures.map(({ date, expiry }) => (fit.valuation_date && date) || expiry)
    : ["1M", "3M"];
  const level = futures[0]?.price ?? 20;
  const strikes = [0.8, 0.9, 1, 1.1, 1.25, 1.5, 1.75, 2, 2.5].map((ratio) => Math.round(ratio * level));
  const instruments = expiries.flatMap((expiry) => strikes.map((strike) => ({ type: "call", expiry, strike })));
  // With leverage the VIX is on a grid, and a first look should not take long.
  return { instruments, method: { type: "adaptive", tolerance: fit.model.leverage ? 0.02 : undefined } };
}
