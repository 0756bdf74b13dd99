// Prices as their report shows them, with each payoff and each model.
import { card, heading, hint, notices } from "../common/dom.js";
import { contractName, counted } from "../common/format.js";
import { COLOURS, chart, chartRow, draw, GREY } from "../common/plot.js";
import { typeName } from "../common/words.js";
import { fitName, fitRecord, parameters, provenance } from "../fit/view.js";
import { priceTable } from "./table.js";

/** Each of `models` is a fit, or an object with a `model` alone. The first is the one that the intervals are of. */
export function pricesView({ result, models, payoffs }, buttons) {
  const charts = payoffs.map((payoff) => {
    const each = result.results[payoff.place];
    return chart([each.id, contractName(each)].filter(Boolean).join(": "), drawPayoff, each, payoff);
  });
  const [first] = models;
  const names = models.map((_, place) => (place ? `Compared model ${place}` : "The model used"));
  const nodes = [
    heading(counted(result.results.length, "price"), first.fit ? fitName(first) : typeName(first.model.type), buttons),
    ...notices(result.warnings),
    card("Prices, in VIX points", priceTable(result.results, names.slice(1))),
    charts.length && card("What each pays at expiry", chartRow(charts)),
    ...models.map((each, place) => modelRecord(names[place], each)),
    hint(
      "An interval holds the first model’s price. It does not cover that model’s distance from the market. ",
      "What the quotes allow holds in any model that meets them, and is often far wider than the models’ span. ",
      provenance(result.run),
    ),
  ];
  return { nodes, charts };
}

function modelRecord(title, given) {
  if (given.fit) return fitRecord(title, given);
  return card(
    `${title}: ${typeName(given.model.type)}`,
    parameters({ model: given.model, undetermined: [], warnings: [] }),
  );
}

function drawPayoff(target, { future, minus }, { levels, pays }) {
  const line = {
    x: levels,
    y: pays,
    mode: "lines",
    line: { color: COLOURS[0] },
    hovertemplate: "%{y:.3f}<extra></extra>",
  };
  const title = minus != null ? "the spread at expiry" : future != null ? "the future at expiry" : "the VIX at expiry";
  return draw(target, [line], { x: { title }, y: { title: "pays", zeroline: true, zerolinecolor: GREY } });
}
