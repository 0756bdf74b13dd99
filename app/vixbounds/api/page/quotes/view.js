// What was read from the files of quotes.
import { card, element, heading, hint, notices, saveButton, table, tiles } from "../common/dom.js";
import {
  contractMonth,
  counted,
  dayAndTime,
  days,
  expiryLabel,
  fileStamp,
  momentLabel,
  sum,
} from "../common/format.js";
import { sourceList, sourceNames } from "../common/sources.js";
import { fieldName, inPlainWords } from "../common/words.js";

export function marketView(market, ...actions) {
  const sizes = [...Map.groupBy(market.expiries, (each) => each.underlying)].map(([underlying, expiries]) => {
    const count = sum(expiries.map((each) => each.quotes.length));
    return [`${underlying} quotes`, count.toLocaleString("en"), `on ${counted(expiries.length, "expiry", "expiries")}`];
  });
  const dropped = Object.entries(market.dropped);
  const reasons = dropped
    .map(([reason, count]) => `${fieldName(reason).toLowerCase()}: ${count.toLocaleString("en")}`)
    .join(", ");
  const [day, time] = dayAndTime(market.valuation_date);
  const figures = [
    ["Time of the quotes", day ?? "unknown", time ? `${time} in New York` : "no time of day"],
    ...sizes,
    market.spot_vix && ["Spot VIX", market.spot_vix.toFixed(2), "as the file states it"],
    market.vix && ["VIX", market.vix.toFixed(2), "recomputed from the SPX quotes"],
    ["Left out of a fit", sum(dropped.map(([, count]) => count)).toLocaleString("en"), reasons],
  ];
  const timeSource =
    market.time_source && element("p", {}, element("strong", {}, "The time. "), inPlainWords(market.time_source));
  const files = market.sources.length ? sourceList(market.sources) : hint("This saved market does not name its files.");
  const buttons = [
    ...actions,
    saveButton("Save the quotes", `vixbounds-quotes-${fileStamp(market.valuation_date)}.json`, market),
  ];
  const nodes = [
    heading(`Quotes of ${momentLabel(market.valuation_date)}`, sourceNames(market.sources), buttons),
    tiles(figures),
    ...notices(market.warnings),
    card("What was made of each file", [timeSource, files]),
    card(
      "Expiries",
      table("Expiries", market.expiries.toSorted((a, b) => b.underlying.localeCompare(a.underlying)).map(row)),
    ),
  ];
  return { nodes };
}

function row(each) {
  const count = (type) => each.quotes.filter((quote) => quote.type === type).length;
  const strikes = each.quotes
    .map((quote) => quote.strike)
    .filter(Boolean)
    .sort((a, b) => a - b);
  const isVix = each.underlying === "VIX";
  return {
    Expiry: `${each.underlying} ${isVix ? contractMonth(each) : expiryLabel(each)}`,
    Forward: each.forward.toFixed(isVix ? 3 : 2),
    Days: days(each),
    Discount: each.discount.toFixed(4),
    Calls: count("call"),
    Puts: count("put"),
    Future: count("future") ? "quoted" : null,
    Strikes: strikes.length ? `${strikes[0]} to ${strikes.at(-1)}` : null,
  };
}
