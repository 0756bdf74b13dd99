// The calibration request, less its market, as a form. Ids start with `fit.`, to tell them from the price form's.
import { byId, setChoices } from "../common/dom.js";
import { buildFields, choicesOf, described, nearestInput, requestSchema } from "../common/fields.js";
import { fieldProblem } from "../common/service.js";
import { typeChoice } from "../common/words.js";

const PREFIX = "fit.";

export class FitForm {
  constructor(spec) {
    this.spec = spec;
    this.models = choicesOf(spec, requestSchema(spec, "/price").properties.model);
    const schema = requestSchema(spec, "/calibrate");
    this.types = schema.properties.model.properties.type.enum;
    this.readRest = buildFields(spec, schema, byId("fit-fields"), PREFIX, {}, ["market", "model"]);
    byId("fit.model.type").onchange = ({ target }) => this.show({ type: target.value });
    this.show(schema.properties.model.default);
  }

  startFrom(model) {
    this.show(model);
    byId("start").open = true;
  }

  /** From a saved result, a request to price, or a model alone. */
  async startFromFile(file) {
    const saved = await new Response(file).json().catch(() => null);
    const model = saved?.model ?? saved;
    if (!this.types.includes(model?.type))
      throw fieldProblem("saved", "This file holds no model: choose one that “Save the fit” wrote.");
    this.startFrom(model);
  }

  read() {
    return { model: { type: byId("fit.model.type").value, ...this.readModel() }, ...this.readRest() };
  }

  inputFor(field) {
    return field === "saved" ? byId(field) : nearestInput(field, PREFIX);
  }

  show(model) {
    const schema = this.models.get(model.type);
    setChoices(byId("fit.model.type"), this.types, model.type, typeChoice);
    byId("fit-about").textContent = described(schema);
    this.readModel = buildFields(this.spec, withoutDefaults(schema), byId("start-fields"), `${PREFIX}model.`, model);
  }
}

/** A calibration needs no parameter, and starts from its own values, not from the defaults of pricing. */
function withoutDefaults(schema) {
  const properties = Object.entries(schema.properties).map(([name, property]) => [
    name,
    { ...property, default: null },
  ]);
  return { properties: Object.fromEntries(properties) };
}
