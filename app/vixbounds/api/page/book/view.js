// A book's risk, as both the page and the report show it.
import { card, element, heading, hint, notices, table, tiles, withNote } from "../common/dom.js";
import {
  contractMonth,
  contractName,
  counted,
  decimals,
  dollarRange,
  dollars,
  figure,
  halfWidth,
  isMonthly,
  momentLabel,
  payoffPoints,
  points,
  range,
} from "../common/format.js";
import { COLOURS, chart, chartRow, draw, GREY } from "../common/plot.js";
import { sourceNames, sourceTable } from "../common/sources.js";
import { inPlainWords, typeName } from "../common/words.js";
import { fitName, fitRecord, provenance } from "../fit/view.js";
import { drawLadder, ladderOf, scenarioTables } from "./scenarios.js";

const VALUED_BY = { quote: "the quote’s mid", mark: "its mark", settlement: "paid at settlement" };

const ifAny = (value) => (value ? dollars(value) : null);
const greeks = ({ delta, gamma, vega, theta }) => ({
  Delta: dollars(delta),
  Gamma: dollars(gamma),
  Vega: dollars(vega),
  Theta: dollars(theta),
});

/** A position's Greeks are of its own market, so those that are not the VIX's say whose they are. */
function ownGreeks(each) {
  const others = { Delta: each.index_delta, Gamma: each.index_gamma, Vega: each.index_vega || each.fund_vega };
  const noted = ([name, value]) => [name, withNote(dollars(value), each.fund_vega ? "the fund’s" : "the index’s")];
  return {
    ...greeks(each),
    ...Object.fromEntries(
      Object.entries(others)
        .filter(([, value]) => value)
        .map(noted),
    ),
  };
}

/**
 * The fits and the book are what `result` was made from. A saved result comes without them.
 * @param {{ result: any, fit?: any, since?: any, compare?: any[], book?: any }} content
 * @param {HTMLElement[]} buttons
 * @param {{ vix?: HTMLElement | false, index?: HTMLElement | false }} hedges The buttons that apply them.
 */
export function riskView({ result, fit, since, compare = [], book }, buttons, hedges = {}) {
  const { total, run } = result;
  const ladder = ladderOf(result.scenarios);
  const horizon = result.expiries.findLastIndex(hasRisk) + 1;
  const months = result.expiries.slice(0, horizon).filter((each) => hasRisk(each) || isMonthly(each));
  const charts = [
    ladder.some(([, line]) => line.length > 1) && chart("P&L if the futures move", drawLadder, ladder),
    months.length && chart("Delta by month, in dollars a point", drawDeltas, months),
  ].filter(Boolean);
  // A report's fits have no numbers of their own.
  const [used, ...rivals] = [fit, ...compare].map(
    (each, place) => each && { number: compare.length ? place + 1 : null, ...each },
  );
  const isMixed = result.positions.some(({ underlying = "VIX" }) => underlying !== "VIX");
  const nodes = [
    riskHeading(result, used, book, buttons),
    total.partial && skippedRows(result, book?.rows),
    tiles([...values(total), ...sensitivities(total)], "totals"),
    // The rows that were left out have just been listed, which says more than this warning does.
    ...notices([...(book?.warnings ?? []), ...result.warnings.filter(({ code }) => code !== "partial_total")]),
    result.explain && card(`P&L since ${momentLabel(result.explain.since)}`, explanation(result)),
    card("Greeks and hedge, by month", monthTable(result), hedges.vix),
    isMixed && card("The index, and both markets together", indexRisk(result), hedges.index),
    chartRow(charts),
    result.positions.length && card("Positions", positionTable(result)),
    result.compare && card("Model risk", comparison(result.compare, [used, ...rivals])),
    result.scenarios.length && card("Scenarios", scenarioTables(result.scenarios, result.expiries.filter(hasRisk))),
    pricesGiven(result),
    used && fitRecord("The fit used", used),
    since && fitRecord("The earlier fit", since),
    ...rivals.map((each) => fitRecord("A compared fit", each)),
    book?.sources && card("The book’s file", sourceTable(book.sources)),
    !fit && card("Files", sourceTable(result.sources)),
    hint(
      "An interval holds the model’s price with 95% confidence. It does not cover the model’s distance from the market. ",
      `Each VIX price was asked to ± ${run.tolerance} points. ${provenance(run)}`,
    ),
  ];
  return { nodes, charts };
}

