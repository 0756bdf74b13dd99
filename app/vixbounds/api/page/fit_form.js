// The calibration request, less its market, as a form. Ids start with `fit.`, to tell them from the price form's.
import { byId, setChoices } from "./dom.js";
import { FieldError, buildFields, choicesOf, described, nearestInput, requestSchema } from "./fields.js";

const PREFIX = "fit.";
const SUGGESTED = { VIX: "bergomi", SPX: "lsv", "SPX,VIX": "quintic_ou" };

export class FitForm {
  constructor(spec) {
    this.spec = spec;
    this.models = choicesOf(spec, requestSchema(spec, "/price").properties.model);
    const schema = requestSchema(spec, "/calibrate");
    this.types = schema.properties.model.properties.type.enum;
    this.readRest = buildFields(spec, schema, byId("fit-fields"), PREFIX, {}, ["market", "model"]);
    this.isChosen = false;
    byId("fit.model.type").onchange = ({ target }) => this.choose({ type: target.value });
    this.show({ type: SUGGESTED.VIX });
  }

  /** The model that suits these quotes, until the user has chosen one. */
  suggest(market) {
    const type = SUGGESTED[[...new Set(market.expiries.map((each) => each.underlying))].sort()];
    if (!this.isChosen && Object.keys(this.readModel()).length === 0) this.show({ type });
  }

  startFrom(model) {
    this.choose(model);
    byId("start").open = true;
    byId("start").scrollIntoView({ block: "start" });
  }

  /** From a saved result, a request to price, or a model alone. */
  async startFromFile(file) {
    const saved = await new Response(file).json().catch(() => null);
    const model = saved?.model ?? saved;
    if (!this.types.includes(model?.type)) throw new FieldError("saved", "This file holds no model: choose one that Save result wrote.");
    this.startFrom(model);
  }

  read() {
    return { model: { type: byId("fit.model.type").value, ...this.readModel() }, ...this.readRest() };
  }

  inputFor(field) {
    const [head] = field.split(".");
    return ["files", "market"].includes(head) ? byId("files") : ["date", "saved"].includes(head) ? byId(head) : nearestInput(field, PREFIX);
  }

  choose(model) {
    this.isChosen = true;
    this.show(model);
  }

  show(model) {
    const schema = this.models.get(model.type);
    setChoices(byId("fit.model.type"), this.types, model.type);
    byId("fit-about").textContent = described(schema);
    this.readModel = buildFields(this.spec, withoutDefaults(schema), byId("start-fields"), `${PREFIX}model.`, model);
  }
}

/** A calibration needs no parameter, and starts from its own values, not from the defaults of pricing. */
function withoutDefaults(schema) {
  const properties = Object.entries(schema.properties).map(([name, property]) => [name, { ...property, default: null }]);
  return { properties: Object.fromEntries(properties) };
}
