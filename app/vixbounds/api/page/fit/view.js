// A fit, as both the page and the report show it.
import { card, element, heading, hint, notices, table, tiles, withNote } from "../common/dom.js";
import {
  contractMonth,
  counted,
  days,
  expiryLabel,
  momentLabel,
  percent,
  rounded,
  share,
  signed,
} from "../common/format.js";
import { chart, chartRow } from "../common/plot.js";
import { sourceNames, sourceTable } from "../common/sources.js";
import { fieldName, inPlainWords, typeName } from "../common/words.js";
import { drawBasis, drawErrors, drawForwardVariance, drawFutures, drawLeverage } from "./charts.js";
import { smiles } from "./smiles.js";

/** On the page each fit has a `number`, since two may be of one model and time. */
const fitTitle = ({ model, run, converged, number }) =>
  `${number ? `Fit ${number}: ` : ""}${typeName(model.type)}, fitted to ${typeName(run.fit)}${converged ? "" : ": not converged"}`;

export const fitName = (result) => `${fitTitle(result)}, ${momentLabel(result.valuation_date)}`;

/** Parameters that the quotes leave open are no fault of the prices, so this is said beside the parameters. */
const isAboutParameters = ({ code }) => code === "undetermined";

export function fitView(result, buttons) {
  const charts = overviewCharts(result);
  const options = result.quotes.filter((quote) => quote.type !== "future");
  const markets = ["VIX", "SPX"]
    .map((underlying) => result.fit.expiries.filter((slice) => slice.underlying === underlying && slice.count))
    .filter((slices) => slices.length)
    .map((slices) => smiles(slices, options));
  const subtitle = [`Quotes of ${momentLabel(result.valuation_date)}`, sourceNames(result.sources)]
    .filter(Boolean)
    .join(" · ");
  const nodes = [
    heading(fitTitle(result), subtitle, buttons),
    tiles(headlines(result)),
    ...notices(result.warnings.filter((warning) => !isAboutParameters(warning))),
    chartRow(charts),
    ...markets.map(({ node }) => node),
    card("Errors by expiry", errorTable(result.fit)),
    card("Parameters", parameters(result)),
    card("Files", sourceTable(result.sources)),
    hint(`Every model price is from a fresh pricing of the fitted model. ${provenance(result.run)}`),
  ];
  return { nodes, charts: [...charts, ...markets] };
}

export const provenance = ({ version, seed }) => `Made by vixbounds ${version}, with seed ${seed}.`;

/** A book's risk records each fit behind it in this form, which needs none of the fit's quotes. */
export function fitRecord(title, result) {
  return card(title, [
    element("p", {}, `${fitName(result)}. ${provenance(result.run)}`),
    tiles(headlines(result)),
    ...notices(result.warnings.filter((warning) => !isAboutParameters(warning))),
    sourceTable(result.sources),
    element(
      "details",
      {},
      element("summary", {}, "Errors by expiry, and parameters"),
      errorTable(result.fit),
      ...parameters(result),
    ),
  ]);
}

function headlines({ fit }) {
  return fit.markets.flatMap(
    ({ underlying, fitted, count, inside, price_error, vol_error, core_vol_error, future_error }) => {
      const note = fitted ? "" : ", not fitted";
      const hasCore = underlying === "SPX" && core_vol_error != null;
      const volError = rounded(percent((hasCore ? core_vol_error : vol_error) ?? 0), 2);
      const error =
        underlying === "VIX"
          ? [price_error?.toFixed(3), `VIX points, RMS; ${volError} in volatility points`]
          : [volError, `volatility points, RMS${hasCore ? "; to a year, 2% to 98% delta" : ""}`];
      return [
        count && [
          `${underlying} options inside${note}`,
          share(inside),
          `of ${count.toLocaleString("en")}, between bid and ask`,
        ],
        count && [`${underlying} options’ error${note}`, ...error],
        future_error != null && [`Futures’ error${note}`, Math.abs(future_error).toFixed(3), "VIX points, the largest"],
      ];
    },
  );
}

function overviewCharts({ model, fit, quotes, spot_vix }) {
  const futures = quotes.filter((quote) => quote.type === "future");
  const slices = fit.expiries.filter((slice) => slice.underlying === "VIX" && slice.count);
  return [
    futures.length && chart("VIX futures", drawFutures, futures, spot_vix),
    slices.length && chart("VIX options’ error, by expiry", drawErrors, slices),
    fit.basis.length && chart("Basis between the two markets", drawBasis, fit.basis),
    model.leverage && chart("Leverage", drawLeverage, model),
    model.forward_variance?.times && chart("Forward volatility", drawForwardVariance, model.forward_variance),
  ].filter(Boolean);
}

function errorTable({ expiries, basis }) {
  const bases = new Map(basis.map((row) => [row.expiry, row.basis]));
  const row = (slice) => {
    const isVix = slice.underlying === "VIX";
    return {
      Expiry: withNote(
        `${slice.underlying} ${isVix ? contractMonth(slice) : expiryLabel(slice)}`,
        slice.fitted ? null : "not fitted",
      ),
      Inside: share(slice.inside),
      Options: slice.count,
      Days: days(slice),
      Forward: slice.forward.toFixed(isVix ? 3 : 2),
      "RMS error, points": slice.price_error?.toFixed(3),
      "RMS error, volatility points": percent(slice.vol_error)?.toFixed(2),
      "The same, 2% to 98% delta": isVix ? null : percent(slice.core_vol_error)?.toFixed(2),
      "Future’s error": signed(slice.future_error, 3),
      Basis: isVix ? signed(bases.get(slice.expiry), 2) : null,
      "Future’s move if the SPX rises 1%": signed(slice.index_sensitivity, 2),
      "Its usual move": signed(slice.historical_sensitivity, 2),
    };
  };
  const vixFirst = expiries.toSorted((a, b) => b.underlying.localeCompare(a.underlying));
  return table("Errors by expiry", vixFirst.map(row));
}

/** A curve or a surface is told by its size, since its chart says more than its digits. */
function inBrief(value) {
  if (typeof value === "number") return rounded(value, 5);
  if (typeof value !== "object") return String(value);
  if (Array.isArray(value)) return value.map(inBrief).join(", ");
  const levels = value.spots ?? value.levels;
  if (levels) return `${counted(value.times.length, "time")} by ${counted(levels.length, "level")}`;
  return value.times ? counted(value.times.length, "period") : null;
}

export function parameters({ model, undetermined, warnings }) {
  const items = (values, prefix = "") =>
    Object.entries(values).flatMap(([name, value]) => {
      if (value == null || name === "type") return [];
      const text = inBrief(value);
      if (text == null) return items(value, `${name}.`);
      const doubt = undetermined.includes(prefix + name) ? "not determined by the quotes" : null;
      const label = element("dt", {}, fieldName(name, model.type), " ", element("code", {}, prefix + name));
      return [element("div", {}, label, element("dd", {}, withNote(text, doubt)))];
    });
  return [
    element("dl", { className: "parameters" }, ...items(model)),
    ...warnings.filter(isAboutParameters).map(({ message }) => hint(inPlainWords(message))),
  ];
}