function riskHeading(result, fit, book, buttons) {
  const title = `The book on ${momentLabel(result.valuation_date)}${result.converged ? "" : ": not converged"}`;
  const model = fit ? fitName(fit) : `A saved result, in the model “${typeName(result.model)}”`;
  return heading(
    title,
    [model, sourceNames(fit?.sources), sourceNames(book?.sources)].filter(Boolean).join(" · "),
    buttons,
  );
}

function leftOut(fact, entries, rows = []) {
  function place({ row, index }) {
    const line = row ?? rows[index];
    return line != null ? `Row ${line}` : index != null ? `Position ${index + 1}` : "A row";
  }
  const item = (each) =>
    element("li", {}, `${place(each)}${each.id ? ` (${each.id})` : ""}: ${inPlainWords(each.reason)}`);
  return element(
    "div",
    { className: "notice error" },
    element("strong", {}, fact),
    element("ul", {}, ...entries.map(item)),
  );
}

function skippedRows({ skipped, positions }, rows) {
  return leftOut(
    `These totals are partial. They leave out ${skipped.length} of the book’s ${counted(skipped.length + positions.length, "row")}.`,
    skipped,
    rows,
  );
}

const values = ({ partial, value, interval, market, pnl }) => [
  [partial ? "Partial value" : "Value", dollars(value), `interval ${dollarRange(interval)}`],
  market && ["At the market’s mid", dollars(market.mid), `bid ${dollars(market.bid)}, ask ${dollars(market.ask)}`],
  pnl != null && ["P&L", dollars(pnl), "against cost"],
];

const sensitivities = ({ delta, gamma, vega, theta }) => [
  ["Delta", dollars(delta), "a VIX futures point"],
  ["Gamma", dollars(gamma), "a point squared"],
  ["Vega", dollars(vega), "a VIX volatility point"],
  ["Theta", dollars(theta), "a calendar day"],
];

const hasRisk = ({ delta, gamma, vega, theta }) => [delta, gamma, vega, theta].some(Boolean);

/** A tenth of a lot is the least that can be traded: one VXM, or one MES. */
export const tenths = (hedge) => Math.round(10 * hedge) / 10;

function lots(hedge) {
  const size = Math.abs(tenths(hedge)).toLocaleString("en", { minimumFractionDigits: 1 });
  return tenths(hedge) ? `${hedge < 0 ? "sell" : "buy"} ${size}` : "none";
}

function monthTable({ expiries, total }) {
  const held = expiries.filter(hasRisk);
  if (!held.length) return hint("The book has no risk in any month.");
  const row = (each) => ({
    Month: contractMonth(each),
    "Hedge, VX lots": tenths(each.hedge) ? element("strong", {}, lots(each.hedge)) : lots(each.hedge),
    ...greeks(each),
    Future: each.future.toFixed(2),
    Settles: each.date,
  });
  return [
    table("Greeks by month", held.map(row), { total: { Month: "Whole book", ...greeks(total) } }),
    hint(
      "The hedge flattens each month’s delta, with each strike’s volatility held. One VX lot is $1,000 a point, or ten VXM lots.",
    ),
  ];
}

function indexRisk({ total, index }) {
  const figures = [
    ["Net delta", dollars(index.net_delta), "for 1%, as the futures move too"],
    [
      "Hedge, ES lots",
      index.hedge == null ? "unknown" : lots(index.hedge),
      index.level ? `with ES at ${points(Math.round(100 * index.level) / 100)}` : "give ES a mark",
    ],
    ["Index delta", dollars(total.index_delta), "for 1%, with the futures held"],
    ["Index gamma", dollars(total.index_gamma), "its change over 1%"],
    ["Index vega", dollars(total.index_vega), "an SPX volatility point"],
    total.fund_vega !== 0 && ["Fund vega", dollars(total.fund_vega), "a point of the funds’ volatility"],
  ];
  const advice =
    "The net delta lets each VIX future move with the index as it has in history. To hedge with both, apply the VX hedge first.";
  return [tiles(figures), hint(advice, " One ES lot is $50 a point, or ten MES lots.")];
}

function drawDeltas(target, months) {
  const bars = {
    type: "bar",
    x: months.map(contractMonth),
    y: months.map((each) => each.delta),
    marker: { color: months.map((each) => COLOURS[each.delta < 0 ? 1 : 0]) },
    hovertemplate: "%{y:$,.0f}<extra></extra>",
  };
  return draw(target, [bars], {
    x: { type: "category" },
    y: { tickformat: "$,~f", zeroline: true, zerolinecolor: GREY },
    bargap: 0.45,
  });
}

