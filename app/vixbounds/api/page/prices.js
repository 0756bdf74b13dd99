// Prices as their report shows them, with each payoff and each model.
import { downloadPrices } from "./csv.js";
import { button, card, heading, hint, notices, saveButton } from "./dom.js";
import { fitName, fitRecord, parameters, provenance } from "./fit.js";
import { contractName, counted } from "./format.js";
import { COLOURS, GREY, chart, chartRow, draw } from "./plot.js";
import { priceTable } from "./table.js";
import { typeName } from "./words.js";

const MOST_CHARTS = 24; // A chain's calls and puts need no picture each.
const LISTED = ["future", "call", "put"];

/** Each of `models` is a fit, or an object with a `model` alone. The first is the one that the intervals are of. */
export function pricesView({ result, models }) {
  const structures = result.results.filter((each) => !LISTED.includes(each.type) || each.future != null);
  const drawn = (result.results.length > MOST_CHARTS ? structures : result.results).filter((each) => each.type !== "concave");
  const charts = drawn.slice(0, MOST_CHARTS).map((each) => chart([each.id, contractName(each)].filter(Boolean).join(": "), drawPayoff, each));
  const buttons = [saveButton("Save JSON", "vixbounds.json", result), button("Download CSV", () => downloadPrices(result))];
  const [first] = models;
  const nodes = [
    heading(counted(result.results.length, "price"), first.fit ? fitName(first) : typeName(first.model.type), buttons),
    ...notices(result.warnings),
    card("Prices, in VIX points", priceTable(result.results)),
    charts.length && card("What each pays at expiry", chartRow(charts)),
    ...models.map((each, i) => modelRecord(i ? `Compared model ${i}` : "The model used", each)),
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
  return card(`${title}: ${typeName(given.model.type)}`, parameters({ model: given.model, undetermined: [], warnings: [] }));
}

const PAYOFFS = {
  future: (x) => x,
  swap: (x, { strike }) => x - strike,
  call: (x, { strike }) => Math.max(x - strike, 0),
  put: (x, { strike }) => Math.max(strike - x, 0),
  cap: (x, { strike }) => Math.min(x, strike),
  digital: (x, { strike }) => Number(x >= strike),
  power: (x, { exponent }) => x ** exponent,
  piecewise_linear(x, { points }) {
    const before = Math.max(points.slice(0, -1).findLastIndex(([level]) => level <= x), 0);
    const [[x0, y0], [x1, y1]] = points.slice(before);
    return y0 + ((y1 - y0) * (x - x0)) / (x1 - x0);
  },
};

function drawPayoff(target, each) {
  const isSpread = each.minus != null;
  const corners = each.points?.map(([level]) => level) ?? [each.strike ?? 20];
  const margin = isSpread ? 3 : 10;
  const [low, high] = [Math.max(corners[0] - margin, isSpread ? -Infinity : 0), corners.at(-1) + margin];
  const even = Array.from({ length: 41 }, (_, i) => low + ((high - low) * i) / 40);
  const x = [...even, ...corners.flatMap((level) => [level - 1e-9, level])].filter((level) => level >= low).sort((a, b) => a - b);
  const line = { x, y: x.map((level) => PAYOFFS[each.type](level, each)), mode: "lines", line: { color: COLOURS[0] }, hovertemplate: "%{y:.3f}<extra></extra>" };
  const title = isSpread ? "the spread at expiry" : each.future == null ? "the VIX at expiry" : "the future at expiry";
  return draw(target, [line], { x: { title }, y: { title: "pays", zeroline: true, zerolinecolor: GREY } });
}
