// What was read from the files.
import { element, notices, scrollingTable, tiles } from "./dom.js";
import { counted, days, expiryLabel, moment } from "./format.js";

export function showMarket(parent, market) {
  const sizes = [...Map.groupBy(market.expiries, (each) => each.underlying)].map(([underlying, expiries]) => {
    const quotes = expiries.reduce((sum, each) => sum + each.quotes.length, 0);
    return [quotes.toLocaleString("en"), `${underlying} quotes, on ${counted(expiries.length, "expiry", "expiries")}`];
  });
  const dropped = Object.entries(market.dropped);
  const reasons = dropped.map(([reason, count]) => `${count.toLocaleString("en")} ${reason.replaceAll("_", " ")}`).join(", ");
  const figures = [
    market.valuation_date && moment(market.valuation_date),
    ...sizes,
    market.vix && [market.vix.toFixed(2), "VIX, from the SPX quotes"],
    [dropped.reduce((sum, [, count]) => sum + count, 0).toLocaleString("en"), reasons ? `dropped: ${reasons}` : "dropped"],
  ];
  const table = scrollingTable("Expiries", market.expiries.map(row), ["index", "expiry"]);
  parent.replaceChildren(tiles(figures.filter(Boolean)), ...notices(market.warnings), element("div", { className: "short" }, table));
}

function row(each) {
  const count = (type) => each.quotes.filter((quote) => quote.type === type).length;
  const strikes = each.quotes.map((quote) => quote.strike).filter(Boolean).sort((a, b) => a - b);
  return {
    index: each.underlying,
    expiry: expiryLabel(each),
    days: days(each),
    forward: each.forward.toFixed(each.underlying === "VIX" ? 3 : 2),
    discount: each.discount.toFixed(4),
    calls: count("call"),
    puts: count("put"),
    future: count("future") ? "quoted" : null,
    strikes: strikes.length ? `${strikes[0]} to ${strikes.at(-1)}` : null,
  };
}