const named = (each) => withNote(contractName(each), [each.id, payoffPoints(each)].filter(Boolean).join(": "));

function positionTable({ positions, total }) {
  const onTheVix = positions.filter(({ underlying = "VIX" }) => underlying === "VIX");
  const digits = Math.min(decimals(Math.max(0, ...onTheVix.map((each) => halfWidth(each.interval)))), 4);
  const price = (each) => {
    const places = onTheVix.includes(each) ? digits : 2;
    return VALUED_BY[each.valued_by]
      ? withNote(points(each.price), VALUED_BY[each.valued_by])
      : withNote(each.price.toFixed(places), range(each.interval, places));
  };
  const row = (each) => ({
    Contract: named(each),
    Quantity: withNote(figure(each.quantity), `× $${figure(each.multiplier)}`),
    Price: price(each),
    Market: marketQuote(each),
    Value: each.type === "future" ? null : dollars(each.value),
    Cost: points(each.cost),
    "P&L": dollars(each.pnl),
    ...ownGreeks(each),
  });
  const sums = { Value: dollars(total.value), "P&L": dollars(total.pnl), ...greeks(total) };
  return [
    table("Positions", positions.map(row), { total: { Contract: total.partial ? "Partial total" : "Total", ...sums } }),
    hint(
      "Prices are in points. A model’s price is over its interval. A future is settled daily, so it has a P&L but no value. ",
      "The total’s delta, gamma and vega are the VIX’s.",
    ),
  ];
}

function marketQuote({ bid, ask, price }) {
  if (bid == null) return null;
  if (bid === ask) return bid.toFixed(2);
  return withNote(
    `${bid.toFixed(2)} to ${ask.toFixed(2)}`,
    price < bid ? "model is under the bid" : price > ask ? "model is over the ask" : null,
  );
}

function explanation({ explain, positions }) {
  const { total, time, futures, index, volatility, other, settled, unexplained = [] } = explain;
  const isPartial = settled.length + unexplained.length > 0;
  const parts = [
    [isPartial ? "Partial total" : "Total", dollars(total), "between the two fits"],
    ["Time", dollars(time), "first the days pass"],
    ["Futures", dollars(futures), "then the futures move"],
    Boolean(index) && ["Index", dollars(index), "and the index"],
    ["Volatility", dollars(volatility), "then the smiles move"],
    ["Other", dollars(other), "new trades, rates and the rest"],
  ];
  const row = ({ explain: own, ...each }) => ({
    ...{ Contract: named(each), Total: dollars(own.total), Time: dollars(own.time), Futures: dollars(own.futures) },
    ...{ Index: ifAny(own.index), Volatility: dollars(own.volatility), Other: dollars(own.other) },
  });
  const rows = positions.filter((each) => each.explain).map(row);
  const unpaid = settled.map((each) => ({
    ...each,
    reason: `it settled on ${each.date}, from ${points(each.price)}: give its settlement price`,
  }));
  return [
    tiles(parts),
    isPartial && leftOut("This P&L leaves out:", [...unpaid, ...unexplained]),
    rows.length > 0 && element("details", {}, element("summary", {}, "By position"), table("P&L by position", rows)),
  ];
}

function comparison({ fits, low, high, range: width }, records) {
  const row = (each, place) => ({
    Fit: records[place]
      ? fitName(records[place])
      : `Fit ${place + 1}: ${typeName(each.model)}, ${momentLabel(each.valuation_date)}`,
    Value: withNote(dollars(each.value), dollarRange(each.interval)),
    "P&L": dollars(each.pnl),
    ...greeks(each),
  });
  const fact = `The fits value the book from ${dollars(low)} to ${dollars(high)}, a range of ${dollars(width)}. The lowest is the prudent value.`;
  return [element("p", {}, fact), table("The book in each fit", fits.map(row))];
}

function pricesGiven({ marks = {}, settlements = {} }) {
  const rows = (prices, kind) =>
    Object.entries(prices).map(([name, price]) => ({ Of: name, Kind: kind, Price: points(price) }));
  const all = [...rows(marks, "mark"), ...rows(settlements, "settlement")];
  return (
    all.length > 0 && card("The marks and settlements used", table("Marks and settlements", all, { texts: ["Kind"] }))
  );
}
