// A calibration's result, as both the page and the report show it.
import { downloadQuotes } from "./csv.js";
import { button, download, element, notices, scrollingTable, tiles } from "./dom.js";
import { SCALES, drawBasis, drawForwardVariance, drawFutures, drawLeverage, drawSmile } from "./fit_charts.js";
import { counted, days, expiryLabel, moment, percent, rounded, share } from "./format.js";
import { clear } from "./plot.js";

const TARGETS = { vix: "the VIX", spx: "the SPX", both: "the SPX and the VIX" };
const VISIBLE_FUTURE_ERROR = 0.1;
const sliceOf = ({ underlying, expiry }) => `${underlying} ${expiry}`;

/** `actions` are buttons for the heading. Resolves when every chart is drawn. */
export async function showFit(parent, result, ...actions) {
  const charts = overviewCharts(result);
  const quotes = Map.groupBy(result.quotes.filter((quote) => quote.type !== "future"), sliceOf);
  const markets = ["VIX", "SPX"]
    .map((underlying) => result.fit.expiries.filter((slice) => slice.underlying === underlying && slice.count))
    .filter((slices) => slices.length)
    .map((slices) => smiles(slices, quotes));
  clear(parent);
  parent.append(
    heading(result, actions),
    tiles(headlines(result)),
    ...notices(result.warnings),
    element("div", { className: "charts" }, ...charts.map(({ node }) => node)),
    ...markets.map(({ node }) => node),
    card("Errors by expiry", scrollingTable("Errors by expiry", errorRows(result.fit), ["index", "expiry", "quotes"])),
    card("Parameters", parameters(result)),
    element("p", { className: "hint" }, `Every model price is from a fresh pricing of the fitted model. vixbounds ${result.run.version}, seed ${result.run.seed}.`),
  );
  parent.ariaBusy = true;
  for (const { paint } of [...charts, ...markets]) await paint();
  parent.ariaBusy = false;
}

const card = (title, body, ...extra) =>
  element("div", { className: "card" }, element("div", { className: "card-head" }, element("h2", {}, title), ...extra), body);

function heading(result, actions) {
  const title = `${result.model.type} fitted to ${TARGETS[result.run.fit]}${result.converged ? "" : ": not converged"}`;
  const save = button("Save result", () => download("vixbounds-fit.json", JSON.stringify(result), "application/json"));
  const buttons = element("div", { className: "buttons" }, ...actions, save, button("Download CSV", () => downloadQuotes(result)));
  return element("div", { className: "card-head title" }, element("h2", {}, title), buttons);
}

function headlines({ fit, valuation_date }) {
  const figures = fit.markets.flatMap(({ underlying, fitted, count, inside, vol_error, core_vol_error, future_error }) => {
    const note = fitted ? "" : ", not fitted";
    const hasCore = underlying === "SPX" && core_vol_error != null;
    const [error, scope] = hasCore ? [core_vol_error, ", 1 week to 1 year, 2% to 98% delta"] : [vol_error, ""];
    return [
      count && [share(inside), `of ${counted(count, `${underlying} option`)} inside bid and ask${note}`],
      error != null && [rounded(percent(error), 2), `${underlying} vol points of RMS error${scope}${note}`],
      future_error != null && [Math.abs(future_error).toFixed(3), `largest error of a future${note}`],
    ];
  });
  return [valuation_date && moment(valuation_date), ...figures].filter(Boolean);
}

function overviewCharts({ model, fit, quotes }) {
  const futures = quotes.filter((quote) => quote.type === "future");
  const wanted = [
    futures.length && ["VIX futures", drawFutures, futures],
    fit.basis.length && ["Basis between the two markets", drawBasis, fit.basis],
    model.leverage && ["Leverage", drawLeverage, model],
    model.forward_variance?.times && ["Forward volatility", drawForwardVariance, model.forward_variance],
  ];
  return wanted.filter(Boolean).map(([title, drawChart, data]) => {
    const plot = element("div");
    return { node: element("figure", {}, element("figcaption", {}, title), plot), paint: () => plot.isConnected && drawChart(plot, data) };
  });
}

/** A small chart for each expiry of one underlying. They are drawn one by one, so that fifty do not freeze the page. */
function smiles(slices, quotes) {
  const { underlying } = slices[0];
  const plots = slices.map(() => element("div"));
  const figures = slices.map((slice, i) => {
    const note = `${days(slice)} d · ${share(slice.inside)} inside${slice.fitted ? "" : " · not fitted"}`;
    return element("figure", {}, element("figcaption", {}, expiryLabel(slice), element("small", {}, note)), plots[i]);
  });
  const scale = element("select", { ariaLabel: `Scale of the ${underlying} smiles` }, ...Object.keys(SCALES).map((name) => new Option(name)));
  async function paint() {
    for (const [i, slice] of slices.entries()) {
      if (!plots[i].isConnected) return;
      await drawSmile(plots[i], quotes.get(sliceOf(slice)), slice.forward, SCALES[scale.value]);
      await new Promise((resume) => setTimeout(resume));
    }
  }
  scale.onchange = paint;
  const keys = Object.entries({ spread: "bid to ask", model: "model", missed: "outside", forward: "forward" });
  const key = element("p", { className: "key" }, ...keys.map(([className, text]) => element("span", { className }, text)));
  const isBroken = slices.some((slice) => Math.abs(slice.future_error) > VISIBLE_FUTURE_ERROR);
  const why = "Volatilities are on the market's future. Where the model's future differs, its line jumps from the puts to the calls.";
  const body = element("div", {}, isBroken && element("p", { className: "hint" }, why), element("div", { className: "smiles" }, ...figures));
  return { node: card(`${underlying} smiles, by strike`, body, key, scale), paint };
}

function errorRows({ expiries, basis }) {
  const bases = new Map(basis.map((row) => [row.expiry, row.basis]));
  const hasUnfitted = expiries.some((slice) => !slice.fitted);
  return expiries.map((slice) => ({
    index: slice.underlying,
    expiry: expiryLabel(slice),
    quotes: hasUnfitted ? (slice.fitted ? "fitted" : "not fitted") : null,
    days: days(slice),
    forward: slice.forward.toFixed(slice.underlying === "VIX" ? 3 : 2),
    options: slice.count,
    inside: share(slice.inside),
    "RMS error, points": slice.price_error?.toFixed(3),
    "RMS error, vol points": percent(slice.vol_error)?.toFixed(2),
    "at 2% to 98% delta": slice.underlying === "SPX" ? percent(slice.core_vol_error)?.toFixed(2) : null,
    "future's error": slice.future_error?.toFixed(3),
    basis: slice.underlying === "VIX" ? bases.get(slice.expiry)?.toFixed(2) : null,
  }));
}

function parameters({ model, undetermined }) {
  const entries = ([name, value]) => {
    if (typeof value === "number") return [[name, rounded(value, 5)]];
    if (Array.isArray(value)) return [[name, value.map((each) => rounded(each, 4)).join(", ")]];
    if (value?.spots) return [[name, `${value.times.length} times by ${value.spots.length} spots`]];
    if (value?.times) return [[name, counted(value.times.length, "period")]];
    return typeof value === "object" && value ? Object.entries(value).flatMap(([key, inner]) => entries([`${name}.${key}`, inner])) : [];
  };
  const items = Object.entries(model).flatMap(entries).map(([name, text]) => {
    const doubt = undetermined.includes(name) && element("small", {}, "not determined by the quotes");
    return element("div", {}, element("dt", {}, name), element("dd", {}, text, doubt));
  });
  return element("dl", { className: "parameters" }, ...items);
}
